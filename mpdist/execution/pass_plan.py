"""Which thread works on which part of a matrix."""

import math
from collections.abc import Iterable, Iterator
from itertools import cycle
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from mpdist._arrays import Indices
from mpdist.execution import partition, threads
from mpdist.execution.jobs import Job, Sample, SampledLines
from mpdist.sources.source import ColumnBlock, InMemorySource, Source
from mpdist.sources.windows import ROWS, Axis, Window

if TYPE_CHECKING:
    from mpdist.execution.dask.executor import DaskExecutor
    from mpdist.execution.dask.pool import Slot, WorkerPool

#: A job on fewer entries than this is not worth waking a thread for.
SMALL_JOB = 1 << 19
#: A matrix in the driver's memory goes to the workers in parts of about this many bytes.
_PART_BYTES = 64 << 20
#: A worker thread's window is divided into up to this many tiles, which other threads can take over.
_TILES = 8

#: Each with the number of its slot, or with None if it is the driver's.
PlacedWindows: TypeAlias = list[tuple[int | None, Window]]
#: Each tile with its slot, and with the window that it is a part of.
_Tiles: TypeAlias = list[tuple[int | None, Window, Window]]


class PassPlan:
    """One window for each thread, divided into tiles. A pass runs one job on each tile.

    Each block of a stack is divided by itself, so no window lies in two.
    """

    def __init__(self, source: Source, executor: "DaskExecutor | None") -> None:
        self._source, self._executor = source, executor
        self.slots: list[Slot] = []
        self.tiles: PlacedWindows = []
        #: The window that each tile is a part of.
        self.enclosing: dict[Window, Window] = {}

    def clear(self) -> None:
        """Take back what the workers hold."""
        if self._executor:
            self._executor.close()
        self.tiles = []

    def update(self) -> None:
        """Partition the matrix among the threads that are there now, unless that is done."""
        source, costs, before = self._source, self._source.costs, self.tiles
        if self._executor is None:
            if not before:
                self._adopt([own for block in source.column_blocks for own in _on_threads(block)])
            return
        pool = self._executor.pool
        if (slots := pool.slots()) == self.slots and before:
            return
        if isinstance(source, InMemorySource):
            if before:
                self.clear()
            self.slots = pool.slots()
            self._adopt([(slot, own, own) for slot, own in self._distribute(source, pool)])
            return
        self.slots, turns = slots, cycle(range(len(slots)))
        each = (_on_workers(block, len(slots), turns) for block in source.column_blocks)
        self._adopt([tile for tiles in each for tile in tiles])
        if before and costs.caches_blocks:
            own: dict[str, list[Window]] = {slot.address: [] for slot in slots}
            for slot, tile in self.tiles:
                own[slots[slot or 0].address].append(tile)
            pool.retain(own)

    def _adopt(self, tiles: _Tiles) -> None:
        self.enclosing = {tile: window for _, tile, window in tiles}
        self.tiles = [(slot, tile) for slot, tile, _ in tiles]

    def _distribute(self, source: InMemorySource, pool: "WorkerPool") -> PlacedWindows:
        """Send out as much of an in-memory matrix as the workers can keep. The rest stays here."""
        room = [slot.free_bytes for slot in self.slots]
        part_bytes = min(_PART_BYTES, max(max(room) // 2, 1 << 12))
        each = math.ceil(source.size(source.whole) / (len(room) * part_bytes))
        windows = partition.windows(source.shape, source.costs.grain, min(each, 1024) * len(room))
        placed: PlacedWindows = []
        for index, window in enumerate(windows):
            slot, size = index * len(room) // len(windows), source.size(window)
            if fits := size <= room[slot]:
                room[slot] -= size
                pool.send_part(self.slots[slot].address, window, source.part(window))
            placed.append((slot if fits else None, window))
        return placed

    def line_jobs(
        self, axis: Axis, sample: Sample, *, by_tiles: bool
    ) -> Iterable[tuple[int | None, Job]]:
        """The same jobs wherever they will run, so that measured times never change a sum."""
        indices, weights, stored = sample
        blocks = self._source.column_blocks if len(indices) else ()
        for slot, window in (
            own for block in blocks for own in self._line_windows(block, axis, indices, by_tiles)
        ):
            first, last = np.searchsorted(indices, [window[axis].start, window[axis].stop])
            if first < last:
                own = None if weights is None else weights[:, first:last]
                part = Sample(indices[first:last] - window[axis].start, own, stored)
                yield slot, SampledLines(window, axis, part, range(first, last))

    def _line_windows(
        self, block: ColumnBlock, axis: Axis, indices: Indices, by_tiles: bool
    ) -> PlacedWindows:
        source, costs = block.source, block.source.costs
        if costs.line_split(axis) == "windows" or by_tiles:
            return [own for own in self.tiles if own[1].columns.start in block.columns]
        if costs.line_split(axis) == "lines":
            # By position in the matrix, so that a worker is asked for the panels that it caches.
            small = len(indices) * source.shape[1 - axis] < 2 * SMALL_JOB
            count = len(self.slots) or (1 if small else threads.thread_count())
            bands = partition.spans(source.shape[axis], costs.read_shape(axis)[axis], count)
            placed = [
                (i, Window.of(axis, band, source.whole[1 - axis])) for i, band in enumerate(bands)
            ]
        else:
            size, most = source.shape[1 - axis], max(len(self.slots), threads.thread_count())
            count = min(most, math.ceil(len(indices) * size / SMALL_JOB)) or 1
            # The two axes fill the slots from opposite ends, to share a small request evenly.
            placed = [
                (index if axis == ROWS else -1 - index, Window.of(axis, source.whole[axis], span))
                for index, span in enumerate(partition.spans(size, 8, count))
            ]
        return [(slot, block.placed(window)) for slot, window in placed]


def _windows(block: ColumnBlock, count: int) -> list[Window]:
    own = partition.windows(block.source.shape, block.source.costs.grain, count)
    return list(map(block.placed, own))


def _on_threads(block: ColumnBlock) -> _Tiles:
    count = min(threads.thread_count(), math.ceil(block.source.costs.pass_cost / SMALL_JOB) or 1)
    return [(None, window, window) for window in _windows(block, count)]


def _on_workers(block: ColumnBlock, most: int, slots: Iterator[int]) -> _Tiles:
    """Each window goes to the next of the `slots`."""
    costs, windows = block.source.costs, _windows(block, most)
    count = max(1, min(_TILES, costs.most_tiles // len(windows)))
    return [
        (slot, tile, window)
        for window, slot in zip(windows, slots, strict=False)
        for tile in partition.tiles(window, costs.grain, count)
    ]
