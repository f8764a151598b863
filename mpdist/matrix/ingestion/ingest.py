"""`ingest`: copying any source into a native store."""

import math
import os
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from mpdist import _checks
from mpdist._arrays import Array
from mpdist.errors import StoreWarning, outside
from mpdist.execution.engine import Engine
from mpdist.matrix.ingestion import sparse_store
from mpdist.matrix.ingestion.bands import WriteBand, receipt_key
from mpdist.matrix.ingestion.ingest_plan import IngestPlan, make_plan
from mpdist.matrix.ingestion.target import Target, read_receipt
from mpdist.matrix.matrix import engine_of
from mpdist.matrix.opening import open_matrix
from mpdist.sources.dense import kernel_dtype
from mpdist.sources.formats.native.sparse import SparseLayout
from mpdist.sources.formats.native.store_layout import (
    DTYPES,
    FORMAT_VERSION,
    LAYOUT_AXES,
    LINES,
    StoreLayout,
)
from mpdist.sources.names import Names
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, Axis, Window, as_slice
from mpdist.storage.location import Location

if TYPE_CHECKING:
    from distributed import Client

#: A smaller dense store is no cause for a warning.
_WORTH_SAVING = 100 << 20


def ingest(
    source: object,
    target: str | os.PathLike[str],
    *,
    dtype: DTypeLike | None = None,
    layout: str = "both",
    client: "Client | None" = None,
    storage_options: Mapping[str, Any] | None = None,
    memory: int | str | None = None,
    array: str | None = None,
    overwrite: bool = False,
    callback: Callable[[int, int], object] | None = None,
    form: str | None = None,
) -> None:
    """Copy a matrix into a native store, from which passes, rows and columns are all quick to read.

    The store is a Zarr v3 group of raw, checksummed panels. The copy is made in bands that fit the
    memory budget. After an interruption, the same call carries on where it stopped.

    Args:
        source: The matrix to copy: a path, a URL, a generator spec, an array, or anything else that
            `open_matrix` takes. Its entries must be real and finite.
        target: The path or URL of the store to write. With a client, every worker must be able to
            write there.
        dtype: The type of the stored entries: float64, float32 (which rounds) or int8 (which refuses
            what it cannot hold). The default is the narrowest of them that holds the source's type.
        layout: Which copies the store keeps. `"both"` keeps A and Aᵀ, so that rows and columns are
            both cheap. `"rows"` or `"columns"` keeps one, in half the space.
        client: A Dask client whose workers do the copying. Without one, threads of this process do it.
        storage_options: Options for the fsspec file systems of `source` and `target`, such as
            credentials or an endpoint.
        memory: The memory budget of each process, in bytes or as a size like `"2GB"`. The default is
            half of the machine's memory for this process, and its own limit for a worker.
        array: The name of the matrix, if `source` is a file or a Zarr group that holds several arrays.
        overwrite: Whether to replace a Zarr store that is already at `target`. Nothing else there is
            ever deleted.
        callback: A function that is called as the copy goes on, with the bytes written so far and
            the bytes to write in all.
        form: `"dense"`, which plain zarr can read, or `"sparse"`, which keeps only the entries that
            are stored. The default is sparse for sparse AnnData, shards and stores, and for a sparse
            file that is too large to load. It is dense for everything else.

    Returns:
        None. Pass `target` to `open_matrix`, or to a problem as its matrix.

    Examples:
        >>> mpdist.ingest("rademacher:100x200", "A.zarr", dtype="int8")
        >>> A = mpdist.open_matrix("A.zarr")
        >>> A.shape, A.dtype.name
        ((100, 200), 'int8')
    """
    axes = LAYOUT_AXES[_checks.choice("layout", layout, list(LAYOUT_AXES))]
    if form is not None:
        _checks.choice("form", form, ["dense", "sparse"])
    location = Location(target, storage_options)
    options: dict[str, Any] = {"memory": memory, "storage_options": storage_options, "array": array}
    matrix = open_matrix(source, client=client, **options)
    try:
        kind = np.dtype(dtype or kernel_dtype(np.zeros(0, matrix.dtype).real.dtype)).name
    except TypeError:
        kind = str(dtype)
    try:
        engine, kind = engine_of(matrix), _checks.choice("dtype", kind, DTYPES)
        if form == "sparse" or (form is None and engine.source.identity.keeps_sparse):
            own = SparseLayout(matrix.shape, kind, axes)
            sparse_store.write(
                engine, Target(location, engine.source, overwrite), own, callback or _silently
            )
        else:
            if form is None:
                _suggest_sparse(engine.source, kind, len(axes))
            write_store(engine, location, kind, axes, overwrite, callback)
    finally:
        if matrix is not source:
            matrix.close()


