"""Which format a location holds, and opening it.

A binary format of single files is a module of this package with the functions of `FileFormat`, and a
line in `_MARKS`. Its module is imported only once such a file is met.
"""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from importlib import import_module
from itertools import filterfalse
from typing import Protocol, cast

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats import choice, libsvm, shards, tables, tenx, text, text_vectors
from mpdist.sources.formats.native import sparse, store_layout
from mpdist.sources.formats.native.packed import PackedLayout, PackedStore
from mpdist.sources.formats.native.source import NativeSource
from mpdist.sources.formats.parsing import stream
from mpdist.sources.formats.parsing.lines import TextFile
from mpdist.sources.formats.parsing.stream import Stream
from mpdist.sources.formats.row_tables.table import RowTable
from mpdist.sources.formats.tables import Table
from mpdist.sources.formats.text_vectors import Entries
from mpdist.sources.formats.zarr import METADATA_FILES
from mpdist.sources.reading import Reading
from mpdist.sources.source import Source
from mpdist.storage.location import Location

#: How the files of each binary format begin. The first match counts.
_MARKS = {
    "npy": rb"\x93NUMPY",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    # A user block may come first, such as the header of a MATLAB 7.3 file.
    "hdf5": rb"(|.{512}|.{1024}|.{2048})\x89HDF\r\n\x1a\n",
    "netcdf3": rb"CDF[\x01\x02\x05]",
    "parquet": rb"PAR1[\x15\0]",
    "plink": rb"l\x1b[\0-\x04\x10\x11]",
    "xls": rb"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1",
    # Version 4 has no mark, only a type code, two sizes, a flag and the length of a name.
    "matlab": rb"MATLAB.{118}(\0\x01IM|\x01\0MI)"
    rb"|[\0-\x34]\0{3}.{8}[\0\x01]\0{3}.\0{3}|\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}",
}
#: What a zip archive is, by the files in it.
_ARCHIVES = {
    "npz": r".*\.npy",
    "xls": r"xl/workbook\.(xml|bin)",
    "zipped": r"([^/]+/)?(zarr\.json|\.zarray|\.zgroup)",
}
_MATRIX_MARKET = re.compile(rb"(\xef\xbb\xbf)?\s*%%?MatrixMarket", re.IGNORECASE)
_START_BYTES = 2056


class FileFormat(Protocol):
    """`array` names one of several arrays in the file, or is None."""

    def matrix(self, location: Location, array: str | None, memory: int) -> Source:
        """What cannot be read in place is loaded, within `memory` bytes."""

    def vector(
        self, location: Location, array: str | None, length: int | None
    ) -> tuple[Array, str | None]:
        """With its name in the file. The expected `length` settles ambiguities."""


class TextFormat(Protocol):
    """For `_kind_of_text`."""

    def matrix(self, text: TextFile, memory: int) -> Source: ...

    def vector(self, text: TextFile, length: int | None) -> Array: ...


class TableFormat(Protocol):
    """One whose columns have names and types of their own."""

    def table(self, location: Location, reading: Reading) -> Table: ...

    def column_names(self, location: Location) -> list[str]: ...

    def row_count(self, location: Location) -> int: ...

    def row_table(self, location: Location) -> RowTable: ...

    def entries(self, location: Location, array: str | None) -> Entries: ...


def open_table(location: Location, reading: Reading, memory: Callable[[], int]) -> Table:
    """The matrix in a file, a store or a folder of parts."""
    if (kind := kind_of(location)) == "folder":
        return _open_folder(location, reading, memory)
    if kind == "parquet":
        return parquet().table(location, reading)
    if kind in ("text", "xls"):
        file = _text(location, kind, reading.array, vector=False)
        if (kind := _kind_of_text(file)) == "text":
            return text.table(file, reading, memory())
    if kind == "libsvm":
        return tables.split(libsvm.matrix(file, reading, memory()), reading, location)
    reading.refuse(location, "libsvm_base", "libsvm_width")
    if kind == "matrix_market":
        source = _text_format(kind).matrix(file, memory())
    elif kind in ("zarr", "zipped"):
        source = _store(location, reading.array, memory, zipped=kind == "zipped")
    else:
        source = _module(kind).matrix(location, reading.array, memory())
        source.identity = replace(source.identity, array=reading.array)
    return tables.split(source, reading, location)


