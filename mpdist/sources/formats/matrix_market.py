"""Matrix Market files, through SciPy. The coordinate form stays sparse."""

import io
import math
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from mpdist import _checks
from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.formats import choice, loading, tenx
from mpdist.sources.formats.parsing import numerals
from mpdist.sources.formats.parsing.cells import TableLayout, quote
from mpdist.sources.formats.parsing.lines import Line, TextFile
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.sources.unordered import Cells, UnorderedSource

_BANNER = re.compile(
    r"matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|complex|pattern)"
    r"\s+(general|symmetric|skew-symmetric|hermitian)\b"
)
#: SciPy gets so many bytes at a time, which it parses on several threads.
_CHUNK_BYTES = 12 << 20
#: The banner and the sizes are mostly within so many bytes, which are read line by line.
_HEAD_BYTES = 4096


def matrix(text: TextFile, memory: int) -> Source:
    file = _File(text)
    labels = tenx.names_beside(text.location)
    is_tenx = labels != tenx.Labels()
    transposed = is_tenx and labels.fit(*file.shape[::-1])
    if not (transposed or labels.fit(*file.shape)):
        raise labels.misfit(text.location, file.shape)
    source = (_sparse if file.sparse else _dense)(file, text, memory, transposed)
    source.identity = replace(source.identity, notes=text.notes)
    return tenx.named(source, labels, transposed=transposed) if is_tenx else source


def _dense(file: "_File", text: TextFile, memory: int, transposed: bool) -> Source:
    size = 8 * file.shape[0] * file.shape[1]
    loading.require_room(text.location, size, memory, loading.SAVE_DENSE)
    return loading.as_source(file.dense().T if transposed else file.dense())


def _sparse(file: "_File", text: TextFile, memory: int, transposed: bool) -> Source:
    count = file.entries * (1 + file.mirrored)
    if loading.fits(size := loading.sparse_size(file.shape, count), memory):
        return SparseSource(file.compressed().T if transposed else file.compressed(), copy=False)
    plausible = text.is_packed or file.entries < (text.location.size() or math.inf)
    least = loading.sparse_size(file.shape, 0) if plausible and file.field != "complex" else size
    loading.require_room(text.location, least, memory, "or check its sizes")
    own = SourceIdentity("Matrix Market file", text.location, portable=False, form="sparse")
    if transposed:
        return UnorderedSource(file.shape[::-1], file.transposed_cells, count, own)
    return UnorderedSource(file.shape, file.cells, count, own)


def vector(text: TextFile, length: int | None) -> Array:
    file = _File(text)
    choice.require_vector(text.location, file.shape, length)
    return np.asarray(file.compressed().toarray()) if file.sparse else file.dense()


