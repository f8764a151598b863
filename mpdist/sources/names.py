"""What tells a matrix's rows and columns apart: their names, and for genotypes their alleles."""

import difflib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError

T = TypeVar("T")
Reader: TypeAlias = Callable[[], list[str] | None]

#: A message lists at most this many names.
_LISTED = 8


class Variant(NamedTuple):
    """The site of a column of genotypes. An entry is the number of copies of the `counted` allele."""

    chromosome: str
    position: str
    counted: str
    other: str


#: Stands for a column that is no genotype, in a matrix that also has genotypes.
NO_VARIANT = Variant("", "", "", "")


class SampleId(NamedTuple):
    """PLINK's FID and IID."""

    family: str
    individual: str


def _unknown(*arguments: object) -> None:
    return None


@dataclass(frozen=True, eq=False)
class Names:
    """Each list is read when it is first asked for, and is None if the source has no such thing."""

    read_rows: Reader = _unknown
    read_columns: Reader = _unknown
    #: Gives the variants of these columns.
    variants: Callable[[Indices], list[Variant] | None] = _unknown
    read_samples: Callable[[], list[SampleId] | None] = _unknown
    #: Whether the rows have only the numbers from 0 on that pandas gives by default.
    default_index: bool = False
    #: The header of the column that names the rows.
    index_column: str | None = None
    #: The index that a libsvm file gives its first column.
    libsvm_base: int | None = None

    @staticmethod
    def listed(rows: list[str] | None, columns: list[str] | None) -> "Names":
        return Names(lambda: rows, lambda: unless_counting(columns))

    @cached_property
    def given_rows(self) -> list[str] | None:
        """Even if they only count."""
        return self.read_rows()

    @cached_property
    def rows(self) -> list[str] | None:
        return None if self.default_index else unless_counting(self.given_rows)

    @cached_property
    def columns(self) -> list[str] | None:
        return self.read_columns()

    @cached_property
    def samples(self) -> list[SampleId] | None:
        return self.read_samples()

    def with_rows(self, rows: list[str] | None, index_column: str | None = None) -> "Names":
        return replace(
            self, read_rows=lambda: rows, default_index=False, index_column=index_column or None
        )

    def with_default_index(self, count: int) -> "Names":
        return replace(self, read_rows=lambda: list(map(str, range(count))), default_index=True)

    def picked(self, rows: Indices | None, columns: Indices | None) -> "Names":
        """Those of a view. Rows that only counted have no names in a view of some of them."""
        return replace(
            self,
            read_rows=lambda: self.given_rows if rows is None else pick(self.rows, rows),
            read_columns=lambda: pick(self.columns, columns),
            variants=lambda some: self.variants(some if columns is None else columns[some]),
            read_samples=lambda: pick(self.samples, rows),
            default_index=self.default_index and rows is None,
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers have no use for them."""
        return Names, ()


NO_NAMES = Names()


def pick(items: list[T] | None, some: Indices | None) -> list[T] | None:
    return items if items is None or some is None else [items[i] for i in some.tolist()]


def stacked_rows(parts: Sequence[Names]) -> list[str] | None:
    """Those of parts, one below the other. Parts that each count their rows from 0 do not name them."""
    if not (any(own.rows for own in parts[1:] or parts) and all(own.given_rows for own in parts)):
        return None
    return [name for own in parts for name in own.given_rows or ()]


def sample_names(samples: Sequence[SampleId]) -> list[str]:
    """Each IID, or `FID_IID` if IIDs repeat, as PLINK writes them."""
    if len(set(own := [sample.individual for sample in samples])) == len(own):
        return own
    return list(map("_".join, samples))


def unless_counting(labels: Iterable[object] | None) -> list[str] | None:
    """0, 1, 2, … is what pandas writes where there are no names."""
    names = [] if labels is None else list(map(str, labels))
    return None if all(name == str(i) for i, name in enumerate(names)) else names


def as_names(values: Array) -> list[str]:
    """Whole numbers are written without a point, whatever their type."""
    if values.dtype.kind == "f" and np.isfinite(values).all() and not (values % 1).any():
        values = values.astype(np.int64)
    return list(map(str, values if values.dtype.kind in "Mm" else values.tolist()))


def of_table(table: Any) -> Names | None:
    """Those of a data frame, of one of its columns, or of an array of xarray."""
    library, kind = type(table).__module__.partition(".")[0], type(table).__name__
    if library == "xarray" and kind == "DataArray" and table.ndim == 2:
        rows, columns = (table.indexes.get(dimension) for dimension in table.dims)
    elif library == "xarray" and kind == "DataArray" and table.ndim == 1:
        rows, columns = table.indexes.get(table.dims[0]), None
    elif kind == "Series":
        rows, columns = getattr(table, "index", None), [table.name] if table.name else None
    elif library != "mpdist" and isinstance(getattr(table, "columns", None), Iterable):
        rows, columns = getattr(table, "index", None), getattr(table, "column_names", table.columns)
    else:
        return None
    known = Names(read_columns=lambda: unless_counting(columns))
    return known if library == "dask" else with_index(known, rows)


def with_index(known: Names, index: Any) -> Names:
    """With the rows named by this index of pandas, unless it is None."""
    if index is None:
        return known
    if index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index))):
        return known.with_default_index(len(index))
    name = index.name if isinstance(index.name, str) else None
    return replace(known, read_rows=lambda: list(map(str, index)), index_column=name)


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more


class Finder:
    """The places of a table's columns."""

    def __init__(self, names: Sequence[str] | None, width: int, where: object) -> None:
        self._names, self._width, self._where = names or (), width, where

    @cached_property
    def _places(self) -> dict[str, list[int]]:
        places = defaultdict(list)
        for place, name in enumerate(self._names):
            places[name].append(place)
        return places

    def all(self, column: str | int) -> list[int]:
        """Digits are a place, from 0 on, unless they are a name."""
        if isinstance(column, str) and (column in self._places or not column.isdecimal()):
            return self._named(column)
        if int(column) >= self._width:
            raise InputError(
                f"{self._where} has no column {column}: it has {self._width}, from 0 on"
            )
        return [int(column)]

    def one(self, column: str | int) -> int:
        if len(places := self.all(column)) > 1:
            raise InputError(
                f"{self._where} has {len(places)} columns named {column!r}; rename all but one"
            )
        return places[0]

    def named(self, name: str) -> int:
        self._named(name)
        return self.one(name)

    def _named(self, name: str) -> list[int]:
        if not self._names:
            raise InputError(
                f"{self._where} has no names for its columns, so none is {name!r}; give it a header"
            )
        if name not in self._places:
            near = difflib.get_close_matches(name, self._names[:100_000], 1)
            hint = f"did you mean {near[0]!r}?" if near else f"it has {listing(self._names)}"
            raise InputError(f"{self._where} has no column named {name!r}; {hint}")
        return self._places[name]
