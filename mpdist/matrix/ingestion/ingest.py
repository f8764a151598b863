"""`ingest`: copying any source into a native store."""

import math
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike

from mpdist import _checks
from mpdist._arrays import Array
from mpdist.errors import InputError, StoreWarning, outside
from mpdist.execution.engine import Engine
from mpdist.matrix.ingestion import sparse_store
from mpdist.matrix.ingestion.bands import WriteBand, receipt_key
from mpdist.matrix.ingestion.ingest_plan import IngestPlan, make_plan
from mpdist.matrix.ingestion.packed_bands import WritePackedBand
from mpdist.matrix.ingestion.target import Target, read_receipt
from mpdist.matrix.matrix import engine_of
from mpdist.matrix.opening import open_matrix
from mpdist.sources.dense import kernel_dtype
from mpdist.sources.formats.native.packed import PackedLayout
from mpdist.sources.formats.native.sparse import SparseLayout
from mpdist.sources.formats.native.store_layout import (
    DTYPES,
    LAYOUT_AXES,
    LINES,
    StoreLayout,
)
from mpdist.sources.packed.source import PackedSource, warn_of_missing
from mpdist.sources.products import diagonal_blocks
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice
from mpdist.storage import in_flight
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
        form: `"dense"`, which plain zarr can read; `"sparse"`, which keeps only the entries that are
            stored; or `"packed"`, which keeps 0, 1, 2 and missing calls in 2 bits. The default is
            sparse for sparse AnnData, shards and stores, and for a sparse file that is too large to
            load. It is packed for the genotypes of PLINK and sgkit, and dense for everything else.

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
        _checks.choice("form", form, ["dense", "sparse", "packed"])
    location = Location(target, storage_options)
    options: dict[str, Any] = {"memory": memory, "storage_options": storage_options, "array": array}
    matrix = open_matrix(source, client=client, **options)
    try:
        kind = np.dtype(dtype or kernel_dtype(np.zeros(0, matrix.dtype).real.dtype)).name
    except TypeError:
        kind = str(dtype)
    try:
        engine, kind = engine_of(matrix), _checks.choice("dtype", kind, DTYPES)
        # A type of the user's choice, or rows alone, can only be had unpacked.
        packs = dtype is None and COLUMNS in axes
        if form == "packed" and not packs:
            raise InputError("a packed store has no dtype, and its layout is both or columns")
        chosen = form or engine.source.identity.form
        if chosen == "sparse":
            own = SparseLayout(matrix.shape, kind, axes)
            sparse_store.write(
                engine, Target(location, engine.source, overwrite), own, callback or _silently
            )
        elif chosen == "packed" and packs:
            write_store(engine, location, "int8", axes, overwrite, callback, PackedLayout)
            return  # It counts the missing calls itself.
        else:
            if form is None:
                _suggest_form(engine.source, kind, len(axes))
            write_store(engine, location, kind, axes, overwrite, callback)
        engine.count_missing()  # The store has means in their place, and cannot tell of them.
    finally:
        if matrix is not source:
            matrix.close()


def _silently(written: int, total: int) -> None:
    pass


def _suggest_form(source: Source, dtype: str, copies: int) -> None:
    size, count = np.dtype(dtype).itemsize * copies, sparse_store.stored_entries(source)
    if (dense := math.prod(source.shape) * size) <= _WORTH_SAVING:
        return
    if count is not None:
        form, smaller = "sparse", count * (size + 4 * copies)
    elif _seems_genotypes(source):
        form, smaller = "packed", math.prod(source.shape) * copies // 4
    else:
        return
    if dense >= 4 * smaller:
        warnings.warn(
            f"the store will be dense and take {dense / 1e9:.3g} GB; with --form {form} (form= in "
            f"Python) it would take {smaller / 1e9:.3g} GB, but plain zarr could not read it"
            + ", and every entry must be 0, 1 or 2"
            * (form == "packed"),
            StoreWarning,
            stacklevel=outside(),
        )


def _seems_genotypes(source: Source) -> bool:
    some = diagonal_blocks(source)
    return bool(np.isin(some, [0, 1, 2]).all() and some.any())


