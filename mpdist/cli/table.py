"""The matrix of a command, and the vectors that come from its columns or from files."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

import mpdist
from mpdist._arrays import Array
from mpdist.errors import InputError


@dataclass
class Inputs:
    source: str
    array: str | None
    storage: Mapping[str, Any] | None
    memory: str | None
    disk_cache: str | None = None
    #: Which array of a file is b.
    b_array: str | None = None

    def __post_init__(self) -> None:
        self._column: Callable[[str], Array] | None = None
        self._apart: list[str] = []

    def opened(self, source: str, array: str | None = None) -> "mpdist.Matrix":
        options: dict[str, Any] = {"memory": self.memory, "disk_cache": self.disk_cache}
        return mpdist.open_matrix(source, array=array, storage_options=self.storage, **options)

    @cached_property
    def column_names(self) -> list[str]:
        from mpdist.matrix.opening import stored_column_names

        return stored_column_names(self.source, self.array, self.storage, self.memory) or []

    def names_in(self, flag: str, text: str | None, *, several: bool = False) -> list[str]:
        """The columns that a flag names. There are none if it names a file."""
        from mpdist.storage.location import Location

        if text is None:
            return []
        whole = not several or text in self.column_names
        names = [text] if whole else [name.strip() for name in text.split(",")]
        is_file = "://" in text or Location(text, self.storage).info() is not None
        if is_file and set(names) <= set(self.column_names):
            raise InputError(
                f"{flag} {text} names both a column and a file; write the file as ./{text}"
            )
        if not is_file and not self.column_names:
            raise InputError(
                f"there is no file {text} for {flag}, and the matrix has no column names"
            )
        return [] if is_file else names

    def matrix(self, apart: Sequence[str], unread: Sequence[str] = ()) -> "mpdist.Matrix":
        """Without the columns of these names. `column` then reads those that are `apart`."""
        from mpdist.matrix.opening import open_table

        if not (apart or unread):
            return self.opened(self.source, self.array)
        if twice := next((name for name in apart if apart.count(name) > 1), None):
            raise InputError(f"the column {twice!r} is named twice; each can play only one part")
        matrix, self._column = open_table(
            self.source, [*apart, *unread], self.array, self.storage, self.memory
        )
        self._apart = list(apart)
        return mpdist.open_matrix(matrix, disk_cache=self.disk_cache)

    def column(self, name: str) -> Array:
        assert self._column is not None
        return self._column(name)

    def numbers(self, name: str, advice: str) -> Array:
        from mpdist.sources.formats.parsing.cells import is_number

        if (values := self.column(name)).dtype.kind != "U":
            return values
        if set(np.char.lower(values).tolist()) <= {"true", "false"}:
            return np.asarray(np.char.lower(values) == "true", float)
        row = next(i for i, cell in enumerate(values.tolist()) if not is_number(cell))
        raise InputError(f"the column {name!r} has {str(values[row])!r} in row {row + 1}; {advice}")

    def vector(self, role: str, text: str, length: int | None) -> Array:
        """From the column of that name, if one was kept apart, or else from the file."""
        from mpdist.sources.formats.catalogue import read_vector

        if text in self._apart:
            return (
                self.column(text) if role == "folds" else self.numbers(text, "it must hold numbers")
            )
        return read_vector(
            text, self.b_array if role in ("b", "labels") else None, self.storage, length
        )

    def covariates(self, text: str, names: Sequence[str]) -> object:
        """The columns of these names, or without any the table in the file."""
        from mpdist.problems.regularised.covariates import Covariates

        if not names:
            try:
                return self.opened(text)
            except InputError as error:
                try:
                    return self.vector("covariates", text, None)
                except InputError:
                    raise error from None
        advice = "a covariate must hold numbers, so give each category a column of 0 and 1"
        return Covariates(np.column_stack([self.numbers(name, advice) for name in names]), names)
