"""What `solve` reads for each row: the response, covariates, weights and folds, matched to the matrix.

A column that a flag names is looked for in the matrix's own table, then in the file B, then in the
files of covariates, and last in the `obs` of an AnnData or the .fam of a .bed.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from mpdist import _checks
from mpdist.cli.table import Inputs
from mpdist.errors import InputError
from mpdist.matrix import row_data
from mpdist.matrix.matrix import Matrix, identity_of
from mpdist.matrix.opening import OpenedTable, header_of, open_table, stored_column_names
from mpdist.matrix.row_data import MatchedTable
from mpdist.matrix.shared_key import shared_key
from mpdist.problems.regularised.covariates import Covariates
from mpdist.sources.formats.row_column import RowColumn, require_complete, require_numbers
from mpdist.sources.formats.tables import warn_of_spellings
from mpdist.sources.names import Finder, unless_counting

#: The roles that are given as a file, and those that may also be the name of a column.
FILES, NAMES_OR_FILES = ("blocks", "b_rho"), ("folds", "covariates", "sample_weight", "offset")
#: Those that may hold words.
_WORDS = "blocks", "folds"


@dataclass(frozen=True)
class Response:
    #: The file B, which of its arrays is meant, and the column that --response names.
    file: str | None
    array: str | None
    name: str | None
    #: Whether it holds labels, which may be words.
    labels: bool
    #: Whether the problem is a fit, so that a row without a response can be left out.
    is_fitted: bool


class RowInputs:
    """`values` has what each role was given, for the rows of `matrix`. The response's role is "B"."""

    def __init__(
        self, inputs: Inputs, response: Response, given: Mapping[str, str], match: str
    ) -> None:
        self._inputs, self._response = inputs, response
        self._match = _checks.choice("--match-rows", match, ["all", "common", "position"])
        items = {role: self._items(role, text) for role, text in given.items()}
        self._names = [item for own in items.values() for item, is_file in own if not is_file]
        named = [*filter(None, [response.name]), *self._names]
        if twice := next((name for name in named if named.count(name) > 1), None):
            raise InputError(f"the column {twice!r} is named twice; each can play only one part")
        self._files = [
            (role, item) for role, own in items.items() for item, is_file in own if is_file
        ]
        self._table, self._read = self._open(), list[tuple[str, MatchedTable]]()
        self._y = self._response_column()
        columns = {"B": [self._y]} if self._y else {}
        self._covariate_names = [
            item for item, is_file in items.get("covariates", ()) if not is_file
        ]
        by_name = dict(zip(self._names, self._named(self._names), strict=True))
        for role, own_items in items.items():
            columns[role] = [
                column
                for item, is_file in own_items
                for column in (self._file(role, item) if is_file else [by_name[item]])
            ]
        self.matrix, self.values = self._finished(columns)

    @cached_property
    def _own_names(self) -> list[str]:
        """Those of the matrix's columns, and of the others in its table."""
        inputs, response = self._inputs, self._response
        # A name that is sure to be there tells the header from rows of words.
        sure = (response.name,) if response.name and response.file is None else ()
        reading = inputs.reading._replace(apart=sure)
        return stored_column_names(inputs.source, reading, inputs.storage, inputs.memory) or []

    def _items(self, role: str, text: str) -> list[tuple[str, bool]]:
        """The names and the paths that a flag gives, and which of them are paths."""
        if role in FILES:
            return [(text, True)]
        several = role == "covariates" and "," in text
        whole = not several or text in self._own_names or self._inputs.is_file(text)
        items = [text] if whole else [item.strip() for item in text.split(",")]
        found = [(item, self._inputs.is_file(item)) for item in items]
        for item, is_file in found:
            if is_file and "/" not in item and item in self._own_names:
                raise InputError(
                    f"--{role.replace('_', '-')} {item} names both a column and a file; write the file "
                    f"as ./{item}"
                )
        return found

    def _open(self) -> OpenedTable:
        """The matrix, without the columns that play another part."""
        inputs, response = self._inputs, self._response
        apart, leaked = [name for name in self._names if name in self._own_names], []
        if (name := response.name or response.array) and name in self._own_names:
            if response.file is None:
                apart.insert(0, name)
            elif response.name or response.file == inputs.source:
                leaked.append(name)  # The response must not be a predictor.
        reading = inputs.reading._replace(apart=tuple(apart), drop=(*inputs.reading.drop, *leaked))
        if reading.index_column is None and self._match != "position":
            reading = reading._replace(index_column=self._key([*apart, *leaked]))
        try:
            return open_table(inputs.source, reading, inputs.storage, inputs.memory)
        except InputError:
            if response.file is None and self._own_names:  # A misspelt name leaves its column in.
                finder = Finder(self._own_names, len(self._own_names), inputs.source)
                list(map(finder.named, [*filter(None, [response.name]), *self._names]))
            raise

    def _key(self, data: list[str]) -> str | None:
        """A column of the matrix's table that names the rows of another file too."""
        inputs, files = self._inputs, [("B", self._response.file), *self._files]
        others = [(role, path) for role, path in files if path not in (None, inputs.source)]
        header = None
        with suppress(InputError):
            header = header_of(inputs.source, inputs.reading, inputs.storage) if others else None
        keys = (
            shared_key(header, path, inputs.storage, data, may_lead=role != "covariates")
            for role, path in others
            if header
        )
        return next(filter(None, keys), None)

    def _matched(self, path: str, columns: Sequence[str] = (), **wanted: Any) -> MatchedTable:
        table = row_data.matched_table(
            self._table.matrix,
            path,
            path,
            self._inputs.storage,
            columns,
            match=self._match,
            **wanted,
        )
        self._read.append((path, table))
        return table

    @cached_property
    def _b(self) -> MatchedTable | None:
        if (response := self._response).file is None:
            return None
        elsewhere = [name for name in self._names if name not in self._own_names]
        return self._matched(
            response.file,
            [*filter(None, [response.name]), *elsewhere],
            array=response.array,
            words=response.labels,
            is_response=True,
        )

    @cached_property
    def _attached(self) -> MatchedTable | None:
        return row_data.attached_table(self._table.matrix)

    @cached_property
    def _covariate_tables(self) -> dict[str, MatchedTable]:
        elsewhere = [name for name in self._names if name not in self._own_names]
        paths = (path for role, path in self._files if role == "covariates")
        return {path: self._matched(path, elsewhere, whole=True) for path in paths}

    def _other_tables(self) -> Iterator[MatchedTable | None]:
        """Each is read only if it is needed."""
        yield self._b
        yield from self._covariate_tables.values()
        yield self._attached

    def _named(self, names: Sequence[str]) -> list[RowColumn]:
        found = {name: self._table.column(name) for name in names if name in self._own_names}
        if self._match == "common":
            found = {name: own._replace(may_miss=True) for name, own in found.items()}
        known = list(self._own_names) if names else []
        for table in self._other_tables() if len(found) < len(names) else ():
            if table:
                here = [name for name in names if name not in found and name in table.header]
                found |= zip(here, table.named(here), strict=True)
                known += filter(None, table.header)
            if len(found) == len(names):
                break
        for name in (name for name in names if name not in found):
            where = " or ".join(filter(None, [self._inputs.source, self._response.file]))
            if not known:
                raise InputError(
                    f"there is no file {name}, and no column named {name!r}, as {where} has no names "
                    "for its columns"
                )
            Finder(known, len(known), where).named(name)
        return [found[name] for name in names]

    def _response_column(self) -> RowColumn | None:
        response, matrix = self._response, self._table.matrix
        choose = "name the response with --response"
        if self._b:
            taken = self._names
            column = (
                self._b.named([response.name])[0] if response.name else self._b.only(choose, taken)
            )
        elif response.name:
            (column,) = self._named([response.name])
        elif response.is_fitted and identity_of(matrix).names.samples and self._attached:
            # A .fam has -9 or 0 throughout where the traits are kept elsewhere.
            if "PHENO1" not in self._attached.header:
                return None
            column = self._attached.only(choose, self._names)
            if not column.has_words and not column.values[~column.missing].any():
                return None
        else:
            return None
        if not response.labels:
            advice = "for labels, use --problem lasso --loss logistic"
            (column,) = require_numbers([column], advice)
        elif column.has_words:
            warn_of_spellings(
                column.values[~column.missing].tolist(), response.file or self._inputs.source
            )
        if not response.is_fitted:
            return column
        return row_data.response(matrix, column, labels=response.labels)

    def _file(self, role: str, path: str) -> list[RowColumn]:
        if role == "covariates":
            table = self._covariate_tables[path]
            # If some of its columns were named, those are all that it gives.
            if {*table.used} & {*self._covariate_names}:
                return []
            return [own for own in table.data(self._names) if not self._is_response(own)]
        table = self._matched(path, words=role in _WORDS)
        return [table.only("keep one, or give it as the file B")]

    def _is_response(self, column: RowColumn) -> bool:
        """Its name alone does not tell: R heads every vector that it saves with x."""
        if (y := self._y) is None or not column.name or column.name != y.name:
            return False
        both = ~(y.missing | column.missing)
        return np.array_equal(
            y.values[both], (column if y.has_words else column.as_numbers() or column).values[both]
        )

    def _finished(self, columns: dict[str, list[RowColumn]]) -> tuple[Matrix, dict[str, Any]]:
        """Without the rows that are left out."""
        table = self._table
        for role in columns.keys() - {"B", *_WORDS}:
            advice = (
                "give each category a column of 0 and 1" if role == "covariates" else "give numbers"
            )
            columns[role] = require_numbers(columns[role], advice)
        gaps = row_data.left_out([own for some in columns.values() for own in some])
        if gaps is not None:
            kept, table = np.flatnonzero(~gaps), table.without_rows(np.flatnonzero(gaps).tolist())
            columns = {role: [own.picked(kept) for own in some] for role, some in columns.items()}
        require_complete(
            [own for some in columns.values() for own in some],
            "fill in what is missing, or leave such rows out with --match-rows common",
        )
        values: dict[str, Any] = {
            role: some[0].values if some else None for role, some in columns.items()
        }
        for role in "covariates", "offset":  # A model finds them in new data by their names.
            if own := columns.get(role):
                names = [column.name for column in own]
                stacked = np.column_stack([column.values for column in own])
                values[role] = Covariates(stacked, unless_counting(names) if all(names) else None)
        matrix = self._inputs.cached(table.matrix)
        for path, read in self._read:
            self._inputs.note(self._inputs.location(path), read.summary, read.notes)
        return matrix, values
