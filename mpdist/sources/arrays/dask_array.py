"""Dask arrays."""

from typing import Any

import numpy as np
from dask.base import compute
from distributed import futures_of

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.sources.cache import BlockCache
from mpdist.sources.chunked import ChunkedSource
from mpdist.sources.windows import Window


class DaskSource(ChunkedSource):
    """A lazy array is a recipe, which each worker follows for its own blocks."""

    kind = "Dask array"
    reads_ahead = False

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise InputError("the Dask array's size is unknown; call compute_chunk_sizes() on it")
        self.shape = _checks.matrix_shape(array.shape)
        _checks.numeric_dtype("the matrix", array.dtype)
        self.dtype = array.dtype
        self._array = array
        self._scheduler: object = "synchronous"
        self.set_chunks(array.chunksize)

    def stamp(self) -> str:
        return str(self._array.name)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        block = self._array[rows, columns].compute(scheduler=self._scheduler)
        _checks.unmasked("the matrix", block)
        return np.asarray(block.todense() if hasattr(block, "todense") else block)


class PersistedSource(DaskSource):
    """A persisted array is already on a cluster, and is multiplied there by Dask itself."""

    kind = "persisted Dask array"
    portable = False
    caches_blocks = False

    def __init__(self, array: Any, client: object) -> None:
        super().__init__(array)
        self._scheduler = client
        self.grain = self.shape

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        A = self._array
        wanted = (
            A @ x.T if len(x) else x.reshape(0, self.shape[0]).T,
            y.conj() @ A if len(y) else None,
        )
        ax, aty = compute(*wanted, scheduler=self._scheduler)
        return ax.T, np.zeros((0, self.shape[1])) if aty is None else aty.conj()


def open_dask(array: Any) -> DaskSource:
    futures = futures_of(array)
    return PersistedSource(array, futures[0].client) if futures else DaskSource(array)
