"""The randomised preprocessing at the end of §4 of Juditsky, Kılınç Karzan and Nemirovski."""

import numpy as np
import scipy.fft

from mpdist._arrays import Array, Indices
from mpdist.sources.blocked import BlockCosts, BlockSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.products import not_finite
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, Axis, Window, aligned_spans, as_slice


class Rotation:
    """Random signs, then the cosine transform: orthogonal, and it spreads out any fixed vector."""

    def __init__(self, size: int, seed: int) -> None:
        self._signs = np.random.default_rng([seed, size]).choice([-1.0, 1.0], size)

    def __call__(self, vectors: Array) -> Array:
        return np.asarray(scipy.fft.dct(vectors * self._signs, norm="ortho", overwrite_x=True))

    def back(self, vectors: Array) -> Array:
        return np.asarray(scipy.fft.idct(vectors, norm="ortho") * self._signs)


class RotatedSource(BlockSource):
    """The rotated columns of another source. Only whole columns are cheap, so it is for copying."""

    def __init__(self, source: Source, rotation: Rotation, columns: int) -> None:
        self.shape, self.dtype = source.shape, np.dtype(np.float64)
        band = source.shape[0], columns
        self.costs = BlockCosts(self.shape, chunks=band, grain=band, block_shape=band)
        self.identity = SourceIdentity("preprocessed matrix", portable=source.identity.portable)
        self._source, self._rotation = source, rotation

    def read(self, window: Window) -> Array:
        picks = np.arange(window.columns.start, window.columns.stop)
        columns = self._source.lines(COLUMNS, picks, self.whole.rows, BlockCache(0))
        if not np.isfinite(columns).all():
            column, row = np.argwhere(~np.isfinite(columns))[0]
            raise not_finite(row, picks[column], columns[column, row])
        return self._rotation(columns)[:, as_slice(window.rows)].T

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        rows, columns = (as_slice(span), indices) if axis == COLUMNS else (indices, as_slice(span))
        bands = aligned_spans(self.whole.columns, self.block_shape[1])
        part = np.hstack([self.read(Window(self.whole.rows, band))[rows] for band in bands])
        return part[:, columns].T if axis == COLUMNS else part[:, columns]
