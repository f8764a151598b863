"""Dask arrays."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse
from dask.array.utils import meta_from_array
from dask.base import compute
from distributed import futures_of

from mpdist import _checks
from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.sources.cache import BlockCache
from mpdist.sources.chunked import ChunkedSource, chunk_costs
from mpdist.sources.compressed import CompressedCosts, CompressedSource
from mpdist.sources.dense import kernel_dtype
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice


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
        costs = chunk_costs(self.shape, self.dtype, array.chunksize, None)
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


class SparseDaskSource(CompressedSource):
    """A lazy array of sparse blocks. It is taken to be as full throughout as its first block."""

    def __init__(self, array: Any) -> None:
        self._array, self.shape = array, _checks.matrix_shape(array.shape)
        self.dtype = kernel_dtype(array.dtype)
        axis = COLUMNS if array.numblocks[1] > array.numblocks[0] else ROWS
        first = array.blocks[0, 0].compute(scheduler="synchronous")
        each = max(1.0, first.nnz / max(1, math.prod(first.shape)) * self.shape[1 - axis])
        starts = (each * np.arange(self.shape[axis] + 1)).astype(np.int64)
        edges = np.unique(np.cumsum([0, *array.chunks[axis]]))
        self.costs = CompressedCosts.of(self.shape, {axis: starts}, edges, "memory", False)
        self.identity = _DaskIdentity("Dask array of sparse blocks", dask_array=array)

    def stretch(self, axis: Axis, span: range) -> Lines:
        edges = np.cumsum([0, *self._array.chunks[axis]])
        band = int(np.searchsorted(edges, span.start, "right")) - 1
        own = self._array.blocks[band] if axis == ROWS else self._array.blocks[:, band]
        blocks = compute(*own.to_delayed().ravel(), scheduler="synchronous")
        parts = [scipy.sparse.csr_array(one.tocsr()) for one in blocks]
        lines = scipy.sparse.hstack(
            [one if axis == ROWS else one.T for one in parts], "csr", self.dtype
        )
        if lines.shape != (edges[band + 1] - edges[band], self.shape[1 - axis]):
            raise InputError(
                "a block of the Dask array does not have the shape that its chunks state"
            )
        lines = lines[as_slice(span, int(edges[band]))]
        lines.sum_duplicates()
        return Lines.of(lines)


def open_dask(array: Any) -> Source:
    if futures := futures_of(array):
        return PersistedSource(array, futures[0].client)
    is_sparse = hasattr(meta_from_array(array), "tocsr") and array.dtype.kind in "biuf"
    return (
        SparseDaskSource(array)
        if is_sparse and not np.isnan(array.shape).any()
        else DaskSource(array)
    )
