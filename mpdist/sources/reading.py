"""What the user has said about how a file or a table is to be read."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any, NamedTuple, TypeAlias

from mpdist import _checks
from mpdist.errors import InputError

#: A column of a table, by its name or its place from 0 on. Digits are a place if they are no name.
Column: TypeAlias = str | int

#: How the user gives each field.
FLAGS = {
    "array": "--array (array= in Python)",
    "header": "--header or --no-header (header= in Python)",
    "index_column": "--index-column or --no-index-column (index_column= in Python)",
    "drop": "--drop (drop= in Python)",
    "libsvm_base": "--libsvm-base (libsvm_base= in Python)",
    "libsvm_width": "--libsvm-width (libsvm_width= in Python)",
}


class Reading(NamedTuple):
    """What is None is worked out from the file."""

    array: str | None = None
    header: bool | None = None
    #: False if the rows have no names.
    index_column: Column | None = None
    drop: tuple[Column, ...] = ()
    libsvm_base: int | None = None
    libsvm_width: int | None = None
    #: Columns that are no part of the matrix, but are read on their own, as a response is.
    apart: tuple[str, ...] = ()
    #: The numbers of rows that are left out.
    without_rows: tuple[int, ...] = ()
    #: Whether a leftover index and a category of numbers are data, because a fit has used them.
    all_numbers: bool | None = None

    @staticmethod
    def checked(
        array: str | None,
        header: object,
        index_column: object,
        drop: object,
        libsvm_base: object,
        libsvm_width: object,
    ) -> "Reading":
        if header is not None and not isinstance(header, bool):
            raise InputError(f"header must be True, False or None, not {header!r}")
        index = 0 if index_column is True else index_column
        several = isinstance(drop, Iterable) and not isinstance(drop, str)
        dropped: Any = () if drop is None else drop if several else [drop]
        base = None if libsvm_base is None else _checks.integer("libsvm_base", libsvm_base, least=0)
        if base not in (None, 0, 1):
            raise InputError(f"libsvm_base must be 0 or 1, not {base}")
        return Reading(
            array,
            header,
            index if index is None or index is False else _column("index_column", index),
            tuple(_column("drop", own) for own in dropped),
            base,
            None
            if libsvm_width is None
            else _checks.integer("libsvm_width", libsvm_width, least=1),
        )

    def given(self) -> dict[str, Any]:
        return {k: v for k, v in self._asdict().items() if v is not None and v != ()}

    @staticmethod
    def of(given: Mapping[str, Any]) -> "Reading":
        """The inverse of `given`, also after a trip through JSON."""
        own: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in given.items()}
        return Reading(**own)

    def refuse(self, what: object, *fields: str) -> None:
        """Raise if any of these is given, as it would mean nothing."""
        for name in self.given().keys() & fields:
            raise InputError(f"{FLAGS[name]} has no meaning for {what}; leave it out")


def _column(name: str, value: object) -> Column:
    if isinstance(value, str):
        return str(value)
    if isinstance(value, Integral) and not isinstance(value, bool) and int(value) >= 0:
        return int(value)
    raise InputError(f"{name} takes the name of a column or its place from 0 on, not {value!r}")