class _File:
    def __init__(self, text: TextFile) -> None:
        self._location, self._text = text.location, text
        if not (banner := _BANNER.search(text.start.decode("latin-1").lower())):
            raise InputError(
                f"line 1 of {text.location} is no banner of a matrix; it should be like "
                "'%%MatrixMarket matrix coordinate real general'"
            )
        form, self.field, self._symmetry = banner.groups()
        self.sparse, self.mirrored = form == "coordinate", self._symmetry != "general"
        self._skew = self._symmetry == "skew-symmetric"
        with closing(text.batches()) as batches:
            self._sizes = next((line for batch in batches for line in batch.lines), Line(2, ""))
        sizes = [int(cell) if cell.isdecimal() else -1 for cell in self._sizes.text.split()]
        if len(sizes) != 2 + self.sparse or -1 in sizes or (self.mirrored and sizes[0] != sizes[1]):
            raise InputError(
                f"line {self._sizes.number} of {text.location}, {quote(self._sizes.text)}, does not "
                f"give the sizes of a {self._symmetry} matrix in {form} form; correct it or the banner"
            )
        self.shape = m, n = _checks.matrix_shape(sizes[:2])
        dense_entries = m * (m + 1) // 2 - m * self._skew if self.mirrored else m * n
        self.entries = sizes[2] if self.sparse else dense_entries
        self._numbers = {"pattern": int(not self.sparse), "complex": 2}.get(self.field, 1)

    def dense(self) -> Array:
        values, at = np.empty(self.entries, complex if self.field == "complex" else float), 0
        for cells in self._listed():
            values[at : (at := at + len(cells.values))] = cells.values
        if not self.mirrored:
            return values.reshape(self.shape, order="F")
        out, lower = (
            np.zeros(self.shape, values.dtype),
            np.tri(self.shape[0], k=-self._skew, dtype=bool),
        )
        out[lower.T] = self._mirror(values)
        out.T[lower.T] = values
        return out

    def compressed(self) -> Any:
        """Stored zeros stay stored: to a matrix completion they are observations."""
        kind, size, at = (
            np.int32 if max(self.shape) < 2**31 else np.int64,
            self.entries * (1 + self.mirrored),
            0,
        )
        whole = (
            np.empty(size, kind),
            np.empty(size, kind),
            np.empty(size, complex if self.field == "complex" else float),
        )
        for cells in self.cells():
            for out, own in zip(whole, cells, strict=True):
                out[at : at + len(own)] = own
            at += len(cells.values)
        rows, columns, values = (own[:at] for own in whole)
        return scipy.sparse.csr_array((values, (rows, columns)), shape=self.shape)

    def cells(self) -> Iterator[Cells]:
        """Those of the coordinate form, with their mirror images."""
        sides: set[bool] = set()
        for cells in self._listed():
            yield cells
            if self.mirrored:
                rows, columns, values = (own[cells.rows != cells.columns] for own in cells)
                sides |= set(np.unique(rows > columns).tolist())
                yield Cells(columns, rows, self._mirror(values))
        if len(sides) > 1:
            self._refuse_both_sides()

    def transposed_cells(self) -> Iterator[Cells]:
        return (Cells(own.columns, own.rows, own.values) for own in self.cells())

    def _refuse_both_sides(self) -> None:
        """Entries may be on either side of the diagonal, but no cell on both."""
        keys = np.concatenate(
            [np.stack([own.rows, own.columns], axis=1).astype(np.int64) for own in self._listed()]
        )
        keys = keys[keys[:, 0] != keys[:, 1]]
        if np.isin(keys @ [self.shape[0], 1], keys @ [1, self.shape[0]]).any():
            raise InputError(
                f"{self._location} is {self._symmetry} but lists entries on both sides of the "
                "diagonal; keep one side, or write general in the banner"
            )

    def _mirror(self, values: Array) -> Array:
        return values.conj() if self._symmetry == "hermitian" else -values if self._skew else values

    def _listed(self) -> Iterator[Cells]:
        """The entries as they stand in the file. Those of the array form have no positions."""
        count, number = 0, 1
        for data in self._chunks():
            cells = self._quickly(data) if number > self._sizes.number else None
            if cells is None:
                lines, _, number = self._text.split(data, number)
                cells = self._slowly(lines)
            else:
                number += len(cells.values)
            if (count := count + len(cells.values)) <= self.entries:
                yield cells
        if count != self.entries:
            raise StoreError(
                f"{self._location} has {count:,} entries, but its sizes promise {self.entries:,}; "
                "copy or save it again"
            )

    def _chunks(self) -> Iterator[bytearray]:
        for at, data in enumerate(self._text.chunks(_CHUNK_BYTES)):
            cut = 0 if at else data.find(b"\n", _HEAD_BYTES) + 1
            yield from (data[:cut], data[cut:]) if 0 < cut < len(data) else [data]

    def _quickly(self, data: bytes | bytearray) -> Cells | None:
        """None if there is anything unusual."""
        if not numerals.are_plain(data, 2 * self.sparse, self._numbers):
            return None
        field = ("pattern", "real", "complex")[self._numbers]
        count = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        sizes = f"{self.shape[0]} {self.shape[1]} {count}" if self.sparse else f"{count} 1"
        form = "coordinate" if self.sparse else "array"
        start = f"%%MatrixMarket matrix {form} {field} general\n{sizes}\n"
        with suppress(ValueError, OverflowError):
            read = scipy.io.mmread(io.BytesIO(start.encode() + data), spmatrix=False)
            if self.sparse:
                return Cells(read.row, read.col, read.data)
            return Cells(read[:0], read[:0], read.ravel())
        return None

    def _slowly(self, lines: list[Line]) -> Cells:
        """Line by line, so that an error can name its line."""
        layout = TableLayout(
            self._location, None, 2 * self.sparse + self._numbers, self._sizes.number + 1
        )
        lines = [line for line in lines if line.number >= layout.first]
        table = layout.parse(lines)
        values: Array = table[:, -2] + 1j * table[:, -1] if self._numbers == 2 else table[:, -1]
        if not self.sparse:
            return Cells(values[:0], values[:0], values)
        positions = table[:, :2]
        good = (positions >= 1) & (positions <= self.shape) & (positions == np.floor(positions))
        if not good.all():
            line = lines[good.all(axis=1).argmin()]
            raise InputError(
                f"line {line.number} of {self._location}, {quote(line.text)}, is no position in a "
                f"{self.shape[0]}x{self.shape[1]} matrix; count rows and columns from 1"
            )
        rows, columns = positions.T.astype(np.int64) - 1
        return Cells(rows, columns, values if self._numbers else np.ones(len(table)))