def _silently(written: int, total: int) -> None:
    pass


def _suggest_sparse(source: Source, dtype: str, copies: int) -> None:
    size, count = np.dtype(dtype).itemsize * copies, sparse_store.stored_entries(source)
    dense = math.prod(source.shape) * size
    if count is not None and dense > max(
        _WORTH_SAVING, 4 * (sparse := count * (size + 4 * copies))
    ):
        warnings.warn(
            f"the store will be dense and take {dense / 1e9:.3g} GB; with --form sparse (form= in "
            f"Python) it would take {sparse / 1e9:.3g} GB, but plain zarr could not read it",
            StoreWarning,
            stacklevel=outside(),
        )


def write_store(
    engine: Engine,
    location: Location,
    dtype: str,
    axes: tuple[Axis, ...],
    overwrite: bool = False,
    callback: Callable[[int, int], object] | None = None,
) -> None:
    """A dense one."""
    source, target = engine.source, Target(location, engine.source, overwrite)
    plan = make_plan(source.costs, dtype, axes, engine.thread_memory())
    if earlier := target.earlier:
        target.require_same(earlier["format_version"] == FORMAT_VERSION)
        layout = StoreLayout.of(location, earlier)
        target.require_same((layout.dtype, layout.axes) == (plan.layout.dtype, plan.layout.axes))
        plan = IngestPlan(layout, tuple(earlier["band_lines"]), earlier["via_scratch"])
    layout = plan.layout
    scratch = 0 if plan.via_scratch is None else math.prod(layout.shape) * layout.dtype.itemsize
    remedy = "--form sparse" if source.is_sparse else "a narrower dtype or a single layout"
    target.check_space(sum(map(layout.copy_bytes, layout.axes)) + scratch, scratch, remedy)
    target.begin(layout.group_document, band_lines=plan.band_lines, via_scratch=plan.via_scratch)
    engine.check_reach(location / "zarr.json")

    bands = [(axis, band) for axis in plan.phases for band in plan.bands(axis)]
    sizes = {receipt_key(*item): plan.bytes_written(*item) for item in bands}
    done = {receipt_key(*item) for item in bands if _is_whole(plan, target.files, *item)}
    report = callback or _silently
    report(sum(sizes[key] for key in done), sum(sizes.values()))
    for axis in plan.phases:
        jobs = [
            WriteBand(Window.of(axis, band, source.whole[1 - axis]), axis, plan, location)
            for band in plan.bands(axis)
            if receipt_key(axis, band) not in done
        ]
        for finished in engine.run_in_batches(jobs):
            done |= {receipt_key(axis, job.window[axis]) for job in finished}
            report(sum(sizes[key] for key in done), sum(sizes.values()))
    _finish(target, plan, source.identity.names)


def _is_whole(plan: IngestPlan, stored: Mapping[str, int], axis: Axis, band: range) -> bool:
    layout, side = plan.layout, plan.layout.panel_lines[axis]
    panels = range(band.start // side, -(-band.stop // side)) if side else ()
    sizes = (stored.get(layout.panel_key(axis, panel)) for panel in panels)
    whole = all(size == side * layout.line_bytes(axis) for size in sizes)
    return whole and bool(stored.get(receipt_key(axis, band)))


def _finish(target: Target, plan: IngestPlan, names: Names) -> None:
    layout, tables = plan.layout, {}
    norms_from = layout.axes[-1]
    for axis in layout.axes:
        parts: dict[str, list[Array]] = {"lines": [], "panels": []}
        squares = np.zeros(layout.shape[1])
        for band in plan.bands(axis):
            receipt = read_receipt(target.location / receipt_key(axis, band))
            for name, found in parts.items():
                found.append(receipt[name])
            columns = as_slice(band) if axis == COLUMNS else slice(None)
            squares[columns] += receipt["squares"]
        tables[f"{LINES[axis]}_checksums"] = np.concatenate(parts["lines"])
        tables[f"{LINES[axis]}_panel_checksums"] = np.concatenate(parts["panels"])
        if axis == norms_from:
            tables["column_norms"] = np.sqrt(squares).astype("<f8")
    target.finish(layout.group_document, tables, layout.array_documents(), names)
