"""Sparse matrices that are read in bands of compressed rows or columns."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse

from mpdist import _clock
from mpdist._arrays import Array, Indices
from mpdist.sources import sparse_lines
from mpdist.sources.blocked import streamed
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs, LineSplit, Medium
from mpdist.sources.moments import Moments
from mpdist.sources.products import Entry
from mpdist.sources.source import Source
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice

#: A band has about so many entries, and a matrix at least so many bands, for equal shares.
BAND_ENTRIES, _FEWEST_BANDS = 1 << 21, 16
#: A stored entry takes the time of so many dense ones; a request that of so many stored entries.
_ENTRY_COST, _REQUEST_COST = 4.0, {"memory": 100, "disk": 2_000, "network": 20_000}
#: The sizes of columns that are not kept are judged by so many bands of rows.
_SAMPLED_BANDS = 3


def band_edges(starts: Indices, entries: int = BAND_ENTRIES) -> Indices:
    """Where lines with these pointers are cut into bands. A line counts as one entry more."""
    load = starts + np.arange(len(starts))
    size = max(1, min(entries, int(load[-1]) // _FEWEST_BANDS))
    cuts = np.searchsorted(load, np.arange(size, load[-1], size), "right") - 1
    return np.unique(np.concatenate([[0], cuts, [len(starts) - 1]]))


@dataclass(frozen=True, kw_only=True)
class CompressedCosts(Costs):
    """Entries are counted as their share of the stored ones, times m·n."""

    #: Where each line starts among the entries, for each axis whose lines are kept whole.
    starts: Mapping[Axis, Indices]
    #: The axis that passes read, and the first line of each of its bands.
    major: Axis
    edges: Indices
    #: Whether a line can be read without the rest of its band.
    by_lines: bool
    read_ahead: int

    @staticmethod
    def of(
        shape: tuple[int, int],
        starts: Mapping[Axis, Indices],
        edges: Indices,
        medium: Medium,
        by_lines: bool,
    ) -> "CompressedCosts":
        major, side = max(starts), 1 if by_lines else max(1, int(np.diff(edges).min()))
        grain = (side, shape[1]) if major == ROWS else (shape[0], side)
        return CompressedCosts(
            shape,
            medium=medium,
            grain=grain,
            caches_blocks=True,
            pass_penalty=_ENTRY_COST * max(1, int(starts[major][-1])) / math.prod(shape),
            starts=starts,
            major=major,
            edges=edges,
            by_lines=by_lines,
            read_ahead={"memory": 0, "disk": 2, "network": 4}[medium],
        )

    @property
    def stored_entries(self) -> int:
        return int(self.starts[self.major][-1])

    @property
    def most_tiles(self) -> int:
        """A job's result is a whole vector, however few its lines."""
        return min(len(self.edges) // 8, self.stored_entries // (128 * sum(self.shape)))

    def has_lines(self, axis: Axis) -> bool:
        return self.by_lines and axis in self.starts

    def bands_of(self, indices: Indices) -> tuple[Indices, Indices]:
        """Where the bands that hold these lines start, and where they stop."""
        bands = np.unique(np.searchsorted(self.edges, indices, "right"))
        return self.edges[bands - 1], self.edges[bands]

    def line_split(self, axis: Axis) -> LineSplit:
        return "lines" if self.has_lines(axis) else "windows"

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        if axis not in self.starts:
            return math.prod(self.shape) * bool(len(indices))
        first, stop = (indices, indices + 1) if self.by_lines else self.bands_of(indices)
        count = int((self.starts[axis][stop] - self.starts[axis][first]).sum())
        return count * math.prod(self.shape) // max(1, self.stored_entries)

    def line_requests(self, axis: Axis, indices: Indices) -> int:
        return len(indices) if self.has_lines(axis) else (len(self.edges) - 1) * bool(len(indices))

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        # Lines are handed out dense, which may take longer than reading them.
        filling = len(indices) * self.shape[1 - axis] / _ENTRY_COST
        asking = self.has_lines(axis) * len(indices) * _REQUEST_COST[self.medium]
        return super().line_cost(axis, indices) + (asking + filling / 10) / max(
            1, self.stored_entries
        )

    def read_shape(self, axis: Axis) -> tuple[int, int]:
        count = max(1, (1 << 22) // self.shape[1 - axis])
        return (count, self.shape[1]) if axis == ROWS else (self.shape[0], count)

    def band_cost(self, axis: Axis, lines: int) -> float:
        return 1.0 if axis in self.starts else math.ceil(self.shape[axis] / lines)


class CompressedSource(Source):
    """A subclass sets `shape`, `dtype`, `costs` and `identity`, and says how to read a `stretch`."""

    costs: CompressedCosts

    @abstractmethod
    def stretch(self, axis: Axis, span: range) -> Lines:
        """These whole lines, of an axis that is kept. No place comes twice in a line."""

    def _band(self, span: range, cache: BlockCache) -> Lines:
        major = self.costs.major
        key = Window.of(major, span, self.whole[1 - major])
        if (lines := cache.get(key)) is None:
            cache.offer(key, lines := self.stretch(major, span), lines.nbytes)
        return lines  # type: ignore[no-any-return]

    def spans(self, lines: range) -> list[range]:
        """These lines of the axis that passes read, in bands."""
        edges = self.costs.edges
        inner = edges[(edges > lines.start) & (edges < lines.stop)].tolist()
        return [range(*pair) for pair in pairwise([lines.start, *inner, lines.stop])]

    def bands(self, lines: range, cache: BlockCache) -> Iterator[tuple[range, Lines]]:
        spans, costs = self.spans(lines), self.costs
        return streamed(spans, lambda span: self._band(span, cache), costs.read_ahead, costs.stored)

    def _whole_lines(self, window: Window, x: Array, y: Array) -> tuple[Array, Array]:
        """The stacks for windows of whole lines, padded with zeros."""
        wanted = (x, COLUMNS), (y, ROWS)
        across, down = (
            v
            if axis == self.costs.major or v.shape[1] == self.shape[axis] or not len(v)
            else np.pad(v, [(0, 0), (window[axis].start, self.shape[axis] - window[axis].stop)])
            for v, axis in wanted
        )
        return across, down

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        major, (x, y) = self.costs.major, self._whole_lines(window, x, y)
        along, across = (x, y) if major == ROWS else (y, x)
        each = np.zeros((len(along), len(window[major])))
        summed = np.zeros((len(across), self.shape[1 - major]))
        along = np.ascontiguousarray(along)
        for span, lines in self.bands(window[major], cache):
            here = as_slice(span, window[major].start)
            own = np.zeros((len(along), len(span)))
            sparse_lines.multiply(lines, along, np.ascontiguousarray(across[:, here]), own, summed)
            each[:, here] = own
        summed = summed[:, as_slice(window[1 - major])]
        return (each, summed) if major == ROWS else (summed, each)

    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        major, found, nothing = self.costs.major, [], np.zeros((0, 0))
        aty = np.zeros((len(y), len(window.columns)))
        for span, lines in self.bands(window[major], cache):
            here, rows, columns = as_slice(span, window[major].start), slice(None), slice(None)
            if major == ROWS:
                part = lines.matrix(self.shape[1])[:, as_slice(window.columns)]
                lines, rows = Lines.of(part.tocsc()), here
            else:
                columns = here
                if len(window.rows) < self.shape[0]:
                    lines = Lines.of(lines.matrix(self.shape[0])[:, as_slice(window.rows)])
            own = np.zeros((len(y), len(lines.starts) - 1))
            sparse_lines.multiply(lines, np.ascontiguousarray(y[:, rows]), nothing, own, nothing)
            aty[:, columns] += own
            found.append(sparse_lines.moments(lines, weights[:, rows]))
            if major == ROWS and len(found) > 1:
                found = [found[0].merged(found[1])]
        return Moments(*np.concatenate(found, axis=-1)), aty

    def sparse_lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Any:
        costs, length, parts = self.costs, self.shape[1 - axis], []
        if axis not in costs.starts:
            for _, lines in self.bands(span, cache):
                parts.append(lines.matrix(self.shape[axis])[:, indices])
            return scipy.sparse.vstack(parts, format="csc").T
        for own in map(range, *costs.bands_of(indices)):
            first, last = np.searchsorted(indices, [own.start, own.stop])
            key = Window.of(axis, own, self.whole[1 - axis])
            if (band := cache.get(key) if axis == costs.major else None) is None:
                with _clock.reading():
                    band = self.stretch(axis, own)
            parts.append(band.picked(indices[first:last] - own.start))
        return self._joined(parts, length, span)

    def _joined(self, parts: list[Lines], length: int, span: range) -> Any:
        matrix = Lines.joined(parts, self.dtype).matrix(length)
        return matrix if len(span) == length else matrix[:, as_slice(span)]

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        return np.asarray(self.sparse_lines(axis, indices, span, cache).toarray())

    def read(self, window: Window) -> Array:
        lines = self.read_lines(self.costs.major, window)
        return lines if self.costs.major == ROWS else lines.T

    def combines(self, axis: Axis) -> bool:
        return True

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        out, nothing = np.zeros((len(weights), len(span))), np.zeros((0, 0))
        if (starts := self.costs.starts.get(axis)) is None:
            stacks = [np.zeros((0, len(span)))] * 2
            stacks[1 - axis] = np.zeros((len(weights), self.shape[axis]))
            stacks[1 - axis][:, indices] = weights
            window = Window.of(axis, self.whole[axis], span)
            return self.product(window, stacks[0], stacks[1], BlockCache(0))[1 - axis]
        sizes = np.cumsum(starts[indices + 1] - starts[indices])
        cuts = np.searchsorted(sizes, np.arange(BAND_ENTRIES, sizes[-1], BAND_ENTRIES))
        for first, stop in pairwise(np.unique([0, *cuts, len(indices)])):
            lines = Lines.of(self.sparse_lines(axis, indices[first:stop], span, BlockCache(0)))
            sparse_lines.multiply(lines, nothing, weights[:, first:stop].copy(), nothing, out)
        return out

    @property
    def is_sparse(self) -> bool:
        return True

    @cached_property
    def column_sizes(self) -> Array:
        if COLUMNS in self.costs.starts:
            return np.diff(self.costs.starts[COLUMNS])
        spans, counts = self.spans(self.whole.rows), np.zeros(self.shape[1])
        some = {
            spans[(2 * k + 1) * len(spans) // (2 * _SAMPLED_BANDS)] for k in range(_SAMPLED_BANDS)
        }
        for span in some:
            counts += np.bincount(self.stretch(ROWS, span).places, minlength=self.shape[1])
        return np.asarray(counts * self.shape[0] / sum(map(len, some)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "column_sizes"}

    def blame(self, window: Window) -> Entry | None:
        major = self.costs.major
        for span, lines in self.bands(window[major], BlockCache(0)):
            if len(bad := np.flatnonzero(~np.isfinite(lines.values))):
                line = span.start + int(np.searchsorted(lines.starts, bad[0], "right")) - 1
                cell = line, int(lines.places[bad[0]])
                return Entry(cell[major], cell[1 - major], lines.values[bad[0]])
        return None
