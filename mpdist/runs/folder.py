"""The folder, on disk or at a URL, that holds a run: what was asked, and the answer."""

import io
import json
import math
import os
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import xxhash

from mpdist._arrays import Array
from mpdist._public import arguments
from mpdist.errors import InputError, StoreError, StoreWarning
from mpdist.low_rank import LowRank
from mpdist.result import Progress, Result
from mpdist.runs import codec, models, tables
from mpdist.runs.outcome import ARRAYS, Fits, Outcome, digest, rebuilt, scalars
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location

FORMAT_VERSION = 2
#: An x in factored form is also written whole, if it has no more cells than this.
_FORMED = 1 << 24


def summary(result: Result) -> dict[str, object]:
    """What `result.json` holds."""
    return {"format_version": FORMAT_VERSION, **scalars(result), **digest(result)}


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
        self.location, self.options = Location(out, options), options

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
        self.write_outcome(Outcome(result))

    def _write_table(self, name: str, text: str) -> None:
        """A run of version 1 did not know this name, so a user may have taken it."""
        file, data = self.location / name, text.encode(errors="backslashreplace")
        if (info := file.info()) and file.read(0, min(info["size"], 9)) != data[:9]:
            warnings.warn(
                f"{file} is not mpdist's, and is left as it is", StoreWarning, stacklevel=2
            )
        else:
            file.write(data, durable=True)

    def write_outcome(self, outcome: Outcome) -> None:
        """`result.json` comes last: where it is, the rest is whole."""
        if outcome.results is not None:
            tree = codec.encode(outcome.fits(), held := codec.Arrays())
            packed = codec.pack({"format_version": FORMAT_VERSION, "fits": tree}, held)
            (self.location / "fits.npz").write(packed, durable=True)
        for name, text in tables.tables(outcome):
            self._write_table(name, text)
        result, model = outcome.result, models.record(outcome)
        if result.column_names or result.row_names or model:
            known = {"columns": result.column_names, "rows": result.row_names, "model": model}
            self.write_document("names.json", known)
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

    def recorded_problem(self) -> str | None:
        """The name of its class, which format 1 has only in run.json."""
        return ((self.document("run.json") or {}).get("problem") or {}).get("kind")

    def outcome(self) -> Outcome | None:
        if (record := self.document("result.json")) is None:
            return None
        known = self.document("names.json") or {}
        outcome = self._with_fits(self._result(record, known))
        run = {} if known.get("model") else self.document("run.json") or {}
        try:
            return models.with_models(outcome, known.get("columns"), known.get("model"), run)
        except codec.DAMAGE as error:
            file = self.location / ("run.json" if run else "names.json")
            raise damaged(file, repr(error)) from None

    def _result(self, record: dict[str, Any], known: Mapping[str, Any]) -> Result:
        names = [name for name in ARRAYS if name == "y" or self.has(f"{name}.npy")]
        record |= {name: self._vector(f"{name}.npy") for name in names}
        record |= {"column_names": known.get("columns"), "row_names": known.get("rows")}
        if self.has("factors.npz"):
            record["x"] = LowRank(**self.arrays("factors.npz"))
        try:
            return rebuilt(record, **self._history())
        except (KeyError, TypeError, ValueError) as error:
            raise damaged(self.location / "result.json", repr(error)) from None

    def _with_fits(self, result: Result) -> Outcome:
        if not self.has("fits.npz"):
            return Outcome(result)
        data = (file := self.location / "fits.npz").read()
        try:
            tree, arrays = codec.unpack(data)
            fits: Fits = codec.decode(Fits, tree["fits"], arrays)
            results = [own.result(result.column_names) for own in fits.results]
        except (codec.DamagedError, *codec.DAMAGE) as error:
            raise damaged(file, repr(error)) from None
        return Outcome(result, results, fits.values, fits.errors)

    def _vector(self, name: str) -> Array:
        data = (self.location / name).read()
        try:
            return np.asarray(np.lib.format.read_array(io.BytesIO(data), allow_pickle=False))
        except (ValueError, EOFError) as error:
            raise damaged(self.location / name, error) from None
