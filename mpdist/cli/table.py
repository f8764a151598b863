"""The matrix of a command, and the vectors that come from its columns or from files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

import mpdist
from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.cli.console import say
from mpdist.cli.reading import Layout
from mpdist.errors import InputError

if TYPE_CHECKING:
    from mpdist.sources.formats.text_vectors import Entries
    from mpdist.sources.reading import Reading
    from mpdist.storage.location import Location

#: The vectors that have an entry for each row, and those that may be words.
BY_ROW = {"b", "labels", "blocks", "b_rho", "sample_weight", "folds", "covariates"}
_WORDS = {"labels", "blocks", "groups", "folds"}


@dataclass
class Inputs:
    source: str
    layout: Layout
    storage: Mapping[str, Any] | None
    memory: str | None
    disk_cache: str | None = None
    #: Which array of a file is b.
    b_array: str | None = None
    match_rows: str = "all"
    _apart: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        _checks.choice("--match-rows", self.match_rows, ["all", "common", "position"])
        self._column: Callable[[str], Array] | None = None
        self._names: Any = None
        self._rows = 0
        self._unsaid: list[str] = []
        self._covariate_names: list[str] | None = None

    @cached_property
    def reading(self) -> "Reading":
        from mpdist.sources.reading import Reading

        return Reading.checked(**self.layout.keywords())

    def note(self, where: object, size: str, notes: Sequence[str]) -> None:
        self._unsaid.append(f"read {where}: {'; '.join([size, *notes])}")

    def noted(self, matrix: "mpdist.Matrix") -> "mpdist.Matrix":
        from mpdist.matrix.matrix import identity_of

        identity = identity_of(matrix)
        if identity.origin and not isinstance(where := identity.origin[0], str):
            self.note(where, "{}x{}".format(*matrix.shape), identity.notes)
        return matrix

    def tell(self) -> None:
        """Say what has been read. That waits for the checks, so that an error stands alone."""
        while self._unsaid:
            say(self._unsaid.pop(0))

    def shown(self) -> "mpdist.Matrix":
        """The matrix of a command that reads nothing else."""
        matrix = self.matrix()
        self.tell()
        return matrix

    def location(self, path: str) -> "Location":
        from mpdist.storage.location import Location

        return Location(path, self.storage)

    def opened(self, source: str) -> "mpdist.Matrix":
        options: dict[str, Any] = {"memory": self.memory, "disk_cache": self.disk_cache}
        return mpdist.open_matrix(source, storage_options=self.storage, **options)

    @cached_property
    def column_names(self) -> list[str]:
        from mpdist.matrix.opening import stored_column_names

        return stored_column_names(self.source, self.reading, self.storage, self.memory) or []

    def names_in(self, flag: str, text: str | None, *, several: bool = False) -> list[str]:
        """The columns that a flag names. There are none if it names a file."""
        if text is None:
            return []
        whole = not several or text in self.column_names
        names = [text] if whole else [name.strip() for name in text.split(",")]
        is_file = "://" in text or self.location(text).info() is not None
        if is_file and set(names) <= set(self.column_names):
            raise InputError(
                f"{flag} {text} names both a column and a file; write the file as ./{text}"
            )
        if not is_file and not self.column_names:
            raise InputError(
                f"there is no file {text} for {flag}, and the matrix has no column names"
            )
        return [] if is_file else names

    def matrix(
        self,
        apart: Sequence[str] = (),
        unread: Sequence[str] = (),
        files: Sequence[tuple[str, str]] = (),
    ) -> "mpdist.Matrix":
        """Without the columns of these names. `column` then reads those that are `apart`.

        `files` are the roles and paths of the vectors with which it may have only some rows in common.
        """
        from mpdist.matrix.opening import names_of, open_table

        if twice := next((name for name in apart if apart.count(name) > 1), None):
            raise InputError(f"the column {twice!r} is named twice; each can play only one part")
        reading = self.reading._replace(apart=tuple(apart), drop=(*self.reading.drop, *unread))
        table, self._apart = (
            open_table(self.source, reading, self.storage, self.memory),
            list(apart),
        )
        self._rows = table.matrix.shape[0]
        if self.match_rows == "common":
            own = names_of(table.matrix).given_rows
            table = table.without_rows(self._lacking(own, [f for f in files if f[1] not in apart]))
        self._column, self._names = table.column, names_of(table.matrix)
        return self.noted(mpdist.open_matrix(table.matrix, disk_cache=self.disk_cache))

    def _lacking(self, own: list[str] | None, files: Sequence[tuple[str, str]]) -> list[int]:
        """The rows that one of these files does not have."""
        kept = set(own or ())
        for role, path in files:
            if own is None or (given := self._entries(role, path, self._rows).names) is None:
                whose = "the matrix" if own is None else path
                raise InputError(
                    f"--match-rows common needs names for the rows, but {whose} has none"
                )
            kept &= set(given)
        if own and not kept:
            raise InputError("no name of a row is common to the matrix and the other files")
        return [i for i, name in enumerate(own or ()) if name not in kept]

    def column(self, name: str) -> Array:
        assert self._column is not None
        return self._column(name)

    def numbers(self, name: str, advice: str) -> Array:
        return _numbers(self.column(name), f"the column {name!r}", advice)

    def _entries(self, role: str, path: str, length: int | None, words: bool = True) -> "Entries":
        from mpdist.matrix.matrix import identity_of
        from mpdist.matrix.opening import names_of
        from mpdist.sources.formats.catalogue import read_vector
        from mpdist.sources.formats.text_vectors import Entries

        if role == "covariates":
            try:
                table = self.opened(path)
            except InputError as error:
                try:
                    return read_vector(self.location(path), None, length)
                except InputError:
                    raise error from None
            values = table.columns(range(table.shape[1]))
            self._covariate_names = table.column_names
            return Entries(values, names_of(table).given_rows, identity_of(table).notes)
        array = self.b_array if role in ("b", "labels") else None
        return read_vector(self.location(path), array, length, words=words)

    def vector(self, role: str, text: str, length: int | None, *, words: bool = False) -> Array:
        """From the column of that name, if one was kept apart, or else from the file."""
        words = words or role in _WORDS
        if text in self._apart:
            return self.column(text) if words else self.numbers(text, "it must hold numbers")
        values, names, notes = self._entries(
            role, text, self._rows if role in BY_ROW else length, words
        )
        size = "x".join(map(str, values.shape)) + " entries" * (values.ndim == 1)
        order = self._order(role, text, names, len(values))
        self.note(self.location(text), size, (*notes, *["matched by name"] * (order is not None)))
        values = values if order is None else values[order]
        return values if words else _numbers(values, text, "for labels, use --loss logistic")

    def _order(self, role: str, path: str, given: list[str] | None, count: int) -> Indices | None:
        from mpdist.sources import names

        if role not in BY_ROW:
            # Weights may be those of groups, so other names than the columns' prove nothing.
            own = self._names.columns
            same = own and given and len(own) == count and set(own) == set(given)
            return names.order(own, given or [], path) if same else None
        own, common = self._names.given_rows, self.match_rows == "common"
        if self.match_rows == "position" or not (common or names.are_matched(own, given)):
            return None
        return names.order(own, given or [], path, extra=common)

    def covariates(self, text: str, names: Sequence[str]) -> object:
        """The columns of these names, or without any the table in the file."""
        from mpdist.problems.regularised.covariates import Covariates

        if not names:
            values = self.vector("covariates", text, None)
            return Covariates(values.reshape(len(values), -1), self._covariate_names)
        advice = "a covariate must hold numbers, so give each category a column of 0 and 1"
        return Covariates(np.column_stack([self.numbers(name, advice) for name in names]), names)


def _numbers(values: Array, what: str, advice: str) -> Array:
    from mpdist.sources.formats.parsing.cells import is_number
    from mpdist.sources.formats.text_vectors import as_flags

    if values.dtype.kind != "U":
        return values
    if (flags := as_flags(values)) is not None:
        return flags
    row = next((i for i, cell in enumerate(values.tolist()) if not is_number(cell)), 0)
    raise InputError(f"{what} has {str(values[row])!r} in row {row + 1}; {advice}")
