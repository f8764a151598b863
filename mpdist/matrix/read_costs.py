"""What a pass and a sample cost, in the user's terms, and when a native store would be cheaper."""

import math
import shlex
from dataclasses import dataclass
from functools import partial

import numpy as np

from mpdist import _clock
from mpdist._arrays import Indices, wide
from mpdist.matrix.matrix import Matrix, engine_of
from mpdist.sources.cache import BlockCache
from mpdist.sources.compressed import CompressedSource
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Window

#: Each chunk costs about as much as this many bytes, in calls and requests.
_CHUNK_OVERHEAD = 200_000
#: A smaller matrix is quick in any layout, and a lesser slowdown is not worth a copy.
_SMALL, _BEARABLE = 1_000_000, 4


def typical_sample(shape: tuple[int, int], k: int) -> tuple[Indices, Indices]:
    """k rows and k columns, scattered as those of a sample are."""
    rng = np.random.default_rng(0)
    rows, columns = (np.sort(rng.choice(size, min(k, size), replace=False)) for size in shape)
    return rows, columns


def slow_layout(source: Source, k: int | None) -> str | None:
    """What is lost on samples of k lines, or on passes if k is None, and the cure."""
    costs, identity = source.costs, source.identity
    if k is None:
        factor = 1 + _CHUNK_OVERHEAD / source.chunk_bytes
        loss = f"passes take about {factor:.0f} times as long as they need to"
        if not identity.kind.startswith("Zarr"):
            return None
    else:
        rows, columns = typical_sample(source.shape, k)
        read = costs.line_entries(ROWS, rows) + costs.line_entries(COLUMNS, columns)
        factor = read / (len(rows) * source.shape[1] + len(columns) * source.shape[0])
        loss = f"samples read {factor:.0f} times the entries that they use"
    best = all(costs.line_split(axis) == "lines" for axis in (ROWS, COLUMNS))
    if best or source.dtype.kind == "c" or factor < _BEARABLE or math.prod(source.shape) < _SMALL:
        return None
    cure = "mpdist.ingest(source, 'native.zarr')"
    if identity.location:
        name = ["--array", identity.array] if identity.array else []
        cure = shlex.join(["mpdist", "ingest", str(identity.location), "native.zarr", *name])
    layout = (
        "in this sparse form" if source.is_sparse else "with chunks of {}x{}".format(*costs.chunks)
    )
    return f"{layout}, {loss}. The cure: {cure}"


@dataclass(frozen=True)
class ReadCost:
    bytes: int
    requests: int
    #: On one thread, projected from timing a small part.
    seconds: float


def estimate(matrix: Matrix, k: int) -> tuple[ReadCost, ReadCost]:
    """Of a pass, and of a sample of k rows and k columns."""
    source = engine_of(matrix).source
    costs, entries = source.costs, math.prod(source.shape)
    itemsize = source.chunk_bytes / math.prod(costs.chunks)
    if isinstance(source, CompressedSource):
        return _of_sparse(source, k)
    sides = (max(1, 2048 // side) * side for side in costs.grain)
    timed = next(source.whole.blocks((next(sides), next(sides))))

    def multiply(window: Window) -> None:
        y = np.ones((1, len(window.rows)), wide(source.dtype))
        source.product(window, np.zeros((0, len(window.columns)), y.dtype), y, BlockCache(0))

    first = next(source.whole.blocks(costs.grain))
    multiply(first)  # Loads the kernel.
    rate = _clock.quickest(lambda: multiply(timed), tries=1) / math.prod(timed.shape)
    chunks = math.prod(
        -(-size // side) for size, side in zip(source.shape, costs.chunks, strict=True)
    )
    picks = dict(zip((ROWS, COLUMNS), typical_sample(source.shape, k), strict=True))
    read = sum(costs.line_entries(*pick) for pick in picks.items())
    fraction = sum(costs.line_cost(*pick) for pick in picks.items())
    requests = sum(costs.line_requests(*pick) for pick in picks.items())
    return (
        ReadCost(round(entries * itemsize), chunks if costs.stored else 0, rate * entries),
        ReadCost(round(read * itemsize), requests, rate * entries * fraction),
    )


def _of_sparse(source: CompressedSource, k: int) -> tuple[ReadCost, ReadCost]:
    costs, (m, n) = source.costs, source.shape
    spans = source.spans(source.whole[costs.major])
    window = Window.of(costs.major, spans[len(spans) // 2], source.whole[1 - costs.major])
    multiply = partial(
        source.product, window, np.zeros((0, len(window.columns))), np.ones((1, len(window.rows)))
    )
    seconds = len(spans) * _clock.quickest(lambda: multiply(BlockCache(0)), tries=2)
    picks = dict(zip((ROWS, COLUMNS), typical_sample(source.shape, k), strict=True))
    size, share = (
        costs.stored_entries * (source.dtype.itemsize + 4),
        sum(costs.line_entries(*own) for own in picks.items()) / (m * n),
    )
    requests = sum(costs.line_requests(*own) for own in picks.items())
    return (
        ReadCost(size, len(spans) * costs.stored, seconds),
        ReadCost(
            int(size * share),
            requests * costs.stored,
            seconds * sum(costs.line_cost(*own) for own in picks.items()),
        ),
    )
