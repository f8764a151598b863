"""Turns requests on a matrix into jobs, and runs them on threads or on workers."""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, TypeVar

import numpy as np

from mpdist._arrays import Array, joined, parts, plain
from mpdist.errors import ClusterLostError, InputError, StoreError
from mpdist.execution import budget, partition, reduction, threads
from mpdist.execution.jobs import CountMissing, Job, Product, Sample, SourceMissingError
from mpdist.execution.pass_plan import SMALL_JOB, PassPlan
from mpdist.execution.reduction import JobResult, Patch
from mpdist.execution.routing import Router
from mpdist.sources import bad_entries
from mpdist.sources.cache import BlockCache
from mpdist.sources.moments import Moments
from mpdist.sources.packed.source import PackedSource
from mpdist.sources.source import InMemorySource, Source, split_columns
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice
from mpdist.storage.location import Location

if TYPE_CHECKING:
    from mpdist.execution.dask.executor import DaskExecutor
    from mpdist.execution.dask.pool import Slot, WorkerPool

#: How often a request is tried while workers keep losing the matrix.
_ATTEMPTS = 8

#: Jobs for the workers' slots, by number, or for the driver, under None.
PlacedJobs: TypeAlias = list[tuple[int | None, Job]]
J = TypeVar("J", bound=Job)
T = TypeVar("T")


class Settings(NamedTuple):
    """The arguments of `open_matrix` that say where and how a matrix is worked on."""

    client: object = None
    memory: int | None = None
    disk_cache: int = 0
    lines: str = "auto"
    #: Use no more workers than this.
    most_workers: int | None = None


