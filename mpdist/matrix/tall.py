"""The Gram matrix of a tall matrix and a vector beside it.

Products take a fraction of the time of the reflections in `gram`, but square the condition number.
So whoever uses this asks how much rounding may have cost.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from mpdist._arrays import Array, Vector, aligned
from mpdist._jit import comparing_kernel, lean_kernel
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.sources import dense
from mpdist.sources.cache import BlockCache
from mpdist.sources.moments import Moments
from mpdist.sources.source import Source
from mpdist.sources.windows import ROWS, Window, aligned_spans, as_slice

#: Rows are widened to float64 so many at a time, which stay in the second-level cache.
STRIP = 256
#: The error of an entry of the Gram matrix, as a share of the product of its two columns' norms.
_ROUNDING = 2e-15
#: A pass takes the time of so many multiplications for each entry in memory.
_SPEED = 7
#: Without it, problems take about so many passes together, and the time of so many more each.
_PASSES, _PASSES_EACH = 6, 8
#: It needs so many times as many rows as columns, and so many rows, to be worth its own code path.
_TALLNESS, _FEWEST_ROWS = 8, 2000
#: Means are large from so many times the spread about them.
_LARGE_MEANS = 30


class Fitted(NamedTuple):
    """A vector to stand beside the matrix, and what each row counts for."""

    vector: Vector
    weights: Vector | None = None

    def cut(self, rows: range) -> "Fitted":
        own = as_slice(rows)
        return Fitted(self.vector[own], None if self.weights is None else self.weights[own])


def pays(engine: Engine, problems: int, count: int = 1) -> bool:
    """Whether so many problems are solved sooner from so many Gram matrices than from held columns."""
    (m, n), source = engine.source.shape, engine.source
    if not problems or m < max(_TALLNESS * n, _FEWEST_ROWS) or source.dtype.kind == "c":
        return False
    cost = source.costs.pass_cost
    if 8 * n * n * count * (6 + 3 * engine.thread_count()) > engine.capacity:
        return False
    if source.costs.band_cost(ROWS, source.costs.read_shape(ROWS)[0]) > 1 or not _fits(engine):
        return False
    return count * m * n * n / _SPEED <= _PASSES * cost + _PASSES_EACH * problems * min(cost, m * n)


def _fits(engine: Engine) -> bool:
    """Whether a thread can hold a band of whole rows."""
    source = engine.source
    size = source.costs.read_shape(ROWS)[0] * source.shape[1] * source.dtype.itemsize
    return 2 * size <= engine.thread_memory()


def strips(source: Source, window: Window, cache: BlockCache) -> Iterator[tuple[slice, Array]]:
    """The window's rows a few at a time, with their places in it."""
    for rows, band in source.row_bands(window, cache):
        band = band.astype(dense.kernel_dtype(band.dtype), copy=False)
        for own in aligned_spans(range(len(rows)), STRIP):
            strip = dense.frozen(band[as_slice(own)])
            yield as_slice(rows[as_slice(own)], window.rows.start), strip


class _Sums:
    """The products of the columns, the vector and 1 on a band of rows, from near their means."""

    def __init__(self, fitted: Fitted, n: int) -> None:
        self._vector, self._weights = fitted
        self._sums, self._origin = np.zeros((n + 2, n + 2)), np.zeros(n + 1)
        self._low, self._high = np.zeros(0), np.zeros(0)

    def add(self, strip: Array, own: slice, room: Vector) -> None:
        vector, roots, n = self._vector[own], np.ones(len(strip)), strip.shape[1]
        if self._weights is not None:
            if not (counting := self._weights[own] > 0).all():
                strip = dense.frozen(strip[counting])
            vector, roots = vector[counting], np.sqrt(self._weights[own][counting])
        if not (count := len(strip)):
            return
        if not len(self._low):
            self._origin = np.append(strip.mean(axis=0, dtype=float), vector.mean())
            self._low, self._high = strip[0].copy(), strip[0].copy()
        # Zeros pad each line to whole vectors of the processor.
        lines = room[: (n + 2) * (count + -count % 16)].reshape(n + 2, -1)
        _widen_range(strip, self._low, self._high)
        _transposed(strip, self._origin, roots, lines)
        lines[n, :count], lines[n + 1, :count] = (vector - self._origin[n]) * roots, roots
        lines[:, count:] = 0
        dense.cross(lines, lines, self._sums, lower=True)

    def result(self) -> tuple[Array, Array]:
        """The Gram matrix about the band's own means, and a summary of each column."""
        mass, lower = self._sums[-1, -1], np.tril(self._sums[:-1, :-1])
        if not mass:
            return lower, np.zeros((6, len(lower)))
        shift = self._sums[-1, :-1] / mass
        gram = lower + np.tril(lower, -1).T - mass * np.outer(shift, shift)
        vector = self._vector if self._weights is None else self._vector[self._weights > 0]
        extremes = np.append(self._low, vector.min()), np.append(self._high, vector.max())
        return gram, np.array(
            [np.full(len(lower), mass), self._origin, shift, lower.diagonal(), *extremes]
        )


