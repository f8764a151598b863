"""What a matrix costs to read, and whether it reads whole."""

import math
import shlex
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpdist._arrays import Indices, wide
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult
from mpdist.matrix.matrix import Matrix
from mpdist.sources.base import Source
from mpdist.sources.cache import BlockCache
from mpdist.sources.formats.native.source import NativeSource
from mpdist.sources.formats.native.store_layout import damaged
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window

#: Each chunk costs about as much as this many bytes, in calls and requests.
_CHUNK_OVERHEAD = 200_000
#: A smaller matrix is quick in any layout, and a lesser slowdown is not worth a copy.
_SMALL, _BEARABLE = 1_000_000, 4


def spread(source: Source, k: int) -> tuple[Indices, Indices]:
    """k rows and k columns, as a typical sample has them."""
    rng = np.random.default_rng(0)
    rows, columns = (
        np.sort(rng.choice(size, min(k, size), replace=False)) for size in source.shape
    )
    return rows, columns


def slow_layout(source: Source, k: int | None) -> str | None:
    """What is lost on samples of k lines, or on passes if k is None, and the cure."""
    if k is None:
        factor = 1 + _CHUNK_OVERHEAD / (math.prod(source.chunks) * source.dtype.itemsize)
        loss = f"passes take about {factor:.0f} times as long as they need to"
        if not source.kind.startswith("Zarr"):
            return None
    else:
        rows, columns = spread(source, k)
        read = source.line_entries(ROWS, rows) + source.line_entries(COLUMNS, columns)
        factor = read / (len(rows) * source.shape[1] + len(columns) * source.shape[0])
        loss = f"samples read {factor:.0f} times the entries that they use"
    best = all(source.line_split(axis) == "lines" for axis in (ROWS, COLUMNS))
    if best or source.dtype.kind == "c" or factor < _BEARABLE or math.prod(source.shape) < _SMALL:
        return None
    cure = "mpdist.ingest(source, 'native.zarr')"
    if source.location:
        name = ["--array", source.array] if source.array else []
        cure = shlex.join(["mpdist", "ingest", str(source.location), "native.zarr", *name])
    return f"with chunks of {source.chunks[0]}x{source.chunks[1]}, {loss}. The cure: {cure}"


@dataclass(frozen=True)
class Cost:
    bytes: int
    requests: int
    #: On one thread, projected from timing a small part.
    seconds: float


def costs(matrix: Matrix, k: int) -> tuple[Cost, Cost]:
    """Of a pass, and of a sample of k rows and k columns."""
    source = matrix._engine.source
    entries, itemsize = math.prod(source.shape), source.dtype.itemsize
    sides = (max(1, 2048 // side) * side for side in source.grain)
    probe = next(source.whole.blocks((next(sides), next(sides))))

    def multiply(window: Window) -> None:
        y = np.ones((1, len(window.rows)), wide(source.dtype))
        source.product(window, np.zeros((0, len(window.columns)), y.dtype), y, BlockCache(0))

    first = next(source.whole.blocks(source.grain))
    multiply(first)  # Loads the kernel.
    rate = _seconds(lambda: multiply(probe)) / math.prod(probe.shape)
    chunks = math.prod(
        -(-size // side) for size, side in zip(source.shape, source.chunks, strict=True)
    )
    picks = dict(zip((ROWS, COLUMNS), spread(source, k), strict=True))
    read = sum(source.line_entries(*pick) for pick in picks.items())
    share = sum(source.line_cost(*pick) for pick in picks.items())
    requests = sum(source.line_requests(*pick) for pick in picks.items())
    return (
        Cost(entries * itemsize, chunks if source.location else 0, rate * entries),
        Cost(read * itemsize, requests, rate * entries * share),
    )


def _seconds(action: Callable[[], None]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


@dataclass(frozen=True)
class _VerifyPanels(Job):
    name = "verify"
    axis: Axis
    panels: range

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        assert isinstance(source, NativeSource)
        for panel in self.panels:
            source.panel(self.axis, panel)
        return None, None


def verify(matrix: Matrix, callback: Callable[[int, int], object]) -> None:
    """Check every byte of a native store. Any other matrix is decoded whole, and must be finite."""
    source = matrix._engine.source
    if not isinstance(source, NativeSource):
        matrix.rmatvec(np.zeros(matrix.shape[0]))
        return
    source.check_metadata()
    layout, done = source.layout, 0
    sizes = source.location.files() if source.location.listable else {}
    panel_bytes = {axis: layout.copy_bytes(axis) // layout.panels(axis) for axis in layout.axes}
    for axis, size in panel_bytes.items():
        for key in (layout.panel_key(axis, panel) for panel in range(layout.panels(axis))):
            if sizes.get(key, size) != size:
                raise damaged(source.location / key, f"has {sizes[key]} bytes instead of {size}")
    jobs = [
        _VerifyPanels(source.whole, axis, range(layout.panels(axis))[start : start + 8])
        for axis in layout.axes
        for start in range(0, layout.panels(axis), 8)
    ]
    for finished in matrix._engine.run_in_batches(jobs):
        done += sum(len(job.panels) * panel_bytes[job.axis] for job in finished)
        callback(done, sum(map(layout.copy_bytes, layout.axes)))
