"""The folder, on disk or at a URL, that a run's answer goes to."""

import io
import json
import math
import os
from dataclasses import fields

import fsspec
import numpy as np

from mpdist.errors import InputError, StoreError
from mpdist.result import Result

FORMAT_VERSION = 1


def summary(result: Result) -> dict[str, object]:
    """The scalar fields. JSON has no infinity, so an infinite bound becomes null."""
    record: dict[str, object] = {"format_version": FORMAT_VERSION}
    for name in (field.name for field in fields(result) if field.repr):
        value = getattr(result, name)
        record[name] = None if isinstance(value, float) and not math.isfinite(value) else value
    return record


class RunFolder:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self._name = os.fspath(location)
        self._fs, self._path = fsspec.url_to_fs(self._name)

    @classmethod
    def create(cls, location: str | os.PathLike[str]) -> "RunFolder":
        """Make sure, before any work is done, that the answer can be written and destroys none."""
        folder = cls(location)
        if folder._fs.exists(f"{folder._path}/result.json"):
            raise InputError(f"{folder._name} already holds a finished run; choose another folder")
        folder._put(".writable", b"")
        folder._fs.rm_file(f"{folder._path}/.writable")
        return folder

    def write(self, result: Result) -> None:
        """`result.json` comes last: where it is, the vectors are whole."""
        for name, vector in ("x.npy", result.x), ("y.npy", result.y):
            buffer = io.BytesIO()
            np.save(buffer, vector)
            self._put(name, buffer.getvalue())
        self._put("result.json", json.dumps(summary(result), indent=2).encode() + b"\n")

    def _put(self, name: str, data: bytes) -> None:
        try:
            self._fs.makedirs(self._path, exist_ok=True)
            self._fs.pipe_file(f"{self._path}/{name}.part", data)
            self._fs.mv(f"{self._path}/{name}.part", f"{self._path}/{name}")
        except OSError as error:
            raise StoreError(f"cannot write to {self._name}: {error}") from error
