"""Units of work on one window of a matrix.

A job is a small picklable value. It gives the same bits on whichever thread or worker runs it.
"""

from abc import ABC, abstractmethod
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from mpdist import _clock
from mpdist._arrays import Array, Indices, plain
from mpdist.errors import InputError
from mpdist.execution.reduction import JobResult, Patch
from mpdist.sources import dense
from mpdist.sources.cache import BlockCache
from mpdist.sources.packed.source import PackedSource
from mpdist.sources.products import Products, not_finite
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice

#: A pass has so many copies of its vectors, as they come and go. Beyond so many bytes of those, cached
#: blocks must make room.
_STACK_COPIES, _USUAL_BYTES = 4, 64 << 20
#: The bytes of lines that are read at once, where only their sum is wanted: few enough for the
#: processor's cache, or from a bucket enough for many requests.
_PIECE_BYTES, _REMOTE_PIECE_BYTES = 4 << 20, 32 << 20


class SourceMissingError(Exception):
    """A part of the matrix is not where the plan has it."""


@dataclass(frozen=True)
class Job(ABC):
    name: ClassVar[str]
    #: Whether it may be started again while a first attempt still runs.
    repeatable: ClassVar[bool] = True
    window: Window

    def run(self, source: Source, cache: BlockCache, *, alone: bool = False) -> JobResult:
        """Do the work. With `alone`, the source is this job's window and nothing else."""
        window = source.whole if alone else self.window
        with np.errstate(invalid="ignore", over="ignore"):
            result = self._compute(source, window, cache)
        if not all(patch is None or np.isfinite(patch.values).all() for patch in result):
            raise self._blame(source, window)
        return result

    @abstractmethod
    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult: ...

    def _blame(self, source: Products, window: Window) -> InputError:
        """Find the entry that made a result NaN or infinite. Even 0·NaN is NaN, so none hides."""
        if entry := source.blame(window):
            row, column = (
                self.window[a].start - window[a].start + entry[a] for a in (ROWS, COLUMNS)
            )
            return not_finite(row, column, entry.value)
        return InputError("a product with the matrix overflows float64; scale the data down")


@dataclass(frozen=True)
class Product(Job):
    """The window's share of the stacks Aᵀ·y and A·x. `x` and `y` cover the window `enclosing`."""

    name = "pass"
    x: Array
    y: Array
    enclosing: Window

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        rows, columns = (
            as_slice(a, b.start) for a, b in zip(self.window, self.enclosing, strict=True)
        )
        size = _STACK_COPIES * (len(self.x) + len(self.y)) * 8 * sum(self.enclosing.shape)
        with cache.making_room(size - _USUAL_BYTES) if size > _USUAL_BYTES else nullcontext():
            x, y = plain(self.x[:, columns]), plain(self.y[:, rows])
            ax, aty = source.product(window, x, y, cache)
        return (
            Patch(Window(range(len(aty)), self.window.columns), aty),
            Patch(Window(range(len(ax)), self.window.rows), ax),
        )


class Sample(NamedTuple):
    """Some lines of one axis, with a stack of weights to combine them by, or None to get them."""

    indices: Indices
    weights: Array | None = None
    #: Whether columns are wanted in the source's stored form.
    stored: bool = False


@dataclass(frozen=True)
class SampledLines(Job):
    """The window's share of a sample, whose indices count from the window's edge."""

    name = "lines"
    axis: Axis
    sample: Sample
    #: Which lines of the whole sample these are.
    positions: range

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        axis, weights = self.axis, self.sample.weights
        if weights is not None or self.sample.stored:  # These depend on the form of the block.
            source, window, cache = source.within_block(window, cache)
        indices, span = self.sample.indices + window[axis].start, window[1 - axis]
        if weights is None:
            read = source.stored_columns if self.sample.stored else partial(source.lines, axis)
            with _clock.reading() if source.costs.stored else nullcontext():
                rows, values = self.positions, read(indices, span, cache)
        elif source.combines(axis):
            rows, values = range(len(weights)), source.combine(axis, indices, plain(weights), span)
        else:
            rows, values = range(len(weights)), self._summed(source, indices, weights, span, cache)
        # Packed columns are whole, and have a length of their own.
        patch = Patch(
            Window(rows, range(start := self.window[1 - axis].start, start + values.shape[1])),
            values,
        )
        return (patch, None) if axis == ROWS else (None, patch)

    def _summed(
        self, source: Source, indices: Indices, weights: Array, span: range, cache: BlockCache
    ) -> Array:
        kind, out = dense.kernel_dtype(source.dtype), np.zeros((len(weights), len(span)))
        most = _REMOTE_PIECE_BYTES if source.costs.medium == "network" else _PIECE_BYTES
        size = max(1, most // (len(span) * kind.itemsize))
        for piece in (slice(start, start + size) for start in range(0, len(indices), size)):
            with _clock.reading() if source.costs.stored else nullcontext():
                lines = np.ascontiguousarray(
                    source.lines(self.axis, indices[piece], span, cache), kind
                )
            picks = np.arange(len(lines))
            dense.combine(lines, picks, plain(weights[:, piece]), range(len(span)), out)
        return out


@dataclass(frozen=True)
class CountMissing(Job):
    """The missing calls of one block. On a window that a pass has just read, it reads nothing."""

    name = "statistics"
    #: The columns of the block.
    columns: range

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        if window.columns.start not in self.columns:
            return (None,)
        source, window, _ = source.within_block(window, cache)
        assert isinstance(source, PackedSource)
        count = source.tally(window.columns)[0].sum()
        return (Patch(Window(range(1), range(1)), np.full((1, 1), count)),)