@dataclass(frozen=True)
class _Products(Job):
    """On a window of whole rows, to which the vectors are cut. It gives two patches for each."""

    name = "gram"
    wanted: Sequence[Fitted]
    band: int

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        n, patches = window.shape[1], []
        each, room = [_Sums(fitted, n) for fitted in self.wanted], aligned(((n + 2) * STRIP,))
        for own, strip in strips(source, window, cache):
            for sums in each:
                sums.add(strip, own, room)
        for gram, summary in map(_Sums.result, each):
            place = range(self.band * len(summary), (self.band + 1) * len(summary))
            patches.append(Patch(Window(range(n + 1), range(n + 1)), gram))
            patches.append(Patch(Window(place, range(n + 1)), summary))
        return tuple(patches)


@comparing_kernel
def _widen_range(strip: Array, low: Array, high: Array) -> None:
    for i in range(len(strip)):
        for j in range(np.uint64(strip.shape[1])):
            entry = strip[i, j]
            low[j], high[j] = (
                entry if entry < low[j] else low[j],
                entry if entry > high[j] else high[j],
            )


@lean_kernel
def _transposed(strip: Array, origin: Vector, roots: Vector, lines: Array) -> None:
    for j in range(np.uint64(strip.shape[1])):
        shift = origin[j]
        for i in range(np.uint64(len(strip))):
            lines[j, i] = (strip[i, j] - shift) * roots[i]


class Gram:
    """Of the centred columns of [A vector]."""

    def __init__(self, fitted: Fitted, within: Array, summary: Array) -> None:
        """From the sum of the bands' own Gram matrices, and their summaries."""
        bands = summary.reshape(-1, 6, len(within))
        rows, origins, shifts, squares, low, high = bands[bands[:, 0, 0] > 0].transpose(1, 0, 2)
        self.fitted, m = fitted, float(rows[:, 0].sum())
        self._mass = m
        # The bands' means are compared before the large part that they share is added.
        low, high, shifts = low.min(axis=0), high.max(axis=0), origins - origins[0] + shifts
        shift = (rows * shifts).sum(axis=0) / m
        self.means, between = origins[0] + shift, np.sqrt(rows) * (shifts - shift)
        self._gram = (within + between.T @ between) * np.outer(high > low, high > low)
        #: The sizes on which rounding has acted.
        self._sizes = np.sqrt((squares + between**2).sum(axis=0)) * (high > low)
        each = np.full(len(within), m), self.means, self._gram.diagonal(), low, high
        self.moments = Moments(*(own[:-1].copy() for own in each))

    @cached_property
    def _factor(self) -> tuple[Array, Array, Vector]:
        """Cholesky's, with pivoting; the order of its columns; and the norms that they were given."""
        norms = np.sqrt(np.maximum(self._gram.diagonal(), 0))
        units = np.where(norms, norms, 1)
        scaled = self._gram / np.outer(units, units)
        factor, order, rank, _ = scipy.linalg.lapack.dpstrf(scaled, tol=_ROUNDING)
        return np.triu(factor[:rank]), order - 1, units

    def root(self, columns_centred: bool, vector_centred: bool) -> tuple[Array, Vector]:
        """A small matrix and vector with the same Gram matrix. Their last row is for the means."""
        factor, order, units = self._factor
        uncentred = np.append(np.full(len(units) - 1, not columns_centred), not vector_centred)
        last = np.sqrt(self._mass) * self.means * uncentred
        root = np.vstack([factor[:, np.argsort(order)] * units, last])
        return root[:, :-1], root[:, -1].copy()

    def weights(self, stack: Array, guesses: Array) -> Array:
        """For vectors over the root's rows: the `combinations` with the same products and norms.

        Each is a multiple of its guess where that fits to within rounding, as that has few nonzeros.
        """
        factor, order, units = self._factor
        weights, rank = np.zeros((len(stack), len(units) + 1)), len(factor)
        if rank:
            solved = scipy.linalg.solve_triangular(factor[:, :rank], stack[:, :-1].T)
            weights[:, order[:rank]] = solved.T / units[order[:rank]]
        images = (guesses * units)[:, order] @ factor.T
        for own, y, guess, image in zip(weights, stack[:, :-1], guesses, images, strict=True):
            scale = (y @ image) / (image @ image or 1.0)
            if (
                np.linalg.norm(y - scale * image)
                <= _ROUNDING * abs(scale) * np.abs(guess) @ self._sizes
            ):
                own[:-1] = scale * guess
        weights[:, -1] = stack[:, -1] / np.sqrt(self._mass)
        return weights

    def error_bounds(self, weights: Vector) -> Vector:
        """How far rounding may have moved each centred column's product with this combination."""
        return np.asarray(_ROUNDING * float(np.abs(weights) @ self._sizes) * self._sizes)

    def mean_square(self, weights: Vector, constant: float) -> float:
        """Of this combination of the uncentred columns, plus the constant."""
        spread = max(float(weights @ self._gram @ weights), 0.0) / self._mass
        return spread + float(self.means @ weights + constant) ** 2

    def has_large_means(self, weights: Vector) -> bool:
        """Whether their rounding moves this combination by a constant that matters."""
        sizes = np.abs(weights)
        return bool(
            sizes @ np.abs(self.means) > _LARGE_MEANS * sizes @ self._sizes / self._mass**0.5
        )


def grams(engine: Engine, wanted: Sequence[Fitted]) -> list[Gram]:
    """From one pass."""

    def job(index: int, jobs: int, window: Window) -> _Products:
        return _Products(window, [fitted.cut(window.rows) for fitted in wanted], index)

    sums = [patch.values for patch in engine.sum_over_bands(ROWS, job) if patch]
    return [Gram(*own) for own in zip(wanted, sums[::2], sums[1::2], strict=True)]
