"""Some rows of a source, in any order, and some of its columns, in their own. Nothing is copied."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xxhash

from mpdist import _checks
from mpdist._arrays import Array, Indices, wide
from mpdist.sources import dense
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.blocked import BlockSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.compressed import CompressedCosts, CompressedSource, band_edges
from mpdist.sources.costs import Costs, LineSplit
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.moments import Moments
from mpdist.sources.packed import codes
from mpdist.sources.packed.source import PackedSource, packed_costs
from mpdist.sources.source import InMemorySource, Source, split_columns
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.stacked import Stack
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice
from mpdist.storage.location import Location

#: Entries are picked out of tiles of this shape, which stay in cache.
_TILE = 512, 512

Picks = tuple[Indices, Indices]


def subset(source: Source, rows: Indices | None, columns: Indices | None) -> Source:
    """None stands for all. A sparse matrix in memory is quicker as a copy."""
    names, labels = source.identity.names.picked(rows, columns), source.identity.labels
    down, across = (
        np.arange(size) if own is None else own
        for size, own in zip(source.shape, (rows, columns), strict=True)
    )
    _checks.matrix_shape((len(down), len(across)))
    place = source.identity.place_of_row
    found: Source
    if isinstance(source, Stack):
        blocks = split_columns(source.column_blocks, across)
        found = Stack([subset(block.source, down, own) for block, _, own in blocks])
    elif isinstance(source, SparseSource):
        found = source.picked(down, across)
    elif isinstance(source, CompressedSource):
        found = SparseSubset(source, (down, across))
    elif isinstance(source, PackedSource):
        found = PackedSubset(source, (down, across))
    elif isinstance(source, Subset):
        found = Subset(source.inner, (source.picks[ROWS][down], source.picks[COLUMNS][across]))
    else:
        found = Subset(source, (down, across))
    found.identity = replace(
        found.identity,
        form=source.identity.form,
        loaded_from=source.identity.loaded_from,
        names=names,
        labels=None if labels is None else labels[down],
        place_of_row=place and partial(_place_of_row, place, down),
    )
    return found


def _place_of_row(inner: Callable[[int], str], rows: Indices, row: int) -> str:
    return inner(int(rows[row]))


def _is_ordered(picks: Indices) -> bool:
    return bool((np.diff(picks) >= 0).all())


@dataclass(frozen=True, kw_only=True)
class _SubsetCosts(Costs):
    inner: Costs
    picks: Picks

    @property
    def pass_cost(self) -> float:
        return self.inner.pass_cost

    def _own(self, axis: Axis, indices: Indices) -> Indices:
        return np.unique(self.picks[axis][indices])

    def line_split(self, axis: Axis) -> LineSplit:
        return self.inner.line_split(axis)

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        entries = self.inner.line_entries(axis, self._own(axis, indices))
        across = entries * self.shape[1 - axis] // self.inner.shape[1 - axis]
        return (
            across
            if self.line_cost(axis, indices) == math.inf
            else min(across, math.prod(self.shape))
        )

    def line_requests(self, axis: Axis, indices: Indices) -> int:
        return self.inner.line_requests(axis, self._own(axis, indices))

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        return self.inner.line_cost(axis, self._own(axis, indices))

    def read_shape(self, axis: Axis) -> tuple[int, int]:
        return self.inner.read_shape(axis)

    def band_cost(self, axis: Axis, lines: int) -> float:
        if self.stored and not _is_ordered(self.picks[axis]):
            return max(1.0, min(self.shape[axis] / lines, self.inner.read_shape(axis)[axis]))
        return self.inner.band_cost(axis, lines)


@dataclass(frozen=True, eq=False, kw_only=True)
class _SubsetIdentity(SourceIdentity):
    inner: SourceIdentity
    digest: str

    @property
    def places(self) -> list[Location]:
        return self.inner.places

    @property
    def views(self) -> tuple[str, ...]:
        return *self.inner.views, self.digest

    def stamp(self) -> str:
        return self.inner.stamp()

    @property
    def opened_stamp(self) -> str:
        return self.inner.opened_stamp

    def fingerprint(self) -> str | None:
        return (whole := self.inner.fingerprint()) and f"{whole} {self.digest}"


def _identity(own: SourceIdentity, picks: Picks) -> SourceIdentity:
    return _SubsetIdentity(
        f"part of a {own.kind}",
        own.location,
        portable=own.portable,
        self_contained=own.self_contained,
        borrowed=own.borrowed,
        inner=own,
        digest=xxhash.xxh3_64_hexdigest(np.concatenate([list(map(len, picks)), *picks]).tobytes()),
    )


class SparseSubset(CompressedSource):
    """Its lines count for all the entries that are read with them."""

    def __init__(self, inner: CompressedSource, picks: Picks) -> None:
        self._inner, self._picks, self.dtype, costs = inner, picks, inner.dtype, inner.costs
        self.shape = len(picks[ROWS]), len(picks[COLUMNS])
        starts = {
            a: np.append(0, np.cumsum(np.diff(own)[picks[a]])) for a, own in costs.starts.items()
        }
        edges = band_edges(starts[costs.major])
        if _is_ordered(picks[costs.major]):
            edges = np.unique(np.searchsorted(picks[costs.major], costs.edges))
        self.costs = CompressedCosts.of(self.shape, starts, edges, costs.medium, costs.by_lines)
        self.identity = _identity(inner.identity, picks)

    def _whole(self, axis: Axis, indices: Indices) -> Any:
        distinct, back = np.unique(self._picks[axis][indices], return_inverse=True)
        lines = self._inner.sparse_lines(axis, distinct, self._inner.whole[1 - axis], BlockCache(0))
        return lines[back][:, self._picks[1 - axis]]

    def stretch(self, axis: Axis, span: range) -> Lines:
        return Lines.of(self._whole(axis, np.arange(span.start, span.stop)))

    def sparse_lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Any:
        if not self.costs.has_lines(axis):
            return super().sparse_lines(axis, indices, span, cache)
        return self._whole(axis, indices)[:, as_slice(span)]


class PackedSubset(PackedSource):
    """Its columns are packed anew as they are read, and keep their fills."""

    def __init__(self, inner: PackedSource, picks: Picks) -> None:
        self.inner, self.picks, self._runs = inner, picks, codes.runs(picks[ROWS])
        self.shape, self.is_counted = (len(picks[ROWS]), len(picks[COLUMNS])), inner.is_counted
        apart = inner.costs.line_split(COLUMNS) == "lines"
        together = 1 if apart else inner.costs.chunks[COLUMNS]
        self.costs = packed_costs(self.shape, inner.costs.medium, together)
        self.identity = _identity(inner.identity, picks)

    def is_same(self, other: Source) -> bool:
        return isinstance(other, PackedSubset) and _are_same(self, other)

    def _read(self, indices: Indices) -> Array:
        inner, wanted = self.inner, self.picks[COLUMNS][indices]
        out = np.empty((len(indices), self.stored_length), codes.WORD)
        for here, words in inner.batches(wanted, BlockCache(0)):
            out[here] = codes.picked(words, self._runs)
        return out


def _are_same(one: "Subset | PackedSubset", other: "Subset | PackedSubset") -> bool:
    return all(map(np.array_equal, one.picks, other.picks)) and one.inner.is_same(other.inner)


class Subset(Source):
    def __init__(self, inner: Source, picks: Picks) -> None:
        self.inner, self.picks, self.dtype = inner, picks, inner.dtype
        self.shape, costs = (len(picks[ROWS]), len(picks[COLUMNS])), inner.costs
        self.costs = _SubsetCosts(
            self.shape,
            medium=costs.medium,
            chunks=(
                min(costs.chunks[ROWS], self.shape[ROWS]),
                min(costs.chunks[COLUMNS], self.shape[COLUMNS]),
            ),
            grain=(self._grain(ROWS), self._grain(COLUMNS)),
            caches_blocks=costs.caches_blocks,
            inner=costs,
            picks=picks,
        )
        self.identity = _identity(inner.identity, picks)

    def _grain(self, axis: Axis) -> int:
        """Lines out of order are not divided among threads, which would each read all the chunks."""
        count, grain, size = self.shape[axis], self.inner.costs.grain[axis], self.inner.shape[axis]
        apart = _is_ordered(self.picks[axis]) or isinstance(self.inner, InMemorySource)
        return max(1, count * grain // size) if apart and grain < size else count

    def is_same(self, other: Source) -> bool:
        return isinstance(other, Subset) and _are_same(self, other)

    def _cover(self, axis: Axis, span: range) -> tuple[range, Indices]:
        """The inner span that holds these lines, in whole grains, and where they are in it."""
        own, grain = self.picks[axis][as_slice(span)], self.inner.costs.grain[axis]
        start = int(own.min()) // grain * grain
        stop = min((int(own.max()) // grain + 1) * grain, self.inner.shape[axis])
        return range(start, stop), own - start

    def _blocks(
        self, window: Window, order: Indices, cache: BlockCache
    ) -> Iterator[tuple[Window, Array]]:
        """With the window's rows in this order, which is the inner one. Other entries may be NaN."""
        assert isinstance(self.inner, BlockSource)
        wanted = (
            self.picks[ROWS][as_slice(window.rows)][order],
            self.picks[COLUMNS][as_slice(window.columns)],
        )
        cover = Window(self._cover(ROWS, window.rows)[0], self._cover(COLUMNS, window.columns)[0])
        for part, block in self.inner.blocks(cover, cache):
            for tile in part.blocks(_TILE):
                spans = [
                    range(*np.searchsorted(own, [s.start, s.stop]))
                    for own, s in zip(wanted, tile, strict=True)
                ]
                if all(spans):
                    picked = block[
                        as_slice(tile.rows, part.rows.start),
                        as_slice(tile.columns, part.columns.start),
                    ]
                    rows, columns = (
                        own[as_slice(s)] - t.start
                        for own, s, t in zip(wanted, spans, tile, strict=True)
                    )
                    picked = picked if len(columns) == picked.shape[1] else picked[:, columns]
                    yield (
                        Window(*(w[as_slice(s)] for w, s in zip(window, spans, strict=True))),
                        picked[rows],
                    )

    def _order(self, window: Window) -> Indices:
        return np.argsort(self.picks[ROWS][as_slice(window.rows)], kind="stable")

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        if not isinstance(self.inner, BlockSource):
            return self._padded_product(window, x, y, cache)
        order, kind = self._order(window), wide(self.dtype)
        ax, aty = (
            np.zeros((len(x), len(order)), kind),
            np.zeros((len(y), len(window.columns)), kind),
        )
        y = y[:, order]
        for part, block in self._blocks(window, order, cache):
            rows, columns = (as_slice(a, b.start) for a, b in zip(part, window, strict=True))
            dense.multiply(block, x[:, columns], y[:, rows], ax[:, rows], aty[:, columns])
        return ax[:, np.argsort(order)], aty

    def _padded_product(
        self, window: Window, x: Array, y: Array, cache: BlockCache
    ) -> tuple[Array, Array]:
        """A generator or an operator is quickest at its own products."""
        (down, rows), (across, columns) = (
            self._cover(ROWS, window.rows),
            self._cover(COLUMNS, window.columns),
        )
        whole_x, whole_y = (
            np.zeros((len(x), len(across)), x.dtype),
            np.zeros((len(y), len(down)), y.dtype),
        )
        whole_x[:, columns] = x
        np.add.at(whole_y.T, rows, y.T)
        ax, aty = self.inner.product(Window(down, across), whole_x, whole_y, cache)
        return ax[:, rows], aty[:, columns]

    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        if not isinstance(self.inner, BlockSource):
            return super().moments(window, y, weights, cache)
        order = self._order(window)
        return Moments.of_blocks(
            window, self._blocks(window, order, cache), y[:, order], weights[:, order]
        )

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        distinct, back = np.unique(self.picks[axis][indices], return_inverse=True)
        cover, places = self._cover(COLUMNS if axis == ROWS else ROWS, span)
        return self.inner.lines(axis, distinct, cover, cache)[back].take(places, axis=1)

    @property
    def stored_form(self) -> tuple[np.dtype[Any], float]:
        return self.inner.stored_form

    def stored_columns(self, indices: Indices, span: range, cache: BlockCache) -> Array:
        cover, places = self._cover(ROWS, span)
        return self.inner.stored_columns(self.picks[COLUMNS][indices], cover, cache).take(
            places, axis=1
        )
