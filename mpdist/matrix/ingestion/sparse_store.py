"""Writing a sparse store, by a sort in two phases.

Each part of the source is sorted by rows and by columns into a scratch file. Each band of the store is
then merged from one byte range of each of those.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain, pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from mpdist._arrays import Array, Indices
from mpdist._jit import kernel
from mpdist.errors import InputError
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult
from mpdist.matrix.ingestion.target import WORK, Target, read_receipt, write_receipt
from mpdist.sources.cache import BlockCache
from mpdist.sources.compressed import BAND_ENTRIES, CompressedSource, band_edges
from mpdist.sources.formats.native import sparse, store_layout
from mpdist.sources.formats.native.sparse import SparseLayout
from mpdist.sources.formats.native.store_layout import LINES, checksum
from mpdist.sources.products import not_finite
from mpdist.sources.source import Source
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.unordered import Cells, UnorderedSource
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, aligned_spans
from mpdist.storage.location import Location

#: Sorting takes so many bytes for each entry. More entries at once gain nothing.
_ENTRY_BYTES, _MOST_ENTRIES = 64, 1 << 23


class _Sorted(NamedTuple):
    """A scratch file: the pointers of so many lines from `first` on, and then their entries."""

    file: Location
    first: int
    size: int

    def starts(self, span: range) -> Indices:
        """Those of any lines."""
        places = np.clip(np.arange(span.start, span.stop + 1) - self.first, 0, self.size)
        self.file.read_into(own := np.empty(places[-1] - places[0] + 1, "<i8"), 8 * int(places[0]))
        return np.asarray(own[places - places[0]])

    def lines(self, span: range, entry: np.dtype[Any]) -> Lines:
        starts = self.starts(span)
        if len(entries := np.empty(starts[-1] - starts[0], entry)):
            self.file.read_into(entries, 8 * (self.size + 1) + int(starts[0]) * entry.itemsize)
        return Lines(entries["value"], entries["place"], starts - starts[0])


def _scratch_key(part: int, axis: Axis | None = None) -> str:
    return f"{WORK}/part-{part}.npz" if axis is None else f"{WORK}/part-{part}-{axis}"


def _entries(
    layout: SparseLayout, lines: Any, axis: Axis, first: int, offset: int, out: Array
) -> None:
    """Fill `out` from a CSR matrix of the lines from `first` on, whose places count from `offset`."""
    with np.errstate(all="ignore"):
        out["place"], out["value"] = lines.indices + out.dtype["place"].type(offset), lines.data
    wrong = (
        out["value"] != lines.data if layout.dtype_name == "int8" else ~np.isfinite(out["value"])
    )
    if wrong.any():
        at = int(wrong.argmax())
        cell, value = (
            (first + np.searchsorted(lines.indptr, at, "right") - 1, out["place"][at]),
            lines.data[at],
        )
        if not np.isfinite(value):
            raise not_finite(int(cell[axis]), int(cell[1 - axis]), value)
        raise InputError(
            f"A[{cell[axis]}, {cell[1 - axis]}] is {value}, which a store of {layout.dtype_name} cannot "
            "hold; choose a wider dtype"
        )


def _sort(layout: SparseLayout, target: Location, part: int, window: Window, matrix: Any) -> None:
    """`matrix` is A[window], or else some of its cells. The receipt is written last."""
    for axis in layout.axes:
        lines = (matrix if axis == ROWS else matrix.T).tocsr()
        data = np.empty(
            (size := 8 * len(lines.indptr)) + lines.nnz * layout.entry.itemsize, np.uint8
        )
        data[:size].view("<i8")[:] = lines.indptr
        _entries(
            layout,
            lines,
            axis,
            window[axis].start,
            window[1 - axis].start,
            data[size:].view(layout.entry),
        )
        (target / _scratch_key(part, axis)).write(data)
    write_receipt(
        target / _scratch_key(part), window=np.array([[own.start, len(own)] for own in window])
    )


@dataclass(frozen=True)
class _SortPart(Job):
    name = "ingest"
    repeatable = False
    axis: Axis
    part: int
    layout: SparseLayout
    target: Location

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        axis, band = self.axis, window[self.axis]
        if source.is_sparse:
            lines = source.sparse_lines(
                axis, np.arange(band.start, band.stop), window[1 - axis], BlockCache(0)
            )
        else:
            dense = source.read_lines(axis, window)
            lines = scipy.sparse.csr_array(
                dense if dense.dtype.kind == "f" and dense.itemsize > 2 else dense.astype(float)
            )
        _sort(self.layout, self.target, self.part, window, lines if axis == ROWS else lines.T)
        return None, None


@kernel
def _append(part: Lines, ends: Indices, out: Lines) -> None:
    for i in range(len(ends)):
        for at in range(part.starts[i], part.starts[i + 1]):
            out.values[ends[i]], out.places[ends[i]] = part.values[at], part.places[at]
            ends[i] += 1


@dataclass(frozen=True)
class _MergeBand(Job):
    name = "ingest"
    repeatable = False
    axis: Axis
    #: Its first panel, where each of its panels starts, and where each of its lines does.
    panel: int
    edges: Indices
    starts: Indices
    parts: Sequence[_Sorted]
    layout: SparseLayout
    target: Location

    @property
    def receipt(self) -> str:
        return f"{WORK}/receipt-{self.axis}-{self.panel}.npz"

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        axis, layout, band, starts = (
            self.axis,
            self.layout,
            window[self.axis],
            self.starts - self.starts[0],
        )
        kind, ends = layout.entry, starts[:-1].copy()
        whole = Lines(
            np.empty(starts[-1], kind["value"]), np.empty(starts[-1], kind["place"]), starts
        )
        for part in self.parts:
            _append(part.lines(band, kind), ends, whole)
        if not (lines := whole.matrix(layout.shape[1 - axis])).has_canonical_format:
            lines = lines.astype(float)
            lines.sum_duplicates()
        _entries(layout, lines, axis, band.start, 0, entries := np.empty(lines.nnz, kind))
        starts, sums = lines.indptr.astype(np.int64), []
        for panel, (first, stop) in enumerate(
            pairwise(starts[self.edges - band.start]), self.panel
        ):
            (self.target / layout.panel_key(axis, panel)).write(entries[first:stop])
            sums.append(checksum(entries[first:stop]))
        own = {"counts": np.diff(starts), "checksums": sparse.line_checksums(entries, starts)}
        write_receipt(self.target / self.receipt, panel_checksums=np.array(sums, "<u8"), **own)
        return None, None


def _grouped(edges: Indices, starts: Indices, most: int) -> list[range]:
    """Runs of bands, by their numbers, with at most so many entries unless one band has more."""
    load, runs, first = starts[edges] + edges, [], 0
    while first < len(edges) - 1:
        stop = max(first + 1, int(np.searchsorted(load, load[first] + most, "right")) - 1)
        runs.append(range(first, first := stop))
    return runs


def _parts(source: Source, most: int) -> tuple[Axis, list[range]]:
    """The bands in which the source is read."""
    if isinstance(source, CompressedSource):
        axis, edges = source.costs.major, source.costs.edges
        runs = _grouped(edges, source.costs.starts[axis], most)
        return axis, [range(edges[own.start], edges[own.stop]) for own in runs]
    if source.is_sparse and (columns := source.resident_columns()) is not None:
        return COLUMNS, [range(*own) for own in pairwise(band_edges(columns.indptr, most).tolist())]
    counts = [max(1, most // length) for length in source.shape[::-1]]
    axis = (
        COLUMNS
        if source.costs.band_cost(COLUMNS, counts[1]) < source.costs.band_cost(ROWS, counts[0])
        else ROWS
    )
    return axis, list(aligned_spans(source.whole[axis], counts[axis]))


def _batches(source: UnorderedSource, most: int) -> Iterator[Any]:
    waiting: list[Cells] = []
    for cells in chain(source.cells(), [None]):
        waiting += [] if cells is None else [cells]
        if waiting and (cells is None or sum(len(own.values) for own in waiting) >= most):
            rows, columns, values = map(np.concatenate, zip(*waiting, strict=True))
            waiting.clear()
            yield scipy.sparse.coo_array((values, (rows, columns)), shape=source.shape)


def stored_entries(source: Source) -> int | None:
    """At most, if that is known."""
    if isinstance(source, UnorderedSource):
        return source.count
    if isinstance(source, CompressedSource):
        return source.costs.stored_entries
    columns = source.resident_columns() if source.is_sparse else None
    return None if columns is None else int(columns.nnz)


def write(
    engine: Engine, target: Target, layout: SparseLayout, report: Callable[[int, int], object]
) -> None:
    source, location = engine.source, target.location
    most = max(1 << 12, min(engine.thread_memory() // _ENTRY_BYTES, _MOST_ENTRIES))
    if earlier := target.earlier:
        target.require_same(
            earlier["format_version"] == sparse.FORMAT_VERSION
            and SparseLayout.of(location, earlier) == layout
        )
        most = int(earlier["part_entries"])
    size = (stored_entries(source) or 0) * layout.entry.itemsize * len(layout.axes)
    target.check_space(2 * size, size, "a narrower dtype or a single layout")
    target.begin(layout.group_document, part_entries=most)
    engine.check_reach(location / "zarr.json")
    total = 2 * max(size, 1)
    count = _sort_all(
        engine, target, layout, most, lambda share: report(int(share * total / 2), total)
    )
    windows = [
        read_receipt(location / _scratch_key(part))["window"].tolist() for part in range(count)
    ]
    tables: dict[str, Array] = {}
    panels = [0, 0]
    for turn, axis in enumerate(layout.axes):
        parts = [
            _Sorted(location / _scratch_key(k, axis), *own[axis]) for k, own in enumerate(windows)
        ]
        jobs = _merges(source.whole, layout, location, axis, parts, most)
        left = [job for job in jobs if not _is_merged(job, target)]
        done = len(jobs) - len(left)
        for finished in engine.run_in_batches(left):
            share = (turn + (done := done + len(finished)) / len(jobs)) / len(layout.axes)
            report(int((1 + share) * total / 2), total)
        receipts = [read_receipt(location / job.receipt) for job in jobs]
        own = {name: np.concatenate([one[name] for one in receipts]) for name in receipts[0]}
        own["starts"] = np.append(0, np.cumsum(own.pop("counts"))).astype("<i8")
        own["edges"] = np.concatenate([[0], *(job.edges[1:] for job in jobs)]).astype("<i8")
        tables |= {f"{LINES[axis]}_{name}": table for name, table in own.items()}
        panels[axis] = len(own["panel_checksums"])
    arrays = {
        name: store_layout.array_document([len(own)], [len(own)], own.dtype.name)
        for name, own in tables.items()
    }
    target.finish(partial(layout.group_document, panels=panels), tables, arrays)


def _is_merged(job: _MergeBand, target: Target) -> bool:
    panels = range(job.panel, job.panel + len(job.edges) - 1)
    keys = job.receipt, *(job.layout.panel_key(job.axis, panel) for panel in panels)
    return all(key in target.files for key in keys)


def _sort_all(
    engine: Engine,
    target: Target,
    layout: SparseLayout,
    most: int,
    report: Callable[[float], object],
) -> int:
    """Returns the number of parts."""
    source, count, done = engine.source, 0, 0

    def is_sorted(part: int) -> bool:
        return all(_scratch_key(part, axis) in target.files for axis in (None, *layout.axes))

    report(0)
    if isinstance(source, UnorderedSource):
        for count, cells in enumerate(_batches(source, most), 1):
            if not is_sorted(count - 1):
                _sort(layout, target.location, count - 1, source.whole, cells)
            report((done := done + cells.nnz) / max(1, source.count))
        return count
    axis, bands = _parts(source, most)
    jobs = [
        _SortPart(
            Window.of(axis, band, source.whole[1 - axis]), axis, part, layout, target.location
        )
        for part, band in enumerate(bands)
        if not is_sorted(part)
    ]
    for finished in engine.run_in_batches(jobs):
        report((len(bands) - len(jobs) + (done := done + len(finished))) / len(bands))
    return len(bands)


def _merges(
    whole: Window,
    layout: SparseLayout,
    target: Location,
    axis: Axis,
    parts: list[_Sorted],
    most: int,
) -> list[_MergeBand]:
    counts = np.zeros(layout.shape[axis], np.int64)
    for part in parts:
        own = range(part.first, part.first + part.size)
        counts[own.start : own.stop] += np.diff(part.starts(own))
    edges = band_edges(starts := np.append(0, np.cumsum(counts)), min(most, BAND_ENTRIES))
    jobs = []
    for run in _grouped(edges, starts, most):
        first, stop = int(edges[run.start]), int(edges[run.stop])
        touching = [own for own in parts if own.first < stop and first < own.first + own.size]
        window = Window.of(axis, range(first, stop), whole[1 - axis])
        own_edges = edges[run.start : run.stop + 1]
        jobs.append(
            _MergeBand(
                window,
                axis,
                run.start,
                own_edges,
                starts[first : stop + 1],
                touching,
                layout,
                target,
            )
        )
    return jobs