class Engine:
    """The one owner of a matrix's partition, in this process or on a cluster."""

    def __init__(self, source: Source, settings: Settings) -> None:
        self.source = source
        self.settings = settings
        self._lines = settings.lines
        self._in_memory = isinstance(source, InMemorySource)
        self._waits = source.costs.medium == "network"
        chunk = 0 if self._in_memory else source.chunk_bytes
        budget.check_limits(source.shape, chunk, lambda: self.memory)
        self._executor: DaskExecutor | None = None
        if settings.client is not None and (source.identity.portable or self._in_memory):
            from mpdist.execution.dask import executor, pool

            client, memory, disk, _, most = settings
            self._executor = executor.DaskExecutor(
                pool.WorkerPool(client, source, memory, disk, most)
            )
        source.identity.opened_stamp  # noqa: B018 (taken now, for `check_ready`)
        self._plan = PassPlan(source, self._executor)
        #: Those of its columns, once a run has found them.
        self.moments: Moments | None = None

    def check_ready(self) -> None:
        """Before a run. Cached blocks of one matrix must not meet fresh blocks of another."""
        if self._executor:
            self._executor.pool.membership.check_client()
        for own in (block.source.identity for block in self.source.column_blocks):
            if own.stamp() != own.opened_stamp:
                raise StoreError(f"{own.location} has changed since it was opened; open it again")

    @property
    def pool(self) -> "WorkerPool":
        if self._executor is None:
            kind = self.source.identity.kind
            raise InputError(f"a {kind} is not worked on by the client's workers")
        return self._executor.pool

    def for_source(self, source: Source) -> "Engine":
        """An engine for another matrix, on the same threads or workers."""
        return Engine(source, self.settings)

    @property
    def memory(self) -> int:
        return self.settings.memory or budget.default_memory()

    @cached_property
    def capacity(self) -> int:
        """The bytes of matrix that this process may keep."""
        return budget.cache_capacity(self.memory)

    @cached_property
    def _cache(self) -> BlockCache:
        # With workers, the driver's share of memory goes to sampled lines.
        keeps = self.source.costs.caches_blocks and self._executor is None
        if not keeps:
            return BlockCache(0)
        return BlockCache(
            self.capacity * 3 // 4, self.settings.disk_cache, None, threads.thread_count()
        )

    @cached_property
    def _router(self) -> Router:
        executor = self._executor
        assert executor is not None
        return Router(self._retried(lambda: executor.round_trip(self._plan.slots[:1])))

    def close(self) -> None:
        """Free the blocks held here and on the workers. They come back if the matrix is used."""
        if "_cache" in vars(self):
            self._cache.clear()
        self._plan.clear()

    @property
    def _remote(self) -> "DaskExecutor | None":
        """The workers, if they can read any part of the matrix themselves."""
        return None if self._in_memory else self._executor

    def thread_memory(self) -> int:
        """The bytes that each job of `run_in_batches` may hold."""
        if self._remote is None:
            return self.capacity // threads.thread_count()
        return min(slot.free_bytes for slot in self.worker_slots())

    def caches_all(self) -> bool:
        """Whether passes after the first will read nothing from storage."""
        room = sum(slot.free_bytes for slot in self.worker_slots()) or self._cache.capacity
        size = math.prod(self.source.shape) * self.source.dtype.itemsize
        return self.source.costs.caches_blocks and size <= room

    def thread_count(self) -> int:
        self._retried(lambda: None)
        return len(self._plan.slots) or threads.thread_count()

    def first_window(self) -> Window:
        """The part of the matrix that the first thread multiplies."""
        return self._retried(lambda: self._plan.enclosing[self._plan.tiles[0][1]])

    def run(self, work: Sequence[Job]) -> JobResult:
        """The sum of these jobs, given to the threads in turn."""
        placed: PlacedJobs = list(enumerate(work))
        return self._run(placed.copy, 0, on_workers=True)

    def check_reach(self, file: Location) -> None:
        """Make sure that the jobs of `run_in_batches` see the file that the driver sees."""
        if self._remote is not None:
            self._retried(partial(self._remote.pool.check_reach, file))

    def run_in_batches(self, work: Sequence[J]) -> Iterator[Sequence[J]]:
        """Run jobs for their effects, one on each thread at a time. Yields those just finished."""
        slots = self.worker_slots()
        # A source that offers only the whole of itself is not known to be safe on several threads.
        alone = self.source.costs.grain == self.source.shape and not self.source.identity.portable
        count = len(slots) if self._remote else 1 if alone else threads.thread_count()
        for start in range(0, len(work), count):
            batch = work[start : start + count]
            if self._remote is None:
                with bad_entries.named(self.source):
                    threads.run(batch, self.source, BlockCache(0), small=False)
            else:
                self.run(batch)
            yield batch

    def products(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The stacks A·x and Aᵀ·y, from one pass."""
        if self.source.dtype.kind == "c":
            x, y = x.astype(np.complex128), y.astype(np.complex128)
        elif np.iscomplexobj(x) or np.iscomplexobj(y):
            of_x, of_y = self.products(parts(x), parts(y))
            return joined(of_x), joined(of_y)

        def work() -> PlacedJobs:
            # The tiles of a window share its part of the vectors, which is then sent only once.
            enclosing = self._plan.enclosing
            vectors = {
                w: (x[:, as_slice(w.columns)], y[:, as_slice(w.rows)]) for w in enclosing.values()
            }
            return [
                (slot, Product(tile, *vectors[enclosing[tile]], enclosing[tile]))
                for slot, tile in self._plan.tiles
            ]

        m, n = self.source.shape
        aty, ax = self._run(work, self.source.costs.pass_cost, on_workers=True)
        self.count_missing()
        return _padded(ax, len(x), m), _padded(aty, len(y), n)

    def count_missing(self) -> None:
        """Tell of those among genotypes, once. After a pass, that reads nothing."""
        for _, columns, source in self.source.column_blocks:
            if isinstance(source, PackedSource) and not source.is_counted:
                (patch,) = self.sum_over_tiles(partial(CountMissing, columns=columns))
                assert patch is not None
                source.report_missing(int(patch.values[0, 0]))

    def sum_over_tiles(self, job: Callable[[Window], Job]) -> JobResult:
        """A pass on the windows of `products`, which is where a matrix in memory has its parts."""

        def work() -> PlacedJobs:
            return [(slot, job(tile)) for slot, tile in self._plan.tiles]

        return self._run(work, self.source.costs.pass_cost, on_workers=True)

    def sum_over_bands(
        self, axis: Axis, job: Callable[[int, int, Window], Job], lines: range | None = None
    ) -> JobResult:
        """A pass over these lines, or all, in windows of whole lines.

        `job` gets each window's number, and their count.
        """
        source, own = self.source, lines or self.source.whole[axis]
        stretches = [(own, source)]
        if axis == COLUMNS and lines is None:
            stretches = [(block.columns, block.source) for block in source.column_blocks]

        def jobs(count: int) -> list[Job]:
            windows = [
                Window.of(axis, stretch[as_slice(span)], source.whole[1 - axis])
                for stretch, block in stretches
                for span in partition.spans(len(stretch), _band_grain(block, axis), count)
            ]
            return [job(i, len(windows), window) for i, window in enumerate(windows)]

        found = self.sum_over(jobs, len(own) * source.shape[1 - axis])
        self.count_missing()
        return found

    def band_grain(self, axis: Axis) -> int:
        """Bands of lines are best cut at the multiples of this."""
        return _band_grain(self.source, axis)

    def sum_over(self, jobs: Callable[[int], Sequence[Job]], entries: float) -> JobResult:
        """Jobs on any windows, which are made for the number of threads that can read them."""

        def work() -> PlacedJobs:
            count = len(self._plan.slots) if self._remote else threads.thread_count()
            return [(i if self._remote else None, job) for i, job in enumerate(jobs(count))]

        return self._run(work, entries, on_workers=True)

    def worker_slots(self) -> "list[Slot]":
        """The workers' threads, if they can read any part of the matrix themselves."""
        return self._retried(lambda: self._plan.slots) if self._remote else []

    def sum_on_workers(self, jobs: "Callable[[list[Slot]], PlacedJobs]") -> JobResult:
        """Jobs that are placed for the `worker_slots` of the moment."""
        return self._run(lambda: jobs(self._plan.slots), math.inf, on_workers=True)

    def reserve(self, key: str, size: int) -> None:
        """Count so many bytes of this process against its cached blocks, until told otherwise."""
        self._cache.unpin(lambda other: other == key)
        if size:
            self._cache.pin(key, None, size)

    def lines(self, rows: Sample, columns: Sample) -> tuple[Array, Array]:
        """The sampled rows and columns, or their combinations, from one trip.

        Columns that are wanted in their stored form must be of one block.
        """
        samples = {ROWS: rows, COLUMNS: columns}
        costs = self.source.costs
        entries = sum(costs.line_entries(axis, s.indices) for axis, s in samples.items())

        def work() -> PlacedJobs:
            held = self._in_memory and self._lines == "workers"
            each = (self._plan.line_jobs(axis, s, by_tiles=held) for axis, s in samples.items())
            return [job for of_axis in each for job in of_axis]

        if self._executor and self._lines == "auto" and self._waits and columns.stored:
            # The columns of a working set are in the blocks that the last pass has left there.
            result = self._run(work, entries, on_workers=True)
        elif self._executor and self._lines == "auto" and not self._in_memory and entries:
            on_workers, start = self._router.far(), time.perf_counter()
            result = self._run(work, entries, on_workers=on_workers)
            self._router.record(on_workers, time.perf_counter() - start)
        else:
            result = self._run(work, entries, on_workers=self._lines == "workers")
        owners = split_columns(self.source.column_blocks, columns.indices)
        owner = next((block.source for block, _, _ in owners), self.source)
        of_rows, of_columns = (
            _padded(
                result[axis],
                len(s.indices if s.weights is None else s.weights),
                owner.stored_length if s.stored else self.source.shape[1 - axis],
            )
            for axis, s in samples.items()
        )
        return of_rows, of_columns

    def _run(
        self, work: Callable[[], PlacedJobs], entries: float, *, on_workers: bool
    ) -> JobResult:
        small = entries < 2 * SMALL_JOB and not self._waits
        with bad_entries.named(self.source):
            return self._retried(lambda: self._attempt(work(), small, on_workers=on_workers))

    def solving(self) -> AbstractContextManager[None]:
        """Workers that an adaptive cluster starts meanwhile stay until the end."""
        return self._working(announced=False)

    def _working(self, *, announced: bool) -> AbstractContextManager[None]:
        if self._executor is None:
            return nullcontext()
        pool = self._executor.pool
        return pool.membership.working(pool.threads_wanted * announced, lingering=announced)

    def _retried(self, action: Callable[[], T]) -> T:
        with self._working(announced=True):
            for _ in range(_ATTEMPTS):
                try:
                    self._plan.update()
                    return action()
                except SourceMissingError:
                    self.close()
        raise ClusterLostError(
            f"the workers lost the matrix {_ATTEMPTS} times in a row; see their logs"
        )

    def _attempt(self, work: PlacedJobs, small: bool, *, on_workers: bool) -> JobResult:
        shares: dict[int, list[Job]] = defaultdict(list)
        own = []
        for slot, job in work:
            if slot is None or not self._plan.slots:
                own.append(job)
            else:
                shares[slot % len(self._plan.slots)].append(job)

        def here(batch: Sequence[Job]) -> list[JobResult]:
            return threads.run(batch, self.source, self._cache, small=small)

        if self._executor and shares and on_workers:
            mine: list[JobResult] = []
            meanwhile = (lambda: mine.extend(here(own))) if own else None
            theirs = self._executor.run(
                work[0][1].name, self._plan.slots, [*shares.items()], meanwhile
            )
            return reduction.add([*theirs, *mine])
        # Summed in the order that the workers would use.
        results = iter(here([job for share in shares.values() for job in share] + own))
        sums = [reduction.add([next(results) for _ in share]) for share in shares.values()]
        while len(sums) > reduction.FAN_IN:
            sums = [reduction.add(group) for group in reduction.groups(sums)]
        return reduction.add([*sums, *results])


def _band_grain(source: Source, axis: Axis) -> int:
    costs = source.costs
    if costs.grain[axis] == source.shape[axis] and costs.line_split(axis) == "lines":
        return costs.read_shape(axis)[axis]  # It has a second copy, of these lines.
    return costs.grain[axis]


def _padded(patch: Patch | None, count: int, size: int) -> Array:
    """The patch, padded with zeros to `count` vectors of this size."""
    if patch is not None and patch.values.shape == (count, size):
        return plain(patch.values)
    values = np.zeros((count, size))
    if patch is not None:
        values[patch.window.slices] = patch.values
    return values
