"""Matrix Market files, which are loaded. The coordinate form stays sparse."""

import re
from itertools import chain
from typing import Any

import numpy as np
import scipy.sparse

from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.sources.formats import choice, loading
from mpdist.sources.formats.parsing.cells import TableLayout, quote
from mpdist.sources.formats.parsing.lines import Line, TextFile
from mpdist.sources.source import Source
from mpdist.storage.location import Location

_BANNER = re.compile(
    r"matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\b"
)


def matrix(location: Location, array: str | None, memory: int) -> Source:
    choice.unnamed(location, array, vector=False)
    file = _File(location)
    if file.sparse:
        size = loading.sparse_size(file.shape, file.entries * (2 if file.mirrored else 1))
        loading.require_room(location, size, memory, loading.KEEP_SPARSE)
    else:
        size = 8 * file.shape[0] * file.shape[1]
        loading.require_room(location, size, memory, loading.SAVE_DENSE)
    return loading.as_source(file.load())


def vector(location: Location, array: str | None, length: int | None) -> Array:
    choice.unnamed(location, array, vector=True)
    file = _File(location)
    choice.require_vector(location, file.shape)
    return loading.as_dense(file.load())


class _File:
    def __init__(self, location: Location) -> None:
        self._location, self._text = location, TextFile(location)
        if not (banner := _BANNER.search(self._text.start.decode("latin-1").lower())):
            raise InputError(
                f"line 1 of {location} is no banner of a matrix; it should be like "
                "'%%MatrixMarket matrix coordinate real general'"
            )
        form, self._field, self._symmetry = banner.groups()
        self.sparse, self.mirrored = form == "coordinate", self._symmetry != "general"
        self._skew = self._symmetry == "skew-symmetric"
        lines = chain.from_iterable(lines for _, lines in self._text.batches())
        self._sizes = next(lines, Line(2, ""))
        sizes = [int(cell) if cell.isdecimal() else -1 for cell in self._sizes.text.split()]
        if len(sizes) != 2 + self.sparse or -1 in sizes or (self.mirrored and sizes[0] != sizes[1]):
            raise InputError(
                f"line {self._sizes.number} of {location}, {quote(self._sizes.text)}, does not give "
                f"the sizes of a {self._symmetry} matrix in {form} form; correct it or the banner"
            )
        self.shape = m, n = sizes[0], sizes[1]
        dense_entries = m * (m + 1) // 2 - m * self._skew if self.mirrored else m * n
        self.entries = sizes[2] if self.sparse else dense_entries

    def load(self) -> Any:
        table = self._table()
        if self._field == "pattern":
            values: Array = np.ones(len(table))
        elif self._field == "complex":
            values = table[:, -2] + 1j * table[:, -1]
        else:
            values = table[:, -1]
        if self.sparse:
            rows, columns = table[:, :2].T.astype(np.int64) - 1
        elif self.mirrored:
            columns, rows = np.triu_indices(self.shape[0], self._skew)
        else:
            return values.reshape(self.shape, order="F")
        stored = scipy.sparse.csr_array((values, (rows, columns)), shape=self.shape)
        if self.mirrored:
            stored = self._completed(stored)
        return stored if self.sparse else stored.toarray()

    def _completed(self, stored: Any) -> Any:
        """Stored zeros stay stored: to a matrix completion they are observations."""
        given = stored.tocoo()
        off = given.row != given.col
        mirror = scipy.sparse.coo_array(
            (given.data[off], (given.col[off], given.row[off])), self.shape
        )
        if stored.astype(bool).multiply(mirror.astype(bool)).nnz:
            raise InputError(
                f"{self._location} is {self._symmetry} but lists entries on both sides of the "
                "diagonal; keep one side, or write general in the banner"
            )
        values = mirror.data.conj() if self._symmetry == "hermitian" else mirror.data
        places = np.r_[given.row, mirror.row], np.r_[given.col, mirror.col]
        return scipy.sparse.csr_array(
            (np.r_[given.data, -values if self._skew else values], places), self.shape
        )

    def _table(self) -> Array:
        width = max(1, 2 * self.sparse + {"pattern": 0, "complex": 2}.get(self._field, 1))
        layout = TableLayout(self._location, None, width, self._sizes.number + 1)
        parts, count = [np.empty((0, width))], 0
        for _, lines in self._text.batches():
            body = layout.body(lines)
            if (count := count + len(body)) <= self.entries:
                parts.append(layout.parse(body))
                if self.sparse:
                    self._check_positions(parts[-1][:, :2], body)
        if count != self.entries:
            raise StoreError(
                f"{self._location} has {count:,} entries, but its sizes promise {self.entries:,}; "
                "copy or save it again"
            )
        return np.concatenate(parts)

    def _check_positions(self, positions: Array, lines: list[Line]) -> None:
        good = (positions >= 1) & (positions <= self.shape) & (positions == np.floor(positions))
        if not good.all():
            line = lines[good.all(axis=1).argmin()]
            raise InputError(
                f"line {line.number} of {self._location}, {quote(line.text)}, is no position in a "
                f"{self.shape[0]}x{self.shape[1]} matrix; count rows and columns from 1"
            )
