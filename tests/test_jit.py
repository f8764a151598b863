"""The cache of compiled kernels."""

import subprocess
import sys

import pytest

KERNEL = "from mpdist._jit import kernel\n{}\n@kernel\ndef {}():\n    return {}\n"


@pytest.mark.servers
def test_a_kernel_is_compiled_again_when_one_that_it_calls_has_changed(tmp_path):
    (tmp_path / "caller.py").write_text(
        KERNEL.format("from callee import inner", "outer", "inner()")
    )
    for value in "1", "22":
        (tmp_path / "callee.py").write_text(KERNEL.format("", "inner", value))
        command = [sys.executable, "-c", "import caller; print(caller.outer())"]
        assert subprocess.check_output(command, cwd=tmp_path, text=True).strip() == value