def _open_folder(folder: Location, reading: Reading, memory: Callable[[], int]) -> Table:
    if counts := tenx.matrix_among(listed := list(folder.files())):
        return open_table(folder / counts, reading, memory)
    files, notes = shards.parts_in(folder, listed)
    source = (table := open_parts(files, reading, memory, folder)).source
    source.identity = replace(source.identity, notes=(*notes, *source.identity.notes))
    return table


def open_parts(
    parts: Sequence[Location], reading: Reading, memory: Callable[[], int], folder: Location | None
) -> Table:
    """They share the memory. Those without rows are left out."""
    empty, kept, opened = _EmptyParts(parts, reading), [], []
    for part in parts:
        try:
            table = open_table(part, reading, lambda: memory() // len(parts))
        except InputError:
            if part in empty:
                continue
            raise
        # A header like 0,1,2 with nothing below it looks like a row.
        if table.source.shape[0] > 1 or part not in empty:
            kept.append(part)
            opened.append(table)
    if not opened:
        raise InputError(f"none of the parts from {parts[0]} to {parts[-1]} has any rows")
    if (shared := libsvm.shared_by([own.source for own in opened], reading)) != reading:
        return open_parts(parts, shared, memory, folder)
    start = 0 if folder is None else len(str(folder)) + 1
    source = (table := shards.joined(opened, [str(own)[start:] for own in kept], folder)).source
    if count := len(parts) - len(kept):
        note = f"skipped {count} part{'s' * (count > 1)} without rows"
        source.identity = replace(source.identity, notes=(*source.identity.notes, note))
    return table


class _EmptyParts:
    """Dask and Spark write a part even for a partition that a filter has left without rows."""

    def __init__(self, parts: Sequence[Location], reading: Reading) -> None:
        self._parts, self._reading = parts, reading

    def __contains__(self, part: Location) -> bool:
        if kind_of(part) == "parquet":
            return not parquet().row_count(part)
        file = text_table(part, self._reading.array)
        # Among Parquet files, one of no bytes is one whose writing has failed.
        if file is None or len(head := file.head()) > 1 or self._longer_text is None:
            return False
        return not head or text.is_header_of(self._longer_text, head[0], self._reading)

    @cached_property
    def _longer_text(self) -> TextFile | None:
        """The first part that is text of several lines."""
        array = self._reading.array
        kinds = ((part, kind_of(part)) for part in self._parts)
        files = (
            _text(own, kind, array, vector=False) for own, kind in kinds if kind in ("text", "xls")
        )
        return next((file for file in files if len(file.head()) > 1), None)


def _store(
    location: Location, array: str | None, memory: Callable[[], int], *, zipped: bool
) -> Source:
    if array is None and not zipped:
        record = store_layout.record_in(store_layout.read_document(location))
        if record is not None:
            if PackedLayout.describes(record):
                return PackedStore(location, record)
            is_sparse = store_layout.version_of(location, record) == sparse.FORMAT_VERSION
            return (sparse.SparseStore if is_sparse else NativeSource)(location, record)
    from mpdist.sources.formats.zarr import opening

    return opening.matrix(location, array, memory, zipped=zipped)


def parts_with_rows(folder: Location, reading: Reading) -> Iterator[Location]:
    parts, found = shards.parts_in(folder, list(folder.files())).files, False
    for part in filterfalse(_EmptyParts(parts, reading).__contains__, parts):
        yield part
        found = True
    if not found:
        raise InputError(f"none of the parts from {parts[0]} to {parts[-1]} has any rows")


def header(location: Location, reading: Reading) -> list[str] | None:
    """The names in the header of a table in text or Parquet, with that of any index column."""
    if (kind := kind_of(location)) == "folder" and not tenx.matrix_among(list(location.files())):
        return header(next(parts_with_rows(location, reading)), reading)
    if kind == "parquet":
        return parquet().column_names(location)
    if kind in ("text", "xls") and (file := text_table(location, reading.array)):
        return text.header(file, reading)
    return None


def column_names(
    location: Location, reading: Reading, memory: Callable[[], int]
) -> list[str] | None:
    """Of a table, only the start is read. It may have columns of words."""
    if (found := header(location, reading)) is not None:
        return found
    if (kind := kind_of(location)) == "folder":
        counts = tenx.matrix_among(list(location.files()))
        first = location / counts if counts else next(parts_with_rows(location, reading))
        return column_names(first, reading, memory)
    if kind in ("text", "xls"):
        return tenx.names_beside(location).genes
    with warnings.catch_warnings(action="ignore"):  # They come again when it is opened for good.
        return open_table(location, Reading(reading.array), memory).source.identity.names.columns


def text_table(location: Location, array: str | None, *, vector: bool = False) -> TextFile | None:
    """If that is what the location holds."""
    if (kind := kind_of(location)) not in ("text", "xls"):
        return None
    file = _text(location, kind, array, vector=vector)
    return file if _kind_of_text(file) == "text" else None


def read_vector(
    location: Location, array: str | None, length: int | None = None, *, words: bool = False
) -> Entries:
    """Flattened, whether the file holds a row or a column. Text may hold `words`."""
    if (kind := kind_of(location)) == "folder":
        raise InputError(f"{location} is a folder, but not a Zarr store")
    if kind == "parquet":
        return parquet().entries(location, array)
    if kind in ("text", "xls"):
        file = _text(location, kind, array, vector=True)
        if (kind := _kind_of_text(file)) == "text":
            return text_vectors.entries(file, length, words)
        return Entries(_text_format(kind).vector(file, length).ravel())
    if kind in ("zarr", "zipped"):
        from mpdist.sources.formats.zarr import opening

        values, name = opening.vector(location, array, length, zipped=kind == "zipped")
    else:
        values, name = _module(kind).vector(location, array, length)
    return Entries(values.reshape(-1), None, choice.notes(name))


def _module(kind: str) -> FileFormat:
    return cast(FileFormat, import_module(f"mpdist.sources.formats.{kind}"))


def _text_format(kind: str) -> TextFormat:
    return cast(TextFormat, _module(kind))


def parquet() -> TableFormat:
    return cast(TableFormat, _module("parquet"))


def kind_of(location: Location) -> str:
    """A key of `_MARKS` or `_ARCHIVES`, "zarr", "text" or "folder"."""
    # Each look at a bucket is a round trip, so a name like a store's is first taken for one.
    is_likely = not location.local and location.suffix in ("", ".zarr")
    if is_likely and (location / "zarr.json").seen():
        return "zarr"
    # Files come first where that can be trusted. A web server shows a folder as a file.
    if location.on_web or not location.is_file():
        if any((location / name).seen() for name in METADATA_FILES[is_likely:]):
            return "zarr"
        if not (info := location.info()):
            raise InputError(f"there is no file or store at {location}")
        if not location.on_web and (info["type"] != "file" or location.files()):
            return "folder"
    if (kind := _marked(location.head(_START_BYTES))) != "zip":
        return kind
    names = stream.members(location)
    found = (kind for kind, own in _ARCHIVES.items() if any(re.fullmatch(own, n) for n in names))
    return next(found, "text")


def _marked(start: bytes) -> str:
    return next((n for n, mark in _MARKS.items() if re.match(mark, start, re.DOTALL)), "text")


def _text(location: Location, kind: str, array: str | None, *, vector: bool) -> TextFile:
    if kind == "xls":
        from mpdist.sources.formats import xlsx

        return xlsx.sheet(location, array, vector=vector)
    bytes_ = Stream(location, array, vector=vector)
    if bytes_.member is None:
        choice.unnamed(location, array, vector=vector)
    if bytes_.packing and (inner := _marked(bytes_.read(0, _START_BYTES))) != "text":
        raise InputError(f"{location} is a {inner} file packed by {bytes_.packing}; unpack it")
    return TextFile(bytes_, (f"file {bytes_.member!r}",) if bytes_.member else ())


def _kind_of_text(file: TextFile) -> str:
    if _MATRIX_MARKET.match(file.start):
        return "matrix_market"
    return "libsvm" if libsvm.recognises(file) else "text"