def write_store(
    engine: Engine,
    location: Location,
    dtype: str,
    axes: tuple[Axis, ...],
    overwrite: bool = False,
    callback: Callable[[int, int], object] | None = None,
    kind: type[StoreLayout] = StoreLayout,
) -> None:
    """A dense or a packed one."""
    source, target = engine.source, Target(location, engine.source, overwrite)
    plan = make_plan(source.costs, dtype, axes, engine.thread_memory(), kind)
    if earlier := target.earlier:
        target.require_same(kind.describes(earlier))
        layout = kind.of(location, earlier)
        target.require_same((layout.dtype, layout.axes) == (plan.layout.dtype, plan.layout.axes))
        plan = IngestPlan(layout, tuple(earlier["band_lines"]), earlier["via_scratch"])
    layout = plan.layout
    scratch = 0 if plan.via_scratch is None else layout.shape[0] * layout.line_bytes(ROWS)
    remedy = "--form sparse" if source.is_sparse else "a narrower dtype or a single layout"
    target.check_space(sum(map(layout.copy_bytes, layout.axes)) + scratch, scratch, remedy)
    target.begin(layout.group_document, band_lines=plan.band_lines, via_scratch=plan.via_scratch)
    engine.check_reach(location / "zarr.json")

    bands = [(axis, band) for axis in plan.phases for band in plan.bands(axis)]
    sizes = {receipt_key(*item): plan.bytes_written(*item) for item in bands}
    done = {receipt_key(*item) for item in bands if _is_whole(plan, target.files, *item)}
    report, job_kind = callback or _silently, WritePackedBand if kind is PackedLayout else WriteBand
    report(sum(sizes[key] for key in done), sum(sizes.values()))
    for axis in plan.phases:
        jobs = [
            job_kind(Window.of(axis, band, source.whole[1 - axis]), axis, plan, location)
            for band in plan.bands(axis)
            if receipt_key(axis, band) not in done
        ]
        for finished in engine.run_in_batches(jobs):
            done |= {receipt_key(axis, job.window[axis]) for job in finished}
            report(sum(sizes[key] for key in done), sum(sizes.values()))
    tables = _tables(target, plan)
    target.finish(layout.group_document, tables, layout.array_documents())
    told = isinstance(source, PackedSource) and source.is_counted
    if not told and (missing := int(np.sum(tables.get("column_missing", 0)))):
        warn_of_missing(missing, layout.shape, location)


def _is_whole(plan: IngestPlan, stored: Mapping[str, int], axis: Axis, band: range) -> bool:
    layout, side = plan.layout, plan.layout.panel_lines[axis]
    panels = range(band.start // side, -(-band.stop // side)) if side else ()
    sizes = (stored.get(layout.panel_key(axis, panel)) for panel in panels)
    whole = all(size == side * layout.line_bytes(axis) for size in sizes)
    return whole and bool(stored.get(receipt_key(axis, band)))


def _tables(target: Target, plan: IngestPlan) -> dict[str, Array]:
    """From the receipts."""
    layout, tables = plan.layout, {}
    for axis in layout.axes:
        parts: dict[str, list[Array]] = defaultdict(list)
        squares = np.zeros(layout.shape[1])
        files = [target.location / receipt_key(axis, band) for band in plan.bands(axis)]
        # Those of rows each have a number for every column, so they are read one at a time.
        receipts = map(read_receipt, files) if axis == ROWS else in_flight.each(read_receipt, files)
        for band, receipt in zip(plan.bands(axis), receipts, strict=True):
            squares[as_slice(band) if axis == COLUMNS else slice(None)] += receipt.pop("squares", 0)
            for name, own in receipt.items():
                parts[name].append(own)
        found = {name: np.concatenate(own) for name, own in parts.items()}
        tables[f"{LINES[axis]}_checksums"] = found["lines"]
        tables[f"{LINES[axis]}_panel_checksums"] = found["panels"]
    found["column_norms"] = np.sqrt(squares)
    for name, kind in layout.column_tables.items():
        tables[name] = found[name].astype(np.dtype(kind).newbyteorder("<"))
    return tables
