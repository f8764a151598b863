"""Reading a remote array whose chunks are only compressed, each straight into its place.

zarr decodes a chunk into new memory and copies it from there. On a Dask worker, whose allocator hands
each large buffer back to the system, getting that memory takes about as long as decoding.
"""

import math
from collections.abc import Iterator
from itertools import pairwise, product
from typing import Any, NamedTuple, Self

import numcodecs
import numpy as np
import zarr

from mpdist._arrays import Array, Indices
from mpdist.sources.formats.zarr.encoding import chunk_key, codec_names, is_swapped
from mpdist.sources.formats.zarr.guards import CheckedBlosc
from mpdist.sources.formats.zarr.store import LocationStore
from mpdist.sources.windows import aligned_spans, as_slice
from mpdist.storage import in_flight

#: None of them needs its settings to decode.
_COMPRESSORS = {
    "blosc": CheckedBlosc,
    "gzip": numcodecs.GZip,
    "lz4": numcodecs.LZ4,
    "zlib": numcodecs.Zlib,
    "zstd": numcodecs.Zstd,
}
#: A decoder does not tell how much it wrote. If it overwrites this in the last byte, it wrote all.
_MARK = 0xA5
#: A few lines may cross many large chunks. Only so many bytes of them are read at a time.
_AT_ONCE = 128 << 20


class _Piece(NamedTuple):
    """What is wanted of one chunk along one axis."""

    chunk: int
    within: slice | Indices
    target: slice


def _pieces(indices: range | Indices, side: int) -> Iterator[_Piece]:
    if isinstance(indices, range) and indices.step == 1:
        for span in aligned_spans(indices, side):
            chunk = span.start // side
            yield _Piece(chunk, as_slice(span, chunk * side), as_slice(span, indices.start))
        return
    chunks, offsets = np.divmod(indices, side)
    edges = np.flatnonzero(np.diff(chunks, prepend=-1, append=-1))
    for start, stop in pairwise(edges.tolist()):
        own = offsets[start:stop]
        within = slice(own[0], own[-1] + 1) if (np.diff(own) == 1).all() else own
        yield _Piece(int(chunks[start]), within, slice(start, stop))


class PlainChunks:
    def __init__(self, array: "zarr.Array[Any]", store: LocationStore, compressor: Any) -> None:
        self._array, self._store, self._compressor = array, store, compressor
        self._order: Any = getattr(array.metadata, "order", "C")

    @classmethod
    def of(cls, array: "zarr.Array[Any]") -> Self | None:
        """None where zarr is needed: for filters, shards, checksums and swapped bytes."""
        store, names = array.store, [own for own in codec_names(array) if own != "bytes"]
        if not isinstance(store, LocationStore) or store.location.local or is_swapped(array):
            return None
        if len(names) > 1 or not _COMPRESSORS.keys() >= set(names):
            return None
        return cls(array, store, _COMPRESSORS[names[0]]() if names else None)

    def __getitem__(self, selection: tuple[slice | Indices, ...]) -> Array:
        """At most one axis is selected by an array."""
        array = self._array
        wanted = [
            range(size)[own] if isinstance(own, slice) else own
            for own, size in zip(selection, array.shape, strict=True)
        ]
        out = np.empty(list(map(len, wanted)), array.dtype, self._order)
        if not out.size:
            return out
        boxes = list(product(*map(_pieces, wanted, array.chunks)))
        step = max(1, _AT_ONCE // (math.prod(array.chunks) * out.itemsize))
        for start in range(0, len(boxes), step):
            in_flight.each(lambda box: self._fill(out, box), boxes[start : start + step])
        return out

    def _fill(self, out: Array, box: tuple[_Piece, ...]) -> None:
        array = self._array
        place, within, target = zip(*box, strict=True)
        part = out[target]
        if (data := self._store.fetch(chunk_key(array, place))) is None:
            part[...] = 0 if array.fill_value is None else array.fill_value
            return
        is_whole = part.shape == array.chunks and all(isinstance(own, slice) for own in within)
        if is_whole and part.flags[self._order]:
            self._decode(data, part)
        else:
            self._decode(data, chunk := np.empty(array.chunks, array.dtype, self._order))
            part[...] = chunk[within]

    def _decode(self, data: Any, chunk: Array) -> None:
        flat = chunk.reshape(-1, order=self._order).view(np.uint8)
        if self._compressor is not None:
            flat[-1] = _MARK
            self._compressor.decode(data, flat)
            if flat[-1] != _MARK:
                return
            data = self._compressor.decode(data)
        if len(data) != len(flat):
            raise ValueError(f"a chunk holds {len(data)} bytes, where {len(flat)} are expected")
        flat[:] = np.frombuffer(data, np.uint8)
