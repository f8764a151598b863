"""Units of work on one window of a matrix, and the sum of their results.

A job is a small picklable value. It gives the same bits on whichever thread or worker runs it.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import pairwise, zip_longest
from typing import ClassVar, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mpdist import _clock
from mpdist._arrays import Array, Indices, plain
from mpdist.errors import InputError
from mpdist.sources.base import COLUMNS, ROWS, Axis, Source, Window, cut, not_finite, panel_shape
from mpdist.sources.cache import BlockCache


class SourceMissingError(Exception):
    """A part of the matrix is not where the plan has it."""


class Piece(NamedTuple):
    """Values that belong at `window` of a larger array, which is zero elsewhere."""

    window: Window
    values: Array


#: What a job returns. Products and lines have a piece, or None, from the rows and one from the columns.
Partial: TypeAlias = tuple[Piece | None, ...]


#: The most results that one task, or the driver, sums. More are summed in a tree.
FAN_IN = 8

T = TypeVar("T")


def groups(items: Sequence[T]) -> list[Sequence[T]]:
    """One level of the tree."""
    return [items[start : start + FAN_IN] for start in range(0, len(items), FAN_IN)]


def add(partials: Sequence[Partial]) -> Partial:
    """The sum, in the order given."""
    return tuple(map(_add, zip_longest(*partials))) or (None, None)


def _add(maybe: Sequence[Piece | None]) -> Piece | None:
    parts = [piece for piece in maybe if piece is not None]
    if len(parts) <= 1:
        return parts[0] if parts else None
    rows, columns = (
        range(min(span.start for span in spans), max(span.stop for span in spans))
        for spans in zip(*(piece.window for piece in parts), strict=True)
    )
    if all(
        a.window.columns == b.window.columns and a.window.rows.stop == b.window.rows.start
        for a, b in pairwise(parts)
    ):
        return Piece(Window(rows, columns), np.concatenate([piece.values for piece in parts]))
    total = np.zeros((len(rows), len(columns)), parts[0].values.dtype)
    for window, values in parts:
        total[cut(window.rows, rows.start), cut(window.columns, columns.start)] += values
    return Piece(Window(rows, columns), total)


@dataclass(frozen=True)
class Job(ABC):
    name: ClassVar[str]
    #: Whether it may be started again while a first attempt still runs.
    repeatable: ClassVar[bool] = True
    window: Window

    def run(self, source: Source, cache: BlockCache, *, alone: bool = False) -> Partial:
        """Do the work. With `alone`, the source is this job's window and nothing else."""
        window = source.whole if alone else self.window
        with np.errstate(invalid="ignore", over="ignore"):
            partial = self._compute(source, window, cache)
        if not all(piece is None or np.isfinite(piece.values).all() for piece in partial):
            raise self._blame(source, window)
        return partial

    @abstractmethod
    def _compute(self, source: Source, window: Window, cache: BlockCache) -> Partial: ...

    def _blame(self, source: Source, window: Window) -> InputError:
        """Find the entry that made a result NaN or infinite. Even 0·NaN is NaN, so none hides."""
        for part in window.blocks(panel_shape(window.shape, 1 << 22)):
            block = source.read(part)
            if len(bad := np.argwhere(~np.isfinite(block))):
                row, column = (
                    self.window[axis].start + part[axis].start - window[axis].start + bad[0][axis]
                    for axis in (ROWS, COLUMNS)
                )
                return not_finite(row, column, block[tuple(bad[0])])
        return InputError("a product with the matrix overflows float64; scale the data down")


@dataclass(frozen=True)
class Product(Job):
    """The window's share of the stacks Aᵀ·y and A·x. `x` and `y` are cut to `frame`."""

    name = "pass"
    x: Array
    y: Array
    frame: Window

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> Partial:
        rows, columns = (cut(a, b.start) for a, b in zip(self.window, self.frame, strict=True))
        ax, aty = source.product(window, plain(self.x[:, columns]), plain(self.y[:, rows]), cache)
        return (
            Piece(Window(range(len(aty)), self.window.columns), aty),
            Piece(Window(range(len(ax)), self.window.rows), ax),
        )


class Sample(NamedTuple):
    """Some lines of one axis, with a stack of weights to combine them by, or None to get them."""

    indices: Indices
    weights: Array | None = None


@dataclass(frozen=True)
class Lines(Job):
    """The window's share of a sample, whose indices count from the window's edge."""

    name = "lines"
    axis: Axis
    sample: Sample
    #: Which lines of the whole sample these are.
    places: range

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> Partial:
        axis, weights = self.axis, self.sample.weights
        indices, span = self.sample.indices + window[axis].start, window[1 - axis]
        if weights is None:
            with _clock.reading() if source.location else nullcontext():
                rows, values = self.places, source.lines(axis, indices, span, cache)
        else:
            rows, values = range(len(weights)), source.combine(axis, indices, plain(weights), span)
        piece = Piece(Window(rows, self.window[1 - axis]), values)
        return (piece, None) if axis == ROWS else (None, piece)
