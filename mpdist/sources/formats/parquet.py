"""Parquet files, through pyarrow. Only the row groups and the columns that are wanted are read."""

import base64
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from mpdist import _checks, _extras
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.bad_entries import in_full
from mpdist.sources.chunked import ChunkedSource, block_costs
from mpdist.sources.costs import medium_of
from mpdist.sources.formats import choice, column_types, frames, loading, saved_index, tables
from mpdist.sources.formats.column_types import Holds
from mpdist.sources.formats.column_types import arrow_dtype as _dtype
from mpdist.sources.formats.row_column import RowColumn, require_complete
from mpdist.sources.formats.row_tables.row_names import with_row_names
from mpdist.sources.formats.row_tables.table import RowTable, TableQuery
from mpdist.sources.formats.table_format import TableFormat
from mpdist.sources.formats.tables import Table
from mpdist.sources.formats.text_vectors import Entries
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.reading import Reading
from mpdist.storage.location import Location

#: Arrow takes some four times the bytes of a block while it decodes one.
_BLOCK_BYTES = 6 << 20
#: So many entries are searched for further gaps, so that the error comes within seconds.
_SEARCHED = 1 << 26


class _File:
    """Its `frames.TypedColumns`. Picklable. Its footer is parsed once in each process."""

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

    def row_column(self, name: str) -> RowColumn:
        found = column_types.row_column(name, self.read([name]).column(name), self.location)
        return found._replace(is_categorical=name in self._categories)

    @cached_property
    def header(self) -> list[str]:
        return list(self.schema.names)

    @cached_property
    def levels(self) -> list[str]:
        """The columns in which pandas has kept the names of the rows."""
        return column_types.index_levels(self.schema)

    @cached_property
    def _categories(self) -> set[str]:
        """Arrow reads categories of numbers as plain numbers. What the writer has noted tells."""
        import pyarrow.ipc

        described = column_types.pandas_note(self.schema, "columns")
        found = set()
        with suppress(AttributeError):
            found = {
                c.get("field_name") for c in described if c.get("pandas_type") == "categorical"
            }
        if written := (self._described[0].metadata or {}).get(b"ARROW:schema"):
            with loading.reading(self.location, "a Parquet file"):
                fields = pyarrow.ipc.read_schema(pyarrow.py_buffer(base64.b64decode(written)))
            found |= {own.name for own in fields if pyarrow.types.is_dictionary(own.type)}
        return found

    def holds(self, place: int) -> Holds:
        if self.header[place] in self._categories:
            return Holds.CATEGORIES
        return column_types.of_arrow(self.schema.field(place).type)

    def values(self, place: int) -> Array:
        return np.asarray(self.read([self.header[place]]).column(0))

    def gaps(self, places: list[int], also: Sequence[int] = ()) -> list[str]:
        """Searches the first row groups, and those that are `also` given."""
        found: dict[str, str] = {}
        sizes, wanted = np.diff(self.starts), [self.header[place] for place in places]
        searched = max(1, int(np.searchsorted(self.starts * len(places), _SEARCHED)))
        for group in sorted({*range(min(searched, len(sizes))), *also}):
            step = max(1, _BLOCK_BYTES // max(1, 8 * int(sizes[group])))
            rest = [name for name in wanted if name not in found]
            for some in (rest[at : at + step] for at in range(0, len(rest), step)):
                for name, column in zip(some, self.read(some, [group]).columns, strict=True):
                    values = frames.numbers(column)
                    if values is not None and (bad := ~np.isfinite(values)).any():
                        row = int(bad.argmax())
                        what = values[row] if column[row].is_valid else "missing"
                        found[name] = f"{name!r} is {what} in row {self.starts[group] + row + 1}"
        return [found[name] for name in wanted if name in found]

    def row_names(self, label: str | None) -> names.Names:
        """From this column, or from the range that pandas has noted in place of one."""
        if label is not None:
            columns = list(
                map(self.row_column, self.levels if label in self.levels[:1] else [label])
            )
            require_complete(columns)
            parts = zip(*(own.words() for own in columns), strict=True)
            return names.Names().with_rows(list(map(" ".join, parts)), label)
        with suppress(LookupError, TypeError, ValueError):
            noted = column_types.pandas_note(self.schema, "index_columns")[0]
            own = range(*(noted[key] for key in ("start", "stop", "step")))
            if own == range(self.starts[-1]):
                return names.Names().with_default_index(len(own))
            if len(own) == self.starts[-1]:
                return names.Names().with_rows(list(map(str, own)), noted.get("name"))
        return names.NO_NAMES


class ParquetSource(ChunkedSource):
    def __init__(self, file: _File, columns: list[str], dtype: np.dtype[Any]) -> None:
        self._file, self._columns, self.dtype = file, np.array(columns, object), dtype
        self.shape = m, n = _checks.matrix_shape((int(file.starts[-1]), len(columns)))
        # Each read has a fixed cost for each column, so small row groups are read several at a time.
        side, medium = int(np.diff(file.starts).max()), medium_of(file.location)
        entries = min(_BLOCK_BYTES // dtype.itemsize, m * n // 8)
        block = side * max(1, entries // (side * n)), max(1, min(n, entries // side))
        self.costs = block_costs(self.shape, dtype, (side, 1), block, medium)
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
                raise self._missing(name, int(row))
            at = 0
            for chunk in column.chunks:
                line[at : at + len(chunk)] = chunk.to_numpy(zero_copy_only=False)
                at += len(chunk)
        return out.T

    def _missing(self, name: str, row: int) -> InputError:
        file, others = self._file, set(self._columns) - {name}
        group = int(np.searchsorted(file.starts, row, "right")) - 1
        gaps = file.gaps([j for j, own in enumerate(file.header) if own in others], [group])
        return InputError(
            f"{name!r} is missing in row {row + 1} of {file.location}"
            + (f", and {in_full(gaps)}; fill them in" if gaps else "; fill it in")
        )


def _index(file: _File) -> int | None:
    """The column that names the rows by what it is called, if pandas has noted none."""
    header, first = file.header, file.schema.field(0).type
    if len(header) < 2 or file.levels or file.holds(0) == Holds.WORDS:
        return None
    if str(first).startswith(("int", "uint")) and tables.IDENTIFIER.fullmatch(header[0]):
        flags = set(np.unique(file.values(0))) == {0, 1} and file.starts[-1] > 3
        if not flags:
            return 0
    if column_types.pandas_note(file.schema, "index_columns"):  # It is a range.
        return None
    return next((j for j, name in enumerate(header) if saved_index.OWN_INDEX.fullmatch(name)), None)


def _roles(file: _File, reading: Reading) -> tables.Roles:
    choice.unnamed(file.location, reading.array, vector=False)
    if not file.starts[-1] or not file.header:
        raise InputError(f"{file.location} has no rows")
    if len(set(file.header)) < len(file.header):
        raise InputError(f"{file.location} has several columns of one name; rename them")
    return frames.roles_of(file, reading, file.location, _index(file))


def records(location: Location, columns: Sequence[str]) -> list[dict[str, Any]]:
    """The rows as dictionaries, of those of these columns and nested fields that the file has."""
    return list(_File(location).read(columns).to_pylist())


def _place_of_row(location: Location, row: int) -> str:
    return f"row {row + 1} of {location}"


class ParquetFormat(TableFormat):
    mark = rb"PAR1[\x15\0]"

    def table(self, location: Location, reading: Reading, memory: Callable[[], int]) -> Table:
        file = _File(location)
        roles, header, types = _roles(file, reading), file.header, file.schema.types
        kept = roles.kept(len(header), location)
        columns = [header[j] for j in kept]
        source = ParquetSource(file, columns, np.result_type(*{_dtype(types[j]) for j in kept}))
        label = None if roles.label is None else header[roles.label]
        known = names.NO_NAMES if reading.index_column is False else file.row_names(label)
        if reading.index_column is None and not file.levels:
            if not saved_index.OWN_INDEX.fullmatch(label or ""):
                tables.warn_of_categories(known.rows, location)
            tables.warn_of_identifiers(
                columns, lambda j: source.select(slice(100), slice(j, j + 1))[:, 0], location
            )
        source.identity = replace(
            source.identity,
            names=replace(
                known, read_columns=partial(tables.column_names, header, kept, roles.label)
            ),
            notes=tuple(roles.notes(header)),
            place_of_row=partial(_place_of_row, location),
        )
        return Table(source, file.row_column)

    def header(self, location: Location, reading: Reading) -> list[str]:
        file = _File(location)
        return [name for name in file.header if name not in file.levels]

    def has_no_rows(self, location: Location) -> bool:
        return not _File(location).starts[-1]

    def row_table(self, location: Location, query: TableQuery) -> RowTable:
        """Its rows are named by the index of pandas, if it has one."""
        file = _File(location)
        return RowTable(
            location,
            file.header,
            lambda places: [file.row_column(file.header[j]) for j in places],
            file.row_names(next(iter(file.levels), None)),
            frozenset(map(file.header.index, file.levels)),
        )

    def entries(
        self, location: Location, array: str | None, length: int | None, words: bool
    ) -> Entries:
        """Of the column that `array` names, or else of the only one beside the names of the rows."""
        query = TableQuery(rows := int(_File(location).starts[-1]), columns=[array or ""])
        own = with_row_names(self.row_table(location, query), query)
        name = choice.choose(
            location, {own.header[j]: (rows,) for j in own.data}, array, vector=True
        )
        require_complete(columns := own.read([own.header.index(name)]))
        return Entries(columns[0].values, own.names.rows, (f"column {name!r}",))
