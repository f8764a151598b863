"""Randomly chosen rows of the orthonormal n×n DCT-II, in order of frequency."""

import math
from functools import cached_property

import numpy as np
import scipy.fft

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.generators.seeded import SeededGenerator
from mpdist.sources.windows import ROWS, Axis, Window, as_slice


class PartialDct(SeededGenerator):
    stream = 3

    def __init__(self, shape: tuple[int, int], seed: int, scale: float) -> None:
        if shape[0] > shape[1]:
            raise InputError(
                f"dct picks rows of a square matrix, so it cannot have more rows ({shape[0]}) "
                f"than columns ({shape[1]})"
            )
        super().__init__(shape, seed, scale)
        # One transform gives the whole product, or any combination of lines.
        self.costs = Costs(
            shape,
            grain=shape,
            pass_penalty=5 * math.log2(2 * shape[1]) / shape[0],
            line_penalties=(0, 0),
            line_overhead=0.5,
            line_splits=("windows", "windows"),
        )

    def __reduce__(self) -> tuple[object, ...]:
        return PartialDct, (self.shape, self.seed, self.scale)

    @cached_property
    def _frequencies(self) -> Indices:
        m, n = self.shape
        return np.sort(np.argsort(self.keys(ROWS, range(n)), kind="stable")[:m])

    @cached_property
    def _cosines(self) -> Array:
        """cos(πt/2n) for t below 4n, by its series: the maths library differs between platforms."""
        n = self.shape[1]
        angle = np.arange(n, -1, -1) * (math.pi / (2 * n))
        series = np.ones(n + 1)
        for order in range(24, 0, -2):
            series = 1 - series * angle * angle / (order * (order + 1))
        quarter = angle * series
        half = np.concatenate([quarter, -quarter[-2:0:-1]])
        return np.concatenate([half, -half])

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        spectrum = np.zeros((len(y), self.shape[1]))
        spectrum[:, self._frequencies] = y
        ax = scipy.fft.dct(x, norm="ortho")[:, self._frequencies]
        return self.scale * ax, self.scale * scipy.fft.idct(spectrum, norm="ortho")

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        stacks = [np.zeros((0, size)) for size in self.shape]
        stacks[axis] = np.zeros((len(weights), self.shape[axis]))
        stacks[axis][:, indices] = weights
        products = self.product(self.whole, stacks[1], stacks[0], BlockCache(0))
        return products[1 - axis][:, as_slice(span)]

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        n, along = self.shape[1], np.arange(span.start, span.stop)
        rows, columns = (indices[:, None], along) if axis == ROWS else (along, indices[:, None])
        frequency = self._frequencies[rows]
        amplitude = self.scale * np.sqrt(np.where(frequency == 0, 1, 2) / n)
        return np.asarray(amplitude * self._cosines[frequency * (2 * columns + 1) % (4 * n)])
