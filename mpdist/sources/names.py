"""The names of a matrix's rows and columns."""

import difflib
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from mpdist._arrays import Indices
from mpdist.errors import InputError

Reader: TypeAlias = Callable[[], list[str] | None]

#: A message lists at most this many names.
_LISTED = 8


class Names:
    """Each list is made when it is first asked for. They stay in this process."""

    def __init__(self, rows: Reader = lambda: None, columns: Reader = lambda: None) -> None:
        self._rows, self._columns = rows, columns

    @cached_property
    def rows(self) -> list[str] | None:
        return self._rows()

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


def of_table(table: Any) -> Names | None:
    """Those of a data frame, of one of its columns, or of an array of xarray."""
    library, kind = type(table).__module__.partition(".")[0], type(table).__name__
    if library == "xarray" and kind == "DataArray" and table.ndim == 2:
        rows, columns = (table.indexes.get(dimension) for dimension in table.dims)
    elif kind == "Series" and getattr(table, "name", None):
        rows, columns = getattr(table, "index", None), [table.name]
    elif library != "mpdist" and isinstance(getattr(table, "columns", None), Iterable):
        rows, columns = getattr(table, "index", None), getattr(table, "column_names", table.columns)
    else:
        return None
    return Names(lambda: unless_counting(rows), lambda: unless_counting(columns))


def listing(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(map(repr, names[:_LISTED])) + more


def order(own: list[str], given: list[str], what: str) -> Indices:
    """Where each of the matrix's rows is among the given ones."""
    numbers = {name: i for i, name in enumerate(given)}
    if len(numbers) < len(given) or len(set(own)) < len(own):
        raise InputError(
            f"the matrix and {what} name their rows differently, and some names come twice, so they "
            "cannot be matched; put both in one order"
        )
    lacking, extra = (
        [name for name in own if name not in numbers],
        sorted(numbers.keys() - set(own)),
    )
    if lacking or extra:
        raise InputError(
            f"the rows of the matrix and of {what} are matched by name, but {len(lacking)} names are "
            f"only in the matrix and {len(extra)} only in {what}: {listing(lacking + extra)}"
        )
    return np.array([numbers[name] for name in own], np.int64)


def place(names: Sequence[str] | None, name: str, where: object) -> int:
    """Of the one column that has this name."""
    if not names:
        raise InputError(
            f"{where} has no names for its columns, so none is {name!r}; give it a header"
        )
    if (count := names.count(name)) > 1:
        raise InputError(f"{where} has {count} columns named {name!r}; rename all but one")
    if not count:
        near = difflib.get_close_matches(name, names[:100_000], 1)
        hint = f"did you mean {near[0]!r}?" if near else f"it has {listing(names)}"
        raise InputError(f"{where} has no column named {name!r}; {hint}")
    return names.index(name)
