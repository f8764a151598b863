"""Strong and weak scaling of a pass."""

import math
import statistics
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.experiments import cost_model
from mpdist.experiments.output import Output
from mpdist.matrix.matrix import Matrix, engine_of, on_workers
from mpdist.matrix.rates import measure_rates
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.sources.windows import Axis, Window


class Point(NamedTuple):
    scaling: str
    workers: int
    rows: int
    columns: int
    #: The median of the timed passes.
    seconds: float
    predicted: float


@dataclass(frozen=True, kw_only=True)
class _LeadingCosts(Costs):
    whole: Costs

    @property
    def most_tiles(self) -> int:
        return self.whole.most_tiles * math.prod(self.shape) // math.prod(self.whole.shape)


class _LeadingIdentity(SourceIdentity):
    def stamp(self) -> str:
        return ""


class _Leading(Source):
    """A leading share of a matrix. Nothing is cached, so that every pass reads it all."""

    def __init__(self, source: Source, share: float) -> None:
        whole = source.costs
        units = [-(-size // side) for size, side in zip(source.shape, whole.grain, strict=True)]
        axis, shape = int(units[1] >= units[0]), list(source.shape)
        shape[axis] = min(shape[axis], max(1, round(share * units[axis])) * whole.grain[axis])
        self.shape, self.dtype, self._source = (shape[0], shape[1]), source.dtype, source
        self.costs = _LeadingCosts(
            self.shape, medium=whole.medium, chunks=whole.chunks, grain=whole.grain, whole=whole
        )
        self.identity = _LeadingIdentity(source.identity.kind, source.identity.location)

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        return self._source.product(window, x, y, BlockCache(0))

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        return self._source.lines(axis, indices, span, BlockCache(0))


def measure(
    matrix: Matrix, counts: Sequence[int], repeats: int, report: Callable[[str], None]
) -> list[Point]:
    """Strong scaling keeps the matrix. Weak scaling gives k workers k/max(counts) of it."""
    engine, most = engine_of(matrix), max(counts)
    if not engine.source.identity.portable:
        raise InputError(
            f"the workers cannot read a {engine.source.identity.kind}; ingest it first"
        )
    engine.pool.membership.wait_for(most)
    cases = [(scaling, workers) for scaling in ("strong", "weak") for workers in counts]
    times: list[list[float]] = [[] for _ in cases]
    with ExitStack() as stack:
        parts = [
            stack.enter_context(
                on_workers(Matrix(engine.for_source(_Leading(engine.source, share))), workers)
            )
            for scaling, workers in cases
            for share in [1 if scaling == "strong" else workers / most]
        ]
        # In turns, so that a drift in speed hits all alike. The first turn loads the kernels.
        for turn in range(repeats + 1):
            report(f"turn {turn} of {repeats}")
            for part, own in zip(parts, times, strict=True):
                own.append(_pass_seconds(part))
        rates, points = measure_rates(parts[-1]), []
        for case, part, own in zip(cases, parts, times, strict=True):
            source, threads = engine_of(part).source, engine_of(part).thread_count()
            work = cost_model.counts(part.shape, source.costs.grain, source.dtype.itemsize, threads)
            predicted = cost_model.predict(work, rates, engine_of(part).pool.cores()).seconds
            points.append(Point(*case, *part.shape, statistics.median(own[1:]), predicted))
    return points


def _pass_seconds(matrix: Matrix) -> float:
    y, x = (np.random.default_rng(0).standard_normal((1, size)) for size in matrix.shape)
    start = time.perf_counter()
    engine_of(matrix).products(x, y)
    return time.perf_counter() - start


def _gain(point: Point, seconds: float, points: Sequence[Point]) -> float:
    """Entries a second, against the fewest workers."""
    base = next(other for other in points if other.scaling == point.scaling)
    return point.rows * point.columns / seconds / (base.rows * base.columns / base.seconds)


def write(points: Sequence[Point], output: Output) -> str:
    fewest = points[0].workers
    rows = [
        point._asdict()
        | {"speedup": (gain := _gain(point, point.seconds, points))}
        | {"efficiency": gain * fewest / point.workers}
        for point in points
    ]
    figure, panels = output.figure(2)
    for panel, scaling in zip(panels, ("strong", "weak"), strict=True):
        own = [point for point in points if point.scaling == scaling]
        workers = [point.workers for point in own]
        ideal = [own[0].seconds * (fewest / k if scaling == "strong" else 1) for k in workers]
        panel.plot(workers, [point.seconds for point in own], "o-", label="measured")
        panel.plot(workers, [point.predicted for point in own], "x--", label="predicted")
        panel.plot(workers, ideal, ":", color="grey", label="ideal")
        panel.set(title=f"{scaling.title()} scaling", xlabel="workers", ylabel="seconds a pass")
        panel.set_xscale("log", base=2)
        panel.set_xticks(workers, map(str, workers))
        panel.set_ylim(0, 1.15 * max(max(point.seconds, point.predicted) for point in own))
        panel.legend()
    output.plot(figure)
    return output.tables(
        rows, "Seconds of one pass with both products, and what the cost model predicts."
    )
