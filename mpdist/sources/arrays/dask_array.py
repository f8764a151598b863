"""Dask arrays."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.base import compute
from distributed import futures_of

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.sources.cache import BlockCache
from mpdist.sources.chunked import ChunkCosts, ChunkedSource
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.windows import Window


@dataclass(frozen=True, eq=False, kw_only=True)
class _DaskIdentity(SourceIdentity):
    dask_array: Any

    def stamp(self) -> str:
        """Assigning to a Dask array gives it a new name."""
        return str(self.dask_array.name)


class DaskSource(ChunkedSource):
    """A lazy array is a recipe, which each worker follows for its own blocks."""

    def __init__(self, array: Any) -> None:
        if np.isnan(array.shape).any():
            raise InputError("the Dask array's size is unknown; call compute_chunk_sizes() on it")
        self.shape = _checks.matrix_shape(array.shape)
        _checks.numeric_dtype("the matrix", array.dtype)
        self.dtype = array.dtype
        self._array = array
        self._scheduler: object = "synchronous"
        costs = ChunkCosts.of(self.shape, self.dtype, array.chunksize, None)
        self.costs = replace(costs, read_ahead=0)
        self.identity = _DaskIdentity("Dask array", dask_array=array)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        block = self._array[rows, columns].compute(scheduler=self._scheduler)
        _checks.unmasked("the matrix", block)
        return np.asarray(block.todense() if hasattr(block, "todense") else block)


class PersistedSource(DaskSource):
    """A persisted array is already on a cluster, and is multiplied there by Dask itself."""

    def __init__(self, array: Any, client: object) -> None:
        super().__init__(array)
        self._scheduler = client
        self.costs = replace(self.costs, grain=self.shape, caches_blocks=False)
        self.identity = _DaskIdentity("persisted Dask array", portable=False, dask_array=array)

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
