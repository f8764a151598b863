"""The folder, on disk or at a URL, that holds a run: what was asked, and the answer."""

import io
import json
import math
import os
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
import xxhash

from mpdist._arrays import Array
from mpdist._faces import arguments
from mpdist.errors import InputError, StoreError
from mpdist.low_rank import LowRank
from mpdist.result import Progress, Result, Status
from mpdist.runs import codec
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location

FORMAT_VERSION = 2
#: The arrays of a result, each in a file of its name if the problem has it.
ARRAYS = "x", "y", "parts", "subspace"
#: An x in factored form is also written whole, if it has no more cells than this.
_FORMED = 1 << 24


def summary(result: Result) -> dict[str, object]:
    """The scalar fields. JSON has no infinity, so an infinite bound becomes null."""
    record: dict[str, object] = {"format_version": FORMAT_VERSION}
    for name in (field.name for field in fields(result) if field.repr):
        value = getattr(result, name)
        record[name] = None if isinstance(value, float) and not math.isfinite(value) else value
    return record


def check_version(file: Location, record: object) -> None:
    version = record.get("format_version") if isinstance(record, dict) else None
    if not isinstance(version, int):
        raise codec.DamagedError("it has no format_version")
    if version > FORMAT_VERSION:
        raise InputError(f"{file} has run format {version}; upgrade mpdist to read it")


def damaged(file: Location, problem: object) -> StoreError:
    return StoreError(f"{file} is damaged ({problem}); restore it, or solve into a new folder")


class RunFolder:
    def __init__(self, out: str | os.PathLike[str], options: Mapping[str, Any] | None) -> None:
        self.location = Location(out, options)

    def __str__(self) -> str:
        return str(self.location)

    def has(self, name: str) -> bool:
        return (self.location / name).info() is not None

    def document(self, name: str) -> dict[str, Any] | None:
        file = self.location / name
        try:
            data = file.read()
        except MissingError:
            return None
        try:
            record: dict[str, Any] = json.loads(data)
        except ValueError as error:
            raise damaged(file, error) from None
        try:
            check_version(file, record)
        except codec.DamagedError as error:
            raise damaged(file, error) from None
        return record

    def write_document(self, name: str, record: Mapping[str, object]) -> None:
        text = json.dumps({"format_version": FORMAT_VERSION, **record}, indent=2, allow_nan=False)
        (self.location / name).write(text.encode() + b"\n", durable=True)

    def write_arrays(self, name: str, arrays: Mapping[str, Array]) -> str:
        """Returns their checksum."""
        (self.location / name).write(data := codec.pack(None, arrays), durable=True)
        return xxhash.xxh3_64_hexdigest(data)

    def arrays(self, name: str, checksum: str | None = None) -> dict[str, Array]:
        data = (file := self.location / name).read()
        if checksum not in (None, xxhash.xxh3_64_hexdigest(data)):
            raise damaged(file, "it has changed since the run began")
        try:
            return codec.unpack(data)[1]
        except codec.DamagedError as error:
            raise damaged(file, error) from None

    def write_result(self, result: Result) -> None:
        """`result.json` comes last: where it is, the rest is whole."""
        arrays = {name: getattr(result, name) for name in ARRAYS}
        if isinstance(x := result.x, LowRank):
            self.write_arrays("factors.npz", arguments(x))
            arrays["x"] = np.asarray(x) if math.prod(x.shape) <= _FORMED else None
        for name, array in arrays.items():
            if array is not None:
                np.save(buffer := io.BytesIO(), array)
                (self.location / f"{name}.npy").write(buffer.getvalue(), durable=True)
        history = codec.encode(result.history, codec.Arrays())
        self.write_document("history.json", {"history": history, "timing": result.timing})
        self.write_document("result.json", summary(result))

    def _history(self) -> dict[str, Any]:
        record = self.document("history.json") or {"history": []}
        try:
            history = tuple(codec.decode(list[Progress], record["history"], {}))
            return {"history": history, "timing": dict(record.get("timing", {}))}
        except codec.DAMAGE as error:
            raise damaged(self.location / "history.json", repr(error)) from None

    def result(self) -> Result | None:
        if (record := self.document("result.json")) is None:
            return None
        names = [name for name in ARRAYS if name == "y" or self.has(f"{name}.npy")]
        record |= {name: self._vector(f"{name}.npy") for name in names}
        if self.has("factors.npz"):
            record["x"] = LowRank(**self.arrays("factors.npz"))
        try:
            del record["format_version"]
            record["status"] = Status(record["status"])
            if record["least_delta"] is not None and record["lower_bound"] is None:
                record["lower_bound"] = math.inf
            return Result(**self._history(), **record)
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self.location / "result.json", repr(error)) from None

    def _vector(self, name: str) -> Array:
        data = (self.location / name).read()
        try:
            return np.asarray(np.lib.format.read_array(io.BytesIO(data), allow_pickle=False))
        except (ValueError, EOFError) as error:
            raise damaged(self.location / name, error) from None
