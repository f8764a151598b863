"""The folder, on disk or at a URL, that a run's answer goes to."""

import io
import json
import math
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.result import Result
from mpdist.storage.location import Location

FORMAT_VERSION = 1


def summary(result: Result) -> dict[str, object]:
    """The scalar fields. JSON has no infinity, so an infinite bound becomes null."""
    record: dict[str, object] = {"format_version": FORMAT_VERSION}
    for name in (field.name for field in fields(result) if field.repr):
        value = getattr(result, name)
        record[name] = None if isinstance(value, float) and not math.isfinite(value) else value
    return record


class RunFolder:
    def __init__(
        self, out: str | os.PathLike[str], options: Mapping[str, Any] | None, matrix: Matrix
    ) -> None:
        """Make sure, before any work is done, that the answer can be written and destroys none."""
        home = matrix._engine.source.location
        if options is None and home and home.protocol == Location(out).protocol:
            options = home.options
        self._folder = folder = Location(out, options)
        (folder / ".writable").write(b"")
        (folder / ".writable").remove()
        if (folder / "result.json").info():
            raise InputError(f"{folder} already holds a finished run; choose another folder")
        if taken := [name for name in ("x.npy", "y.npy") if (folder / name).info()]:
            raise InputError(f"{folder / taken[0]} already exists; choose another folder")

    def write(self, result: Result) -> None:
        """`result.json` comes last: where it is, the vectors are whole."""
        for name, vector in ("x.npy", result.x), ("y.npy", result.y):
            buffer = io.BytesIO()
            np.save(buffer, vector)
            (self._folder / name).write(buffer.getvalue())
        (self._folder / "result.json").write(json.dumps(summary(result), indent=2).encode() + b"\n")
