"""One entry for each row, such as a response or a covariate, of which some may be missing."""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, outside
from mpdist.sources.names import as_names
from mpdist.sources.row_matching import ABSENT

#: What stands for an entry that is itself a vector, a list or a record.
VECTOR = "<a vector>"
_BOOLEANS = "false", "true"


class RowColumn(NamedTuple):
    #: Its header, or "" if it has none.
    name: str
    #: Numbers or words. Where an entry is missing they hold anything.
    values: Array
    missing: Array
    #: Says where a row is stored, as in "line 7 of a.csv".
    place: Callable[[int], str]
    #: Whether a missing entry leaves its row out, as in PLINK's tables, and so is no error.
    may_miss: bool = False
    #: Whether some entries are missing because they hold PLINK's −9.
    has_minus_nine: bool = False
    #: Whether its type is a category, though its levels may be numbers.
    is_categorical: bool = False

    @staticmethod
    def of_array(
        name: str, values: Array, where: object, missing: Array | None = None
    ) -> "RowColumn":
        """By default nothing is missing: a NaN is then a wrong entry."""
        missing = np.zeros(len(values), bool) if missing is None else missing
        return RowColumn(name, values, missing, lambda row: f"row {row + 1} of {where}")

    @property
    def title(self) -> str:
        return repr(self.name) if self.name else "the entry"

    @property
    def has_words(self) -> bool:
        return self.values.dtype.kind == "U" and not self.missing.all()

    def words(self) -> list[str]:
        """As names of rows. A missing one is ""."""
        present = iter(as_names(self.values[~self.missing]))
        return ["" if gap else next(present) for gap in self.missing.tolist()]

    def picked(self, rows: Indices) -> "RowColumn":
        """A row that is `ABSENT` is missing."""

        def place(row: int) -> str:
            if rows[row] != ABSENT:
                return self.place(int(rows[row]))
            return f"row {row + 1} of the matrix, which {self.place(0).partition(' of ')[2]} lacks"

        missing = self.missing[rows] | (rows == ABSENT)
        return self._replace(values=self.values[rows], missing=missing, place=place)

    def as_numbers(self) -> "RowColumn | None":
        """TRUE and FALSE are 1 and 0. None if it has other words."""
        if self.values.dtype.kind != "U":
            return self
        lower = np.char.lower(self.values)
        if not np.isin(lower[~self.missing], _BOOLEANS).all():
            return None
        return self._replace(values=np.asarray(lower == _BOOLEANS[1], float))

    def first_word(self) -> str:
        """For a message: its first entry that is no number, and where that is."""
        present = np.flatnonzero(~self.missing).tolist()
        row = next((i for i in present if not _is_number(self.values[i])), present[0])
        return f"{self.title} is {str(self.values[row])!r} in {self.place(row)}"


def _is_number(word: str) -> bool:
    try:
        float(word.replace(",", "."))
    except ValueError:
        return False
    return True


def _from_digits(column: RowColumn) -> RowColumn | None:
    """For numbers that are kept as text. None if it has a word."""
    try:
        return column._replace(values=np.where(column.missing, "0", column.values).astype(float))
    except ValueError:
        return None


def joined(parts: Sequence[RowColumn]) -> RowColumn:
    """The same column of several parts, one below the other."""
    ends = np.cumsum([len(part.values) for part in parts])
    has_words = any(part.has_words for part in parts)

    def values(part: RowColumn) -> Array:
        if has_words:
            return np.array(part.words(), str)
        return np.zeros(len(part.values), bool) if part.missing.all() else part.values

    def place(row: int) -> str:
        k = int(np.searchsorted(ends, row, "right"))
        return parts[k].place(int(row - ends[k] + len(parts[k].values)))

    missing = np.concatenate([part.missing for part in parts])
    return parts[0]._replace(
        values=np.concatenate([*map(values, parts)]), missing=missing, place=place
    )


def require_numbers(
    columns: Sequence[RowColumn], advice: str = "give each category a column of 0 and 1"
) -> list[RowColumn]:
    found = [column.as_numbers() or _from_digits(column) for column in columns]
    if bad := [own for own, numbers in zip(columns, found, strict=True) if numbers is None]:
        said = ", and ".join(own.first_word() for own in bad)
        raise InputError(f"{said}, where numbers are needed; {advice}")
    for own in columns:
        if own.is_categorical and len(np.unique(own.values[~own.missing])) > 2:
            warnings.warn(
                f"{own.title} is typed as a category, but its levels are read as amounts; {advice}, "
                "or convert it to numbers",
                stacklevel=outside(),
            )
    return [own for own in found if own is not None]


def require_complete(columns: Sequence[RowColumn], advice: str = "fill it in") -> None:
    """Each must have one value in each row."""
    for own in columns:
        if own.has_words and own.values[own.missing.argmin()] == VECTOR:
            raise InputError(
                f"{own.title} holds a vector, a list or a record in {own.place(0)}, where one value "
                "is needed"
            )
    said = [
        f"{own.title} is missing in {own.place(int(own.missing.argmax()))}"
        + f" and in {own.missing.sum() - 1} more" * int(own.missing.sum() > 1)
        for own in columns
        if own.missing.any()
    ]
    if said:
        raise InputError(f"{', and '.join(said)}; {advice}")
