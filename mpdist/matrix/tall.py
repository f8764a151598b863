"""The Gram matrix of a tall matrix and a vector beside it, and vectors in their span.

Products take a fraction of the time of the reflections in `gram`, but square the condition number.
So whoever uses this asks how much rounding may have cost.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg

from mpdist._arrays import Array, Indices, Vector, aligned_copy, plain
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
_STRIP = 256
#: Combinations are formed so many at a time.
_VECTORS = 32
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
#: The workers return so many bytes of vectors at a time.
_BATCH_BYTES = 32 << 20


def pays(engine: Engine, problems: int) -> bool:
    """Whether so many problems are solved sooner from the Gram matrix than from held columns."""
    (m, n), source = engine.source.shape, engine.source
    if not problems or m < max(_TALLNESS * n, _FEWEST_ROWS) or source.dtype.kind == "c":
        return False
    cost = source.costs.pass_cost
    if 8 * n * n * (6 + 3 * engine.thread_count()) > engine.capacity:
        return False
    if source.costs.band_cost(ROWS, source.costs.read_shape(ROWS)[0]) > 1 or not _fits(engine):
        return False
    return m * n * n / _SPEED <= _PASSES * cost + _PASSES_EACH * problems * min(cost, m * n)


def _fits(engine: Engine) -> bool:
    """Whether a thread can hold a band of whole rows."""
    source = engine.source
    size = source.costs.read_shape(ROWS)[0] * source.shape[1] * source.dtype.itemsize
    return 2 * size <= engine.thread_memory()


def _strips(source: Source, window: Window, cache: BlockCache) -> Iterator[tuple[slice, Array]]:
    """The window's rows a few at a time, with their places in it."""
    for rows, band in source.row_bands(window, cache):
        band = band.astype(dense.kernel_dtype(band.dtype), copy=False)
        for own in aligned_spans(range(len(rows)), _STRIP):
            strip = dense.frozen(band[as_slice(own)])
            yield as_slice(rows[as_slice(own)], window.rows.start), strip


@dataclass(frozen=True)
class _Products(Job):
    """On a window of whole rows, about its own means. `vector` is cut to it."""

    name = "gram"
    vector: Vector
    band: int

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        m, n = window.shape
        lines, sums = aligned_copy(np.ones((n + 2, _STRIP))), np.zeros((n + 2, n + 2))
        low, high, origin = np.zeros(0), np.zeros(0), None
        for own, strip in _strips(source, window, cache):
            if origin is None:  # Near the means, so that they leave nothing large to cancel.
                origin = np.append(strip.mean(axis=0, dtype=float), self.vector[own].mean())
                low, high = strip[0].copy(), strip[0].copy()
            lines = lines if len(strip) == lines.shape[1] else np.ones((n + 2, len(strip)))
            _widen_range(strip, low, high)
            _transposed(strip, origin, lines)
            lines[n] = self.vector[own] - origin[n]
            dense.cross(lines, lines, sums, lower=True)
        shift, lower = sums[-1, :-1] / m, np.tril(sums[:-1, :-1])
        gram = lower + np.tril(lower, -1).T - m * np.outer(shift, shift)
        assert origin is not None
        extremes = np.append(low, self.vector.min()), np.append(high, self.vector.max())
        summary = np.array([np.full(n + 1, m), origin, shift, lower.diagonal(), *extremes])
        place = range(self.band * len(summary), (self.band + 1) * len(summary))
        return (
            Patch(Window(range(n + 1), range(n + 1)), gram),
            Patch(Window(place, range(n + 1)), summary),
        )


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
def _transposed(strip: Array, origin: Vector, lines: Array) -> None:
    for j in range(np.uint64(strip.shape[1])):
        shift = origin[j]
        for i in range(np.uint64(len(strip))):
            lines[j, i] = strip[i, j] - shift


