"""Sources side by side, whose rows are in one order. Each block keeps its form."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import accumulate
from typing import get_args

import numpy as np

from mpdist._arrays import Array, Indices, joined, parts, plain, wide
from mpdist.sources.cache import BlockCache, CacheSection
from mpdist.sources.costs import Costs, LineSplit, Medium
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.moments import Moments
from mpdist.sources.names import NO_NAMES, NO_VARIANT, Names, Variant
from mpdist.sources.products import Entry
from mpdist.sources.source import ColumnBlock, Source, split_columns
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice
from mpdist.storage.location import Location


@dataclass(frozen=True, kw_only=True)
class _StackCosts(Costs):
    blocks: Sequence[ColumnBlock]

    @property
    def _each(self) -> list[Costs]:
        return [block.source.costs for block in self.blocks]

    def _shares(self, axis: Axis, indices: Indices) -> list[tuple[Costs, Indices]]:
        """The blocks that these lines touch, and their numbers there."""
        if axis == ROWS:
            return [(own, indices) for own in self._each if len(indices)]
        return [(block.source.costs, own) for block, _, own in split_columns(self.blocks, indices)]

    @property
    def pass_cost(self) -> float:
        return sum(own.pass_cost for own in self._each)

    def line_split(self, axis: Axis) -> LineSplit:
        splits = {own.line_split(axis) for own in self._each}
        return "windows" if "windows" in splits else "spans" if "spans" in splits else "lines"

    def line_entries(self, axis: Axis, indices: Indices) -> int:
        return sum(costs.line_entries(axis, own) for costs, own in self._shares(axis, indices))

    def line_requests(self, axis: Axis, indices: Indices) -> int:
        return sum(costs.line_requests(axis, own) for costs, own in self._shares(axis, indices))

    @cached_property
    def _has_lines(self) -> bool:
        """An operator has none, and then neither has the stack."""
        return all(own.line_cost(COLUMNS, np.zeros(1, np.int64)) < math.inf for own in self._each)

    def line_cost(self, axis: Axis, indices: Indices) -> float:
        if len(indices) and not self._has_lines:
            return math.inf
        shares = self._shares(axis, indices)
        time = sum(costs.line_cost(axis, own) * costs.pass_cost for costs, own in shares)
        return time / max(1.0, self.pass_cost)

    def read_shape(self, axis: Axis) -> tuple[int, int]:
        heights, widths = zip(*(own.read_shape(axis) for own in self._each), strict=True)
        return max(heights), max(widths)

    def band_cost(self, axis: Axis, lines: int) -> float:
        return max(own.band_cost(axis, lines) for own in self._each)


@dataclass(frozen=True, eq=False, kw_only=True)
class StackIdentity(SourceIdentity):
    blocks: tuple[SourceIdentity, ...]
    #: The matrices that were joined, and their shapes, before their rows were matched. Joining them
    #: again gives the same stack. A view of a stack has none.
    given: tuple[tuple[SourceIdentity, tuple[int, int]], ...] = ()

    @property
    def places(self) -> list[Location]:
        return [place for own in self.blocks for place in own.places]

    @property
    def opaque(self) -> bool:
        return any(own.opaque for own in self.blocks)

    def stamp(self) -> str:
        return " ".join(own.stamp() for own in self.blocks)

    @property
    def opened_stamp(self) -> str:
        return " ".join(own.opened_stamp for own in self.blocks)

    def fingerprint(self) -> str | None:
        each = [own.fingerprint() for own in self.blocks]
        return " | ".join(filter(None, each)) if all(each) else None


class Stack(Source):
    """Jobs divide each of its `column_blocks` as they would divide that block alone."""

    identity: StackIdentity

    def __init__(self, sources: Sequence[Source], rows: Names = NO_NAMES) -> None:
        """`rows` has the names of the rows. No source is itself a stack."""
        stops = accumulate(own.shape[1] for own in sources)
        self._blocks = blocks = [
            ColumnBlock(number, range(stop - own.shape[1], stop), own)
            for number, (own, stop) in enumerate(zip(sources, stops, strict=True))
        ]
        self.shape = m, n = sources[0].shape[0], blocks[-1].columns.stop
        self.dtype = np.result_type(*(own.dtype for own in sources))
        costs, each = [own.costs for own in sources], tuple(own.identity for own in sources)
        self.costs = _StackCosts(
            self.shape,
            medium=max((own.medium for own in costs), key=get_args(Medium).index),
            chunks=(max(own.chunks[ROWS] for own in costs), 1),
            grain=(min(m, math.lcm(*(own.grain[ROWS] for own in costs))), n),
            caches_blocks=any(own.caches_blocks for own in costs),
            blocks=blocks,
        )
        columns, variants = partial(_column_names, blocks), partial(_variants, blocks)
        self.identity = StackIdentity(
            f"stack of {len(blocks)} blocks",
            loaded_from=tuple(place for own in each for place in own.loaded_from),
            labels=next((own.labels for own in each if own.labels is not None), None),
            names=replace(rows, read_columns=columns, variants=variants, libsvm_base=None),
            rounding=max(own.rounding for own in each),
            # A block in memory travels to the workers with the stack.
            portable=all(own.portable or own.self_contained for own in each),
            self_contained=all(own.self_contained for own in each),
            borrowed=any(own.borrowed for own in each),
            blocks=each,
        )

    @property
    def column_blocks(self) -> Sequence[ColumnBlock]:
        return self._blocks

    @property
    def chunk_bytes(self) -> int:
        return max(block.source.chunk_bytes for block in self._blocks)

    def is_same(self, other: Source) -> bool:
        ours, theirs = self._blocks, other.column_blocks
        return len(ours) == len(theirs) and all(
            a.source.is_same(b.source) for a, b in zip(ours, theirs, strict=True)
        )

    def _parts(self, window: Window) -> Iterator[tuple[ColumnBlock, Window, slice]]:
        """Each block that the window meets, its part of it, and where that lies in the window."""
        for block in self._blocks:
            first, stop = block.columns.start, min(block.columns.stop, window.columns.stop)
            if span := range(max(first, window.columns.start), stop):
                own = Window(window.rows, range(span.start - first, stop - first))
                yield block, own, as_slice(span, window.columns.start)

    def within_block(self, window: Window, cache: BlockCache) -> tuple[Source, Window, BlockCache]:
        ((block, own, _),) = self._parts(window)
        return block.source, own, self.cache_of(block, cache)

    def cache_of(self, block: ColumnBlock, cache: BlockCache) -> BlockCache:
        return CacheSection(cache, block.number)

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        ax = np.zeros((len(x), len(window.rows)), wide(self.dtype))
        aty = np.zeros((len(y), len(window.columns)), wide(self.dtype))
        for block, own, here in self._parts(window):
            stacks, section = (plain(x[:, here]), y), self.cache_of(block, cache)
            if self.dtype.kind == "c" and block.source.dtype.kind != "c":
                real = parts(stacks[0]), parts(y)
                of_x, of_y = map(joined, block.source.product(own, *real, section))
            else:
                of_x, of_y = block.source.product(own, *stacks, section)
            ax += of_x
            aty[:, here] = of_y
        return ax, aty

    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        found = [
            block.source.moments(own, y, weights, self.cache_of(block, cache))
            for block, own, _ in self._parts(window)
        ]
        moments, aty = zip(*found, strict=True)
        return Moments(*np.concatenate(moments, axis=-1)), np.hstack(aty)

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        out = np.empty((len(indices), len(span)), self.dtype)
        if axis == COLUMNS:
            for block, here, some in split_columns(self._blocks, indices):
                out[here] = block.source.lines(axis, some, span, self.cache_of(block, cache))
            return out
        for block, own, here in self._parts(Window(self.whole.rows, span)):
            section = self.cache_of(block, cache)
            out[:, here] = block.source.lines(axis, indices, own.columns, section)
        return out

    def read(self, window: Window) -> Array:
        return self.read_lines(ROWS, window)

    def read_lines(self, axis: Axis, window: Window) -> Array:
        each = [block.source.read_lines(axis, own) for block, own, _ in self._parts(window)]
        return np.concatenate(each, axis=1 - axis, dtype=self.dtype)

    def combines(self, axis: Axis) -> bool:
        """The job that combines lines lies within one block, and asks that block."""
        return any(block.source.combines(axis) for block in self._blocks)

    def blame(self, window: Window) -> Entry | None:
        for block, own, _ in self._parts(window):
            if entry := block.source.blame(own):
                return entry._replace(column=block.columns[entry.column])
        return None


def _column_names(blocks: Sequence[ColumnBlock]) -> list[str] | None:
    """Beside names or genotypes, column 7 of a block 2 that has no names is called `block2[7]`."""
    sources = [block.source for block in blocks]
    if not any(own.identity.names.columns or own.form == "packed" for own in sources):
        return None
    return [
        name
        for k, own in enumerate(sources)
        for name in own.identity.names.columns or (f"block{k}[{j}]" for j in range(own.shape[1]))
    ]


def unnamed_widths(names: Sequence[str]) -> Counter[str]:
    """From the column names of a stack: the width of each block that has no names of its own."""
    blocks = (name.partition("[")[0] for name in names if name.endswith("]"))
    return Counter(own for own in blocks if own[:5] == "block" and own[5:].isdecimal())


def _variants(blocks: Sequence[ColumnBlock], some: Indices) -> list[Variant] | None:
    found: dict[int, Variant] = {}
    for block, _, own in split_columns(blocks, np.unique(some)):
        if variants := block.source.identity.names.variants(own):
            found.update(zip((own + block.columns.start).tolist(), variants, strict=True))
    return [found.get(j, NO_VARIANT) for j in some.tolist()] if found else None
