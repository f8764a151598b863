"""Version 1 of the store's format, as docs/store.md describes it."""

import json
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
import xxhash

from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.sources.windows import ROWS, Axis
from mpdist.storage.errors import DeniedError, MissingError
from mpdist.storage.location import Location

#: That of a dense store, and the latest of any.
FORMAT_VERSION, _LATEST = 1, 2
DTYPES = ("float64", "float32", "int8")
#: The axes of which a copy is kept, for each value of `ingest`'s argument `layout`.
LAYOUT_AXES: dict[str, tuple[Axis, ...]] = {"both": (0, 1), "rows": (0,), "columns": (1,)}
#: The prefixes of the tables of rows and of columns.
LINES = ("row", "column")


def checksum(data: Array) -> int:
    return xxhash.xxh3_64_intdigest(data.reshape(-1).view(np.uint8).data)


def line_checksums(lines: Array) -> Array:
    data, size = lines.reshape(-1).view(np.uint8).data, lines.shape[1] * lines.itemsize
    sums = (xxhash.xxh3_64_intdigest(data[at : at + size]) for at in range(0, len(data), size))
    return np.fromiter(sums, "<u8", len(lines))


@dataclass(frozen=True)
class StoreLayout:
    #: What the record says of the format.
    marks: ClassVar[dict[str, object]] = {"format_version": FORMAT_VERSION}
    #: The arrays that hold whole rows and whole columns.
    copies: ClassVar[tuple[str, str]] = "A", "AT"
    #: The type of each array that has a number for each column.
    column_tables: ClassVar[dict[str, str]] = {"column_norms": "float64"}

    shape: tuple[int, int]
    dtype_name: str
    #: The lines in a panel of rows and in a panel of columns; 0 where that copy is not kept.
    panel_lines: tuple[int, int]

    @property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype(self.dtype_name).newbyteorder("<")

    @property
    def stored_dtype(self) -> np.dtype[Any]:
        return self.dtype

    def stored_length(self, length: int) -> int:
        """Of a line with so many entries."""
        return length

    def encoded(self, lines: Array) -> Array:
        return lines

    def decoded(self, stored: Array, length: int) -> Array:
        return stored

    @property
    def axes(self) -> list[Axis]:
        return [axis for axis in LAYOUT_AXES["both"] if self.panel_lines[axis]]

    @property
    def pass_axis(self) -> Axis:
        """Passes read the columns if they can, and leave them in the page cache for the samples."""
        return self.axes[-1]

    def panels(self, axis: Axis) -> int:
        return -(-self.shape[axis] // self.panel_lines[axis])

    def panel_shape(self, axis: Axis) -> tuple[int, int]:
        return self.panel_lines[axis], self.stored_length(self.shape[1 - axis])

    def panel_window_shape(self, axis: Axis) -> tuple[int, int]:
        """The rows and columns of A that a panel covers. One of columns is stored transposed."""
        lines, length = self.panel_lines[axis], self.shape[1 - axis]
        return (lines, length) if axis == ROWS else (length, lines)

    def line_bytes(self, axis: Axis) -> int:
        return self.panel_shape(axis)[1] * self.stored_dtype.itemsize

    def copy_bytes(self, axis: Axis) -> int:
        """The last panel is padded with zeros, as Zarr requires."""
        return self.panels(axis) * self.panel_lines[axis] * self.line_bytes(axis)

    def panel_key(self, axis: Axis, panel: int) -> str:
        return f"{self.copies[axis]}/c/{panel}/0"

    def tables(self) -> dict[str, tuple[int, str]]:
        """The length and type of each 1-D array."""
        tables = {name: (self.shape[1], kind) for name, kind in self.column_tables.items()}
        for axis in self.axes:
            tables[f"{LINES[axis]}_checksums"] = self.shape[axis], "uint64"
            tables[f"{LINES[axis]}_panel_checksums"] = self.panels(axis), "uint64"
        return tables

    def array_documents(self) -> dict[str, dict[str, Any]]:
        """The `zarr.json` of each array."""
        documents = {
            name: array_document([n], [n], kind) for name, (n, kind) in self.tables().items()
        }
        for axis in self.axes:
            chunks = list(self.panel_shape(axis))
            documents[self.copies[axis]] = array_document(
                [self.shape[axis], chunks[1]], chunks, self.stored_dtype.name
            )
        return documents

    def group_document(self, **state: object) -> bytes:
        record = {
            **self.marks,
            "shape": self.shape,
            "dtype": self.dtype_name,
            "panel_lines": self.panel_lines,
            **state,
        }
        return group_document(record)

    @classmethod
    def describes(cls, record: dict[str, Any]) -> bool:
        return all(record.get(key) == mark for key, mark in cls.marks.items())

    @classmethod
    def of(cls, location: Location, record: dict[str, Any]) -> Self:
        version_of(location, record)
        try:
            (m, n), (rows, columns) = record["shape"], record["panel_lines"]
            whole = all(isinstance(number, int) for number in (m, n, rows, columns))
            sized = whole and min(m, n, rows + columns) > 0 and min(rows, columns) >= 0
            if sized and cls.describes(record) and record["dtype"] in DTYPES:
                return cls((m, n), record["dtype"], (rows, columns))
        except (KeyError, TypeError, ValueError):
            pass
        raise damaged(location / "zarr.json", "does not describe a store")


def version_of(location: Location, record: dict[str, Any]) -> object:
    if isinstance(version := record.get("format_version"), int) and version > _LATEST:
        raise InputError(f"{location} has store format {version}; upgrade mpdist to read it")
    return version


def require_complete(location: Location, record: dict[str, Any]) -> None:
    if record.get("complete") is not True:
        raise StoreError(f"{location} is unfinished; run the same ingest again to finish it")


def group_document(record: dict[str, Any]) -> bytes:
    document = {"zarr_format": 3, "node_type": "group", "attributes": {"mpdist": record}}
    return json.dumps(document, indent=2).encode()


def array_document(shape: list[int], chunks: list[int], kind: str) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": shape,
        "data_type": kind,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": 0,
        "codecs": [{"name": "bytes", "configuration": {"endian": "little"}}],
    }


def read_document(location: Location) -> dict[str, Any] | None:
    """The `zarr.json` in a folder, if there is one."""
    try:
        document = json.loads((location / "zarr.json").read())
    except MissingError:
        return None
    except DeniedError:
        if location.listable:
            raise
        return None
    except ValueError:
        document = None
    if not isinstance(document, dict):
        raise damaged(location / "zarr.json", "is not a JSON object")
    return document


def record_in(document: dict[str, Any] | None) -> dict[str, Any] | None:
    """Our part of a `zarr.json`, if it is that of a native store."""
    record = ((document or {}).get("attributes") or {}).get("mpdist")
    return record if isinstance(record, dict) else None


def damaged(file: Location, problem: str) -> StoreError:
    return StoreError(f"{file} {problem}; restore it from a copy, or ingest the matrix again")
