"""Running the command inside the test process, which saves a second of imports each time."""

import io
import sys
import warnings
from contextlib import redirect_stderr, redirect_stdout
from subprocess import CompletedProcess
from unittest.mock import patch

from mpdist.cli.app import main

MPDIST = [sys.executable, "-m", "mpdist"]


def run(*arguments):
    argv, out, err, code = ["mpdist", *map(str, arguments)], io.StringIO(), io.StringIO(), 0
    with patch("sys.argv", argv), redirect_stdout(out), redirect_stderr(err):
        try:
            with warnings.catch_warnings(action="default"):
                main()
        except SystemExit as stop:
            code = stop.code
    return CompletedProcess(argv, code, out.getvalue(), err.getvalue())
