"""NumPy's .npy files, read in place by byte range."""

import math
from itertools import pairwise
from typing import IO, Any, NamedTuple

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, StoreError
from mpdist.sources.chunked import ChunkedSource, chunk_costs
from mpdist.sources.formats import choice
from mpdist.sources.formats.loading import reading
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.storage import in_flight
from mpdist.storage.location import Location

#: The most bytes read at once when only a part of them is wanted.
_SCRATCH_BYTES = 4 << 20
#: Unwanted bytes between two lines are read through up to this many, on disk and remotely.
_GAP_LOCAL, _GAP_REMOTE = 64 << 10, 1 << 20


class Header(NamedTuple):
    shape: tuple[int, ...]
    by_columns: bool
    dtype: np.dtype[Any]
    #: Where the entries start.
    offset: int

    @staticmethod
    def read(file: IO[bytes]) -> "Header":
        if np.lib.format.read_magic(file) == (1, 0):
            fields = np.lib.format.read_array_header_1_0(file)
        else:
            fields = np.lib.format.read_array_header_2_0(file)
        return Header(*fields, file.tell())

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def check(self, location: Location, available: int) -> None:
        """Refuse pickles, and a file that has fewer than the promised bytes."""
        if self.dtype.hasobject:
            raise InputError(
                f"{location} holds pickled Python objects, which are never loaded; "
                "save an array of numbers, or a sparse matrix with scipy.sparse.save_npz"
            )
        if available < self.offset + self.size:
            raise StoreError(
                f"{location} is cut short: its array has {available:,} bytes of "
                f"{self.offset + self.size:,}; copy or save it again"
            )


class NpySource(ChunkedSource):
    def __init__(self, location: Location, header: Header, kind: str) -> None:
        self.shape = _checks.matrix_shape(header.shape)
        _checks.numeric_dtype("the matrix", header.dtype)
        self._location, self._header = location, header
        self.dtype = header.dtype.newbyteorder("=")
        longest = _SCRATCH_BYTES // self.dtype.itemsize
        chunks = (longest, 1) if header.by_columns else (1, longest)
        self.costs = chunk_costs(self.shape, self.dtype, chunks, location)
        self.identity = SourceIdentity(kind, location)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        if self._header.by_columns:
            return self._stored(columns, rows, *self.shape[::-1]).T
        return self._stored(rows, columns, *self.shape)

    def _stored(
        self, lines: slice | Indices, within: slice | Indices, count: int, width: int
    ) -> Array:
        """The entries `within` some `lines`, of the `count` stored lines of `width` entries."""
        if isinstance(lines, slice):
            lines = np.arange(*lines.indices(count))
        if isinstance(within, slice):
            low, high, _ = within.indices(width)
            picked: slice | Indices = slice(high - low)
            out = np.empty((len(lines), high - low), self._header.dtype)
        else:
            low, high = int(within[0]), int(within[-1]) + 1
            picked = within - low
            out = np.empty((len(lines), len(within)), self._header.dtype)
        item = self.dtype.itemsize
        gap = _GAP_LOCAL if self._location.local else _GAP_REMOTE
        whole = out.shape[1] == width
        if whole:
            most = count
        elif (width - (high - low)) * item <= gap:
            most = max(1, _SCRATCH_BYTES // (width * item))
        else:
            most = 1
        breaks = [0, *(np.flatnonzero(np.diff(lines) != 1) + 1).tolist(), len(lines)]
        numbers = lines.tolist()

        def read(run: range) -> None:
            target = out[run.start : run.stop]
            start = self._header.offset + (numbers[run.start] * width + low) * item
            if whole:
                return self._location.read_into(target, start)
            scratch = np.empty((len(target), width if most > 1 else high - low), out.dtype)
            wanted = (len(target) - 1) * width + high - low
            self._location.read_into(scratch.reshape(-1)[:wanted], start)
            target[:] = scratch[:, picked]
            return None

        runs = [
            range(at, min(at + most, b)) for a, b in pairwise(breaks) for at in range(a, b, most)
        ]
        in_flight.each(read, runs, remote=not self._location.local)
        return out if out.dtype.isnative else out.byteswap(inplace=True).view(self.dtype)


def matrix(location: Location, array: str | None, memory: int) -> Source:
    choice.unnamed(location, array, vector=False)
    return NpySource(location, _header(location), ".npy file")


def vector(location: Location, array: str | None, length: int | None) -> tuple[Array, None]:
    choice.unnamed(location, array, vector=True)
    header = _header(location)
    choice.require_vector(location, header.shape, length)
    out = np.empty(math.prod(header.shape), header.dtype)
    location.read_into(out, header.offset)
    return out, None


def _header(location: Location) -> Header:
    with reading(location, "a .npy file"), location.open() as file:
        header = Header.read(file)
        header.check(location, file.seek(0, 2))
    return header