@dataclass(frozen=True)
class _Combinations(Job):
    """Of the centred columns, the vector, and 1. On this process's threads it writes into `out`."""

    name = "combinations"
    vector: Vector
    means: Vector
    weights: Array
    out: Array | None

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        (m, n), used = window.shape, self.weights[:, :-2] != 0
        out = np.empty((len(used), m)) if self.out is None else self.out
        # In the order of their first use, the early vectors of a path need only the first columns.
        firsts = np.where(used.any(axis=0), used.argmax(axis=0), len(used))
        picks = np.argsort(firsts, kind="stable")[: np.count_nonzero(firsts < len(used))]
        weights = np.ascontiguousarray(self.weights[:, [n + 1, n, *picks]])
        rows, means = np.ones((_STRIP, weights.shape[1])), plain(self.means)
        batches = [
            (as_slice(some), 2 + np.count_nonzero(firsts < some.stop))
            for some in aligned_spans(range(len(used)), _VECTORS)
        ]
        for own, strip in _strips(source, window, cache):
            part = rows[: len(strip)]
            _picked(strip, picks, means, part)
            part[:, 1] = self.vector[own] - means[n]
            for some, count in batches:
                np.matmul(weights[some, :count], part[:, :count].T, out=out[some, own])
        return (Patch(Window(range(len(out)), window.rows), out) if self.out is None else None,)


@lean_kernel
def _picked(strip: Array, picks: Indices, origin: Vector, out: Array) -> None:
    for i in range(len(strip)):
        row, line = strip[i], out[i][2:]
        for at in range(len(picks)):
            line[at] = row[np.uint64(picks[at])] - origin[np.uint64(picks[at])]


class Gram:
    """Of the centred columns of [A vector], from one pass."""

    def __init__(self, engine: Engine, vector: Vector) -> None:
        def job(index: int, jobs: int, window: Window) -> _Products:
            return _Products(window, vector[as_slice(window.rows)], index)

        self._engine, self.vector, (m, n) = engine, vector, engine.source.shape
        within, summary = (patch.values for patch in engine.sum_over_bands(ROWS, job) if patch)
        rows, origins, shifts, squares, low, high = summary.reshape(-1, 6, n + 1).transpose(1, 0, 2)
        # The bands' means are compared before the large part that they share is added.
        low, high, shifts = low.min(axis=0), high.max(axis=0), origins - origins[0] + shifts
        shift = (rows * shifts).sum(axis=0) / m
        self.means, between = origins[0] + shift, np.sqrt(rows) * (shifts - shift)
        self._gram = (within + between.T @ between) * np.outer(high > low, high > low)
        #: The sizes on which rounding has acted.
        self._sizes = np.sqrt((squares + between**2).sum(axis=0)) * (high > low)
        each = np.full(n + 1, float(m)), self.means, self._gram.diagonal(), low, high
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
        last = np.sqrt(len(self.vector)) * self.means * uncentred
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
        weights[:, -1] = stack[:, -1] / np.sqrt(len(self.vector))
        return weights

    def doubts(self, weights: Vector) -> Vector:
        """How far rounding may have moved each centred column's product with this combination."""
        return np.asarray(_ROUNDING * float(np.abs(weights) @ self._sizes) * self._sizes)

    def combinations(self, weights: Array) -> Array:
        """A stack of vectors over A's rows, from one pass, with no second copy of it."""
        engine, m = self._engine, len(self.vector)
        out, remote = np.empty((len(weights), m)), bool(engine.worker_slots())

        def job(index: int, jobs: int, window: Window) -> _Combinations:
            own = as_slice(window.rows)
            place = None if remote else out[:, own]
            return _Combinations(window, self.vector[own], self.means, weights, place)

        grain = engine.band_grain(ROWS) * engine.thread_count()
        size = grain * max(1, _BATCH_BYTES // (8 * len(weights) * grain)) if remote else m
        for rows in aligned_spans(range(m), size):
            if patch := engine.sum_over_bands(ROWS, job, rows)[0]:
                out[patch.window.slices] = patch.values
        for y, own in zip(out, weights, strict=True):
            # The rounding of large means has moved it by a constant.
            if (
                np.abs(own[:-1]) @ np.abs(self.means)
                > _LARGE_MEANS * np.abs(own[:-1]) @ self._sizes / m**0.5
            ):
                y += own[-1] - y.mean()
        return out
