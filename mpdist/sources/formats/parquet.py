"""Parquet files, through pyarrow. Only the row groups and the columns that are wanted are read."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from mpdist import _checks, _extras
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.blocked import read_ahead
from mpdist.sources.chunked import ChunkCosts, ChunkedSource
from mpdist.sources.costs import medium_of
from mpdist.sources.formats import choice, frames, loading, tables
from mpdist.sources.formats.tables import Table
from mpdist.sources.formats.text_vectors import Entries
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location

#: Arrow takes some four times the bytes of a block while it decodes one.
_BLOCK_BYTES = 6 << 20


class _File:
    """Picklable. Its footer is parsed once in each process."""

    def __init__(self, location: Location) -> None:
        self.location = location

    def __reduce__(self) -> tuple[Any, ...]:
        return _File, (self.location,)

    @contextmanager
    def _opened(self, footer: Any) -> Iterator[Any]:
        parquet = _extras.require("pyarrow.parquet", "parquet", f"the Parquet file {self.location}")
        with loading.reading(self.location, "a Parquet file"), ExitStack() as stack:
            local = self.location.local
            where = (
                self.location.path
                if local
                else stack.enter_context(self.location.open(buffered=False))
            )
            yield stack.enter_context(
                parquet.ParquetFile(
                    where, metadata=footer, pre_buffer=not local, page_checksum_verification=True
                )
            )

    @cached_property
    def _described(self) -> tuple[Any, Any]:
        with self._opened(None) as file:
            return file.metadata, file.schema_arrow

    @property
    def schema(self) -> Any:
        return self._described[1]

    @cached_property
    def starts(self) -> Indices:
        """The first row of each row group, and the number of rows."""
        footer = self._described[0]
        return np.cumsum([0, *(footer.row_group(i).num_rows for i in range(footer.num_row_groups))])

    def read(self, columns: Sequence[str], groups: Sequence[int] | None = None) -> Any:
        with self._opened(self._described[0]) as file:
            wanted = range(len(self.starts) - 1) if groups is None else groups
            return file.read_row_groups(list(wanted), list(columns), use_threads=False)

    def words(self, name: str) -> Array:
        column = self.read([name]).column(name)
        if column.null_count:
            row = int(np.asarray(column.is_null()).argmax())
            raise InputError(f"{name!r} is missing in row {row + 1} of {self.location}; fill it in")
        values = frames.numbers(column)
        return np.array(names.as_names(np.asarray(column))) if values is None else values

    @cached_property
    def _index(self) -> list[Any]:
        try:
            return list(json.loads((self.schema.metadata or {})[b"pandas"])["index_columns"])
        except (LookupError, ValueError, TypeError):
            return []

    @property
    def levels(self) -> list[str]:
        """The columns in which pandas has kept the names of the rows."""
        return [own for own in self._index if own in self.schema.names]

    def row_names(self, label: str | None) -> list[str] | None:
        """From this column, or from the range that pandas has noted in place of one."""
        if label is not None:
            parts = self.levels if label in self.levels[:1] else [label]
            return list(
                map(" ".join, zip(*(names.as_names(self.words(own)) for own in parts), strict=True))
            )
        with suppress(LookupError, TypeError, ValueError):
            own = range(*(self._index[0][key] for key in ("start", "stop", "step")))
            if len(own) == self.starts[-1] and (own.start, own.step) != (0, 1):
                return list(map(str, own))
        return None


def _dtype(kind: Any) -> np.dtype[Any] | None:
    import pyarrow.types as types

    if types.is_decimal(kind):
        return np.dtype(float)
    numeric = types.is_integer(kind) or types.is_floating(kind) or types.is_boolean(kind)
    return np.dtype(kind.to_pandas_dtype()) if numeric else None


class ParquetSource(ChunkedSource):
    def __init__(self, file: _File, columns: list[str], dtype: np.dtype[Any]) -> None:
        self._file, self._columns, self.dtype = file, np.array(columns, object), dtype
        self.shape = m, n = _checks.matrix_shape((int(file.starts[-1]), len(columns)))
        # Each read has a fixed cost for each column, so small row groups are read several at a time.
        side, medium = int(np.diff(file.starts).max()), medium_of(file.location)
        entries = min(_BLOCK_BYTES // dtype.itemsize, m * n // 8)
        block = side * max(1, entries // (side * n)), max(1, min(n, entries // side))
        self.costs = ChunkCosts(
            self.shape,
            medium=medium,
            chunks=(side, 1),
            grain=block,
            block_shape=block,
            read_ahead=read_ahead(block, dtype, medium),
        )
        self.identity = SourceIdentity("Parquet file", file.location)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        starts, wanted = self._file.starts, self._columns[columns].tolist()
        rows = np.arange(*rows.indices(self.shape[0])) if isinstance(rows, slice) else rows
        groups, own = np.unique(np.searchsorted(starts, rows, "right") - 1, return_inverse=True)
        sizes = np.diff(starts)[groups]
        places = rows - starts[groups][own] + (np.cumsum(sizes) - sizes)[own]
        out, found = (
            np.empty((len(wanted), len(rows)), self.dtype),
            self._file.read(wanted, groups.tolist()),
        )
        for line, name in zip(out, wanted, strict=True):
            column = found.column(name)
            if len(places) < len(column):
                column = column.take(places)
            if column.null_count:
                row = rows[np.asarray(column.is_null()).argmax()]
                raise InputError(
                    f"{name!r} is missing in row {row + 1} of {self._file.location}; fill it in"
                )
            at = 0
            for chunk in column.chunks:
                line[at : at + len(chunk)] = chunk.to_numpy(zero_copy_only=False)
                at += len(chunk)
        return out.T


def _roles(file: _File, reading: Reading) -> tables.Roles:
    choice.unnamed(file.location, reading.array, vector=False)
    header, types = file.schema.names, file.schema.types
    if len(set(header)) < len(header):
        raise InputError(f"{file.location} has several columns of one name; rename them")
    index = header.index(file.levels[0]) if file.levels else None
    numbered = len(header) > 1 and str(types[0]).startswith(("int", "uint"))
    if index is None and numbered and tables.IDENTIFIER.fullmatch(header[0]):
        index = (
            None if set(np.unique(file.words(header[0]))) == {0, 1} and file.starts[-1] > 3 else 0
        )
    # The index of pandas is never data, whatever names the rows.
    used = {*reading.apart, reading.index_column, *file.levels[: reading.index_column is None]}
    reading = reading._replace(
        drop=(*reading.drop, *(own for own in file.levels if own not in used))
    )
    return frames.roles_of(
        header, lambda j: _dtype(types[j]) is not None, reading, file.location, index
    )


def column_names(location: Location) -> list[str]:
    file = _File(location)
    return [name for name in file.schema.names if name not in file.levels]


def table(location: Location, reading: Reading) -> Table:
    file = _File(location)
    roles, header, types = _roles(file, reading), file.schema.names, file.schema.types
    kept = roles.kept(len(header), location)
    columns = [header[j] for j in kept]
    source = ParquetSource(file, columns, np.result_type(*{_dtype(types[j]) for j in kept}))
    label = None if roles.label is None else header[roles.label]
    rows = None if reading.index_column is False else file.row_names(label)
    if reading.index_column is None and not file.levels:
        tables.warn_of_categories(rows, location)
        tables.warn_of_identifiers(
            columns, lambda j: source.select(slice(100), slice(j, j + 1))[:, 0], location
        )
    known, notes = names.Names.listed(rows, columns), tuple(roles.notes(header))
    source.identity = replace(source.identity, names=known, notes=notes)
    return Table(source, file.words)


def entries(location: Location, name: str | None) -> Entries:
    """Of the column of this name, or else of the only one beside the names of the rows."""
    file = _File(location)
    header, index = file.schema.names, next(iter(file.levels), None)
    if index is None and len(header) > 1 and header[0] != name:
        is_text = _dtype(file.schema.types[0]) is None
        known = tables.IDENTIFIER.fullmatch(header[0]) or tables.SAMPLE_NAME.fullmatch(
            header[0].lower()
        )
        index = header[0] if is_text or known else None
    shapes = {own: (int(file.starts[-1]),) for own in header if own not in (index, *file.levels)}
    name = choice.choose(location, shapes, name, vector=True)
    return Entries(file.words(name), file.row_names(index), (f"column {name!r}",))
