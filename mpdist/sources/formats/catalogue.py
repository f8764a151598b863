"""Which format a location holds, and opening it.

A binary format of single files is a module of this package with the functions of `FileFormat`, and a
line in `_MARKS`. Its module is imported only once such a file is met. A format of tables is a
`TableFormat`, and a line in `TABLES`.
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
from mpdist.sources.formats import (
    choice,
    libsvm,
    parquet,
    shards,
    tables,
    tenx,
    text,
    xlsx,
)
from mpdist.sources.formats.native import sparse, store_layout
from mpdist.sources.formats.native.packed import PackedLayout, PackedStore
from mpdist.sources.formats.native.source import NativeSource
from mpdist.sources.formats.parsing import stream
from mpdist.sources.formats.parsing.lines import TextFile
from mpdist.sources.formats.parsing.stream import Stream
from mpdist.sources.formats.table_format import TableFormat
from mpdist.sources.formats.tables import Table
from mpdist.sources.formats.text_format import TextFormat, is_delimited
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
    "plink": rb"l\x1b[\0-\x04\x10\x11]",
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
_START_BYTES = 2056


class FileFormat(Protocol):
    """`array` names one of several arrays in the file, or is None."""

    def matrix(self, location: Location, array: str | None, memory: int) -> Source:
        """What cannot be read in place is loaded, within `memory` bytes."""

    def vector(
        self, location: Location, array: str | None, length: int | None
    ) -> tuple[Array, str | None]:
        """With its name in the file. The expected `length` settles ambiguities."""


def _plain_text(location: Location, array: str | None, vector: bool) -> TextFile:
    bytes_ = Stream(location, array, vector=vector)
    if bytes_.member is None:
        choice.unnamed(location, array, vector=vector)
    if bytes_.packing and (inner := _marked(bytes_.read(0, _START_BYTES))) != "text":
        raise InputError(f"{location} is a {inner} file packed by {bytes_.packing}; unpack it")
    return TextFile(bytes_, (f"file {bytes_.member!r}",) if bytes_.member else ())


#: Their marks are tried after `_MARKS`, in this order. That of plain text matches any file.
TABLES: dict[str, TableFormat] = {
    "parquet": parquet.ParquetFormat(),
    "xls": TextFormat(xlsx.MARK, xlsx.sheet),
    "text": TextFormat(b"", _plain_text),
}


def open_table(location: Location, reading: Reading, memory: Callable[[], int]) -> Table:
    """The matrix in a file, a store or a folder of parts."""
    if (kind := kind_of(location)) == "folder":
        return _open_folder(location, reading, memory)
    if kind in TABLES:
        return TABLES[kind].table(location, reading, memory)
    reading.refuse(location, "libsvm_base", "libsvm_width")
    if kind in ("zarr", "zipped"):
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
        if (own := TABLES.get(kind_of(part))) is None:
            return False
        if own.has_no_rows(part):
            return True
        file = _if_delimited(own.text(part, self._reading.array, vector=False))
        # Among Parquet files, one of no bytes is one whose writing has failed.
        if file is None or len(head := file.head()) > 1 or self._longer_text is None:
            return False
        return not head or text.is_header_of(self._longer_text, head[0], self._reading)

    @cached_property
    def _longer_text(self) -> TextFile | None:
        """The first part that is text of several lines."""
        formats = ((part, TABLES.get(kind_of(part))) for part in self._parts)
        files = (own.text(part, self._reading.array, vector=False) for part, own in formats if own)
        return next((file for file in files if file and len(file.head()) > 1), None)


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
    """The names in the header of a table, with that of any index column."""
    if (kind := kind_of(location)) == "folder" and not tenx.matrix_among(list(location.files())):
        return header(next(parts_with_rows(location, reading)), reading)
    return TABLES[kind].header(location, reading) if kind in TABLES else None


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
    if kind in TABLES:
        return tenx.names_beside(location).genes
    with warnings.catch_warnings(action="ignore"):  # They come again when it is opened for good.
        return open_table(location, Reading(reading.array), memory).source.identity.names.columns


def text_table(location: Location, array: str | None) -> TextFile | None:
    """If that is what the location holds."""
    own = TABLES.get(kind_of(location))
    return _if_delimited(own.text(location, array, vector=False)) if own else None


def _if_delimited(file: TextFile | None) -> TextFile | None:
    return file if file and is_delimited(file) else None


def read_vector(
    location: Location, array: str | None, length: int | None = None, *, words: bool = False
) -> Entries:
    """Flattened, whether the file holds a row or a column. Text may hold `words`."""
    if (kind := kind_of(location)) == "folder":
        raise InputError(f"{location} is a folder, but not a Zarr store")
    if kind in TABLES:
        return TABLES[kind].entries(location, array, length, words)
    if kind in ("zarr", "zipped"):
        from mpdist.sources.formats.zarr import opening

        values, name = opening.vector(location, array, length, zipped=kind == "zipped")
    else:
        values, name = _module(kind).vector(location, array, length)
    return Entries(values.reshape(-1), None, choice.notes(name))


def _module(kind: str) -> FileFormat:
    return cast(FileFormat, import_module(f"mpdist.sources.formats.{kind}"))


def kind_of(location: Location) -> str:
    """A key of `_MARKS`, `_ARCHIVES` or `TABLES`, or else "zarr" or "folder"."""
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
    marks = _MARKS | {kind: own.mark for kind, own in TABLES.items()}
    return next(kind for kind, mark in marks.items() if re.match(mark, start, re.DOTALL))
