"""The names of a matrix's rows and columns."""

import difflib
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError

Reader: TypeAlias = Callable[[], list[str] | None]

#: A message lists at most this many names.
_LISTED = 8
_BY_POSITION = "pair them as they stand with --match-rows position (a plain array in Python)"


class Names:
    """Each list is made when it is first asked for. They stay in this process."""

    def __init__(self, rows: Reader = lambda: None, columns: Reader = lambda: None) -> None:
        self._rows, self._columns = rows, columns

    @staticmethod
    def listed(rows: list[str] | None, columns: list[str] | None) -> "Names":
        return Names(lambda: rows, lambda: unless_counting(columns))

    @cached_property
    def given_rows(self) -> list[str] | None:
        """Even if they only count."""
        return self._rows()

    @cached_property
    def rows(self) -> list[str] | None:
        return unless_counting(self.given_rows)

    @cached_property
    def columns(self) -> list[str] | None:
        return self._columns()

    def picked(self, rows: Indices | None, columns: Indices | None) -> "Names":
        def pick(names: list[str] | None, some: Indices | None) -> list[str] | None:
            return names if names is None or some is None else [names[i] for i in some.tolist()]

        return Names(lambda: pick(self.rows, rows), lambda: pick(self.columns, columns))

    def __reduce__(self) -> tuple[Any, ...]:
        """Workers have no use for them."""
        return Names, ()


NO_NAMES = Names()


def unless_counting(labels: Iterable[object] | None) -> list[str] | None:
    """0, 1, 2, … is what pandas writes where there are no names."""
    names = [] if labels is None else list(map(str, labels))
    return None if all(name == str(i) for i, name in enumerate(names)) else names


def as_names(values: Array) -> list[str]:
    """Whole numbers are written without a point, whatever their type."""
    if values.dtype.kind == "f" and np.isfinite(values).all() and not (values % 1).any():
        values = values.astype(np.int64)
    return list(map(str, values if values.dtype.kind == "M" else values.tolist()))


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
    rows = None if library == "dask" else rows
    return Names(lambda: unless_counting(rows), lambda: unless_counting(columns))


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more


def _counts(names: list[str]) -> bool:
    first = int(names[0] == "1")
    return all(name == str(i) for i, name in enumerate(names, first))


def are_matched(own: list[str] | None, given: list[str] | None) -> bool:
    """Whether two lists of rows go together by name. Numbers in order are names only among others."""
    if not own or not given:
        return False
    if _counts(own) != _counts(given):
        return not set(own).isdisjoint(given)
    return not _counts(own)


def order(own: list[str], given: list[str], what: str, *, extra: bool = False) -> Indices:
    """Where each of the matrix's rows is among the given ones, of which there may be `extra`."""
    if own == given:
        return np.arange(len(own))
    numbers = {name: i for i, name in enumerate(given)}
    if len(numbers) < len(given) or len(set(own)) < len(own):
        raise InputError(
            f"the matrix and {what} name their rows differently, and some names come twice, so they "
            f"cannot be matched; put both in one order, and {_BY_POSITION}"
        )
    lacking = [name for name in own if name not in numbers]
    if (others := [] if extra else sorted(numbers.keys() - set(own))) or lacking:
        raise InputError(
            f"the rows of the matrix and of {what} are matched by name, but {len(lacking)} names are "
            f"only in the matrix and {len(others)} only in {what}: {listing(lacking + others)}. Keep "
            f"the common rows with --match-rows common (A[rows] in Python), or {_BY_POSITION}"
        )
    return np.array([numbers[name] for name in own], np.int64)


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
