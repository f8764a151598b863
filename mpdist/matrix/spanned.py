"""Vectors in the span of a tall matrix's columns, many from one pass."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector, plain
from mpdist._jit import lean_kernel
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix.tall import STRIP, Gram, strips
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source
from mpdist.sources.windows import ROWS, Window, aligned_spans, as_slice

#: Combinations are formed so many at a time.
_VECTORS = 32
#: The workers return so many bytes of vectors at a time.
_BATCH_BYTES = 32 << 20


class _Wanted(NamedTuple):
    """Combinations of the centred columns, the vector, and 1, on some rows."""

    vector: Vector
    means: Vector
    weights: Array
    #: On this process's threads, where they are to be written.
    out: Array | None


class _Former:
    def __init__(self, wanted: _Wanted) -> None:
        self._vector, self._means, used = (
            wanted.vector,
            plain(wanted.means),
            wanted.weights[:, :-2] != 0,
        )
        self.out = np.empty((len(used), len(self._vector))) if wanted.out is None else wanted.out
        # In the order of their first use, the early vectors of a path need only the first columns.
        firsts = np.where(used.any(axis=0), used.argmax(axis=0), len(used))
        self._picks = np.argsort(firsts, kind="stable")[: np.count_nonzero(firsts < len(used))]
        self._weights = np.ascontiguousarray(wanted.weights[:, [-1, -2, *self._picks]])
        self._rows = np.ones((STRIP, self._weights.shape[1]))
        self._batches = [
            (as_slice(some), 2 + np.count_nonzero(firsts < some.stop))
            for some in aligned_spans(range(len(used)), _VECTORS)
        ]

    def add(self, strip: Array, own: slice) -> None:
        part = self._rows[: len(strip)]
        _picked(strip, self._picks, self._means, part)
        part[:, 1] = self._vector[own] - self._means[-1]
        for some, count in self._batches:
            np.matmul(self._weights[some, :count], part[:, :count].T, out=self.out[some, own])


@dataclass(frozen=True)
class _Combinations(Job):
    name = "combinations"
    wanted: Sequence[_Wanted]

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        formers = list(map(_Former, self.wanted))
        for own, strip in strips(source, window, cache):
            for former in formers:
                former.add(strip, own)
        return tuple(
            Patch(Window(range(len(own.out)), window.rows), own.out) if asked.out is None else None
            for own, asked in zip(formers, self.wanted, strict=True)
        )


@lean_kernel
def _picked(strip: Array, picks: Indices, origin: Vector, out: Array) -> None:
    for i in range(len(strip)):
        row, line = strip[i], out[i][2:]
        for at in range(len(picks)):
            line[at] = row[np.uint64(picks[at])] - origin[np.uint64(picks[at])]


def combinations(engine: Engine, wanted: Sequence[tuple[Gram, Array]]) -> list[Array]:
    """For each stack of `Gram.weights`, the vectors over A's rows, times the rows' own weights."""
    m, remote = engine.source.shape[0], bool(engine.worker_slots())
    stacks = [np.empty((len(weights), m)) for _, weights in wanted]

    def job(index: int, jobs: int, window: Window) -> _Combinations:
        own = as_slice(window.rows)
        each = [
            _Wanted(gram.fitted.vector[own], gram.means, weights, None if remote else out[:, own])
            for (gram, weights), out in zip(wanted, stacks, strict=True)
        ]
        return _Combinations(window, each)

    grain = engine.band_grain(ROWS) * engine.thread_count()
    size = grain * max(1, _BATCH_BYTES // (8 * sum(map(len, stacks)) * grain)) if remote else m
    for rows in aligned_spans(range(m), size):
        for out, patch in zip(stacks, engine.sum_over_bands(ROWS, job, rows), strict=True):
            if patch:
                out[patch.window.slices] = patch.values
    for (gram, weights), out in zip(wanted, stacks, strict=True):
        for y, own in zip(out, weights, strict=True):
            if gram.has_large_means(own[:-1]):
                y += own[-1] - np.average(y, weights=gram.fitted.weights)
        if gram.fitted.weights is not None:
            out *= gram.fitted.weights
    return stacks
