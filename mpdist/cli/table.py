"""The matrix of a command, its files with an entry for each column, and what it says of them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import mpdist
from mpdist._arrays import Array
from mpdist.cli.console import say
from mpdist.cli.reading import Layout

if TYPE_CHECKING:
    from mpdist.sources.reading import Reading
    from mpdist.storage.location import Location


@dataclass
class Inputs:
    source: str
    layout: Layout
    storage: Mapping[str, Any] | None
    memory: str | None
    disk_cache: str | None = None
    _unsaid: list[str] = field(default_factory=list)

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

    def is_file(self, text: str) -> bool:
        """A URL is taken for one unseen, unless a comma may part it from something else."""
        if "://" in text and ("," not in text or not re.match(r"[\w+]+://", text)):
            return "," not in text
        return self.location(text).info() is not None

    def opened(self, source: str) -> "mpdist.Matrix":
        """A further matrix, to which the flags for reading do not apply."""
        from mpdist.sources.formats import advised_flags

        options: dict[str, Any] = {"memory": self.memory, "disk_cache": self.disk_cache}
        with advised_flags.only():
            return mpdist.open_matrix(source, storage_options=self.storage, **options)

    def matrix(self) -> "mpdist.Matrix":
        from mpdist.matrix.opening import open_table

        return self.cached(open_table(self.source, self.reading, self.storage, self.memory).matrix)

    def cached(self, matrix: "mpdist.Matrix") -> "mpdist.Matrix":
        """The command's matrix in its final form, with its disk cache."""
        return self.noted(mpdist.open_matrix(matrix, disk_cache=self.disk_cache))

    def by_column(
        self, path: str, matrix: "mpdist.Matrix", length: int | None, *, words: bool
    ) -> Array:
        """A vector with an entry for each column of the matrix, or for each group of them."""
        from mpdist.sources.formats import advised_flags
        from mpdist.sources.formats.catalogue import read_vector
        from mpdist.sources.formats.row_column import RowColumn, require_numbers
        from mpdist.sources.names import Names
        from mpdist.sources.row_matching import row_order

        with advised_flags.only():
            values, given, notes = read_vector(self.location(path), None, length, words=words)
        # Weights may be those of groups, so other names than the columns' prove nothing.
        own, order = matrix.column_names, None
        if own and given and len(own) == len(values) and set(own) == set(given):
            order = row_order(Names().with_rows(own), Names().with_rows(given), path)
        matched = ["matched by name"] * (order is not None)
        self.note(self.location(path), f"{len(values)} entries", (*notes, *matched))
        if not words:
            (column,) = require_numbers([RowColumn.of_array("", values, path)], "give numbers")
            values = column.values
        return values if order is None else values[order]
