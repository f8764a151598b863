"""`ingest`: copying any source into a native store."""

import io
import json
import math
import os
import shutil
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xxhash
from numpy.typing import DTypeLike

from mpdist import _checks
from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.execution.engine import Engine
from mpdist.matrix.ingestion.bands import WORK, WriteBand, receipt_key
from mpdist.matrix.ingestion.ingest_plan import IngestPlan, make_plan
from mpdist.matrix.matrix import engine_of
from mpdist.matrix.opening import open_matrix
from mpdist.sources.cache import BlockCache
from mpdist.sources.dense import kernel_dtype
from mpdist.sources.formats.native import store_layout, stored_names
from mpdist.sources.formats.native.store_layout import DTYPES, LAYOUT_AXES, LINES, StoreLayout
from mpdist.sources.formats.zarr import METADATA_FILES
from mpdist.sources.names import Names
from mpdist.sources.products import diagonal_blocks
from mpdist.sources.source import InMemorySource, Source
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, as_slice
from mpdist.storage.location import Location

if TYPE_CHECKING:
    from distributed import Client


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

    Returns:
        None. Pass `target` to `open_matrix`, or to a problem as its matrix.

    Examples:
        >>> mpdist.ingest("rademacher:100x200", "A.zarr", dtype="int8")
        >>> A = mpdist.open_matrix("A.zarr")
        >>> A.shape, A.dtype.name
        ((100, 200), 'int8')
    """
    axes = LAYOUT_AXES[_checks.choice("layout", layout, list(LAYOUT_AXES))]
    location = Location(target, storage_options)
    options: dict[str, Any] = {"memory": memory, "storage_options": storage_options, "array": array}
    matrix = open_matrix(source, client=client, **options)
    try:
        kind = np.dtype(dtype or kernel_dtype(np.zeros(0, matrix.dtype).real.dtype)).name
    except TypeError:
        kind = str(dtype)
    try:
        write_store(
            engine_of(matrix),
            location,
            _checks.choice("dtype", kind, DTYPES),
            axes,
            overwrite,
            callback,
        )
    finally:
        if matrix is not source:
            matrix.close()


def write_store(
    engine: Engine,
    target: Location,
    dtype: str,
    axes: tuple[Axis, ...],
    overwrite: bool = False,
    callback: Callable[[int, int], object] | None = None,
) -> None:
    source = engine.source
    if source.dtype.kind == "c":
        raise InputError("a native store holds real numbers; solve a complex matrix where it lies")
    if not target.listable:
        raise InputError(f"{target} is read-only; write to a disk or a bucket")
    if (home := source.identity.location) and (home.within(target) or target.within(home)):
        raise InputError(f"the target {target} overlaps the source; choose another place")
    plan = make_plan(source.costs, dtype, axes, engine.thread_memory())
    digest = _source_digest(source)
    earlier = None if overwrite else _unfinished(target, plan.layout, digest)
    plan, stored = earlier or plan, _replaceable(target) if overwrite or earlier else {}
    if overwrite and stored and source.identity.opaque:
        raise InputError(
            f"a {source.identity.kind} might itself read {target}; delete that yourself first"
        )
    _check_space(target, plan, sum(stored.values()))
    if not earlier:
        _begin(target, plan, digest)
        stored = {}
    engine.check_reach(target / "zarr.json")

    bands = [(axis, band) for axis in plan.phases for band in plan.bands(axis)]
    sizes = {receipt_key(*item): plan.bytes_written(*item) for item in bands}
    done = {receipt_key(*item) for item in bands if _is_whole(plan, stored, *item)}
    report = callback or (lambda written, total: None)
    report(sum(sizes[key] for key in done), sum(sizes.values()))
    for axis in plan.phases:
        jobs = [
            WriteBand(Window.of(axis, band, source.whole[1 - axis]), axis, plan, target)
            for band in plan.bands(axis)
            if receipt_key(axis, band) not in done
        ]
        for finished in engine.run_in_batches(jobs):
            done |= {receipt_key(axis, job.window[axis]) for job in finished}
            report(sum(sizes[key] for key in done), sum(sizes.values()))
    _finish(target, plan, source.identity.names)


def _source_digest(source: Source) -> str:
    """Tells whether an unfinished store was begun from this source, without reading all of it."""
    identity = source.identity
    where = identity.kind, identity.location, identity.array
    described = *where, source.shape, source.dtype, identity.stamp()
    digest = xxhash.xxh3_64(repr(described).encode() + diagonal_blocks(source).tobytes())
    if isinstance(source, InMemorySource):
        x, y = np.cos(np.arange(source.shape[1]))[None], np.zeros((0, source.shape[0]))
        with np.errstate(all="ignore"):
            digest.update(source.product(source.whole, x, y, BlockCache(0))[0].tobytes())
    elif identity.opaque and source.costs.line_split(ROWS) == "spans":
        # A formula: any line is cheap.
        for axis in ROWS, COLUMNS:
            picks = np.unique(np.linspace(0, source.shape[axis] - 1, 8).astype(np.int64))
            digest.update(
                source.lines(axis, picks, source.whole[1 - axis], BlockCache(0)).tobytes()
            )
    return digest.hexdigest()


def _is_vacant(target: Location) -> bool:
    info = target.info()
    return info is None or (info["type"] != "file" and not target.files())


def _unfinished(target: Location, wanted: StoreLayout, digest: str) -> IngestPlan | None:
    """The plan of the ingest to carry on, or None if the target is vacant."""
    if _is_vacant(target):
        return None
    record = store_layout.record_in(store_layout.read_document(target))
    if record is None or record.get("complete"):
        raise InputError(f"{target} already exists; choose another place, or pass --overwrite")
    layout = StoreLayout.of(target, record)
    if (record.get("source"), layout.dtype, layout.axes) != (digest, wanted.dtype, wanted.axes):
        raise InputError(
            f"{target} is an unfinished store of another source, dtype or layout; pass --overwrite"
        )
    return IngestPlan(layout, tuple(record["band_lines"]), record["via_scratch"])


def _replaceable(target: Location) -> dict[str, int]:
    """The files at the target, which must be a Zarr store or nothing."""
    if _is_vacant(target):
        return {}
    files = target.files()
    if not files.keys() & METADATA_FILES:
        raise InputError(f"{target} is not a Zarr store, so mpdist will not delete it")
    return files


def _check_space(target: Location, plan: IngestPlan, reusable: int) -> None:
    if not target.local:
        return
    layout, path = plan.layout, Path(target.path)
    scratch = 0 if plan.via_scratch is None else math.prod(layout.shape) * layout.dtype.itemsize
    needed = sum(map(layout.copy_bytes, layout.axes)) + scratch
    free = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free + reusable
    if needed > free:
        raise StoreError(
            f"{target} needs {needed / 1e9:.3g} GB ({scratch / 1e9:.3g} GB of it only while it is "
            f"written), but {free / 1e9:.3g} GB are free; make room, or choose a narrower dtype or "
            "a single layout"
        )


def _begin(target: Location, plan: IngestPlan, digest: str) -> None:
    """The mark comes first, so that no half-deleted store passes for a whole one either."""
    state = {"complete": False, "band_lines": plan.band_lines, "via_scratch": plan.via_scratch}
    (target / "zarr.json").write(plan.layout.group_document(**state, source=None))
    for name in set(target.children()) - {"zarr.json"}:
        (target / name).remove()
    (target / "zarr.json").write(plan.layout.group_document(**state, source=digest))


def _is_whole(plan: IngestPlan, stored: Mapping[str, int], axis: Axis, band: range) -> bool:
    layout, side = plan.layout, plan.layout.panel_lines[axis]
    panels = range(band.start // side, -(-band.stop // side)) if side else ()
    sizes = (stored.get(layout.panel_key(axis, panel)) for panel in panels)
    whole = all(size == side * layout.line_bytes(axis) for size in sizes)
    return whole and bool(stored.get(receipt_key(axis, band)))


def _finish(target: Location, plan: IngestPlan, names: Names) -> None:
    layout, tables = plan.layout, {}
    norms_from = layout.axes[-1]
    for axis in layout.axes:
        parts: dict[str, list[Array]] = {"lines": [], "panels": []}
        squares = np.zeros(layout.shape[1])
        for band in plan.bands(axis):
            receipt = _receipt(target / receipt_key(axis, band))
            for name, found in parts.items():
                found.append(receipt[name])
            columns = as_slice(band) if axis == COLUMNS else slice(None)
            squares[columns] += receipt["squares"]
        tables[f"{LINES[axis]}_checksums"] = np.concatenate(parts["lines"])
        tables[f"{LINES[axis]}_panel_checksums"] = np.concatenate(parts["panels"])
        if axis == norms_from:
            tables["column_norms"] = np.sqrt(squares).astype("<f8")
    for name, table in tables.items():
        (target / f"{name}/c/0").write(table)
    # Until now not even plain zarr could open the arrays, and read absent panels as zeros.
    for name, document in layout.array_documents().items():
        (target / name / "zarr.json").write(json.dumps(document, indent=2).encode())
    sums = {name: f"{store_layout.checksum(table):016x}" for name, table in tables.items()}
    sums |= stored_names.write(target, names)
    (target / "zarr.json").write(layout.group_document(complete=True, checksums=sums))
    (target / WORK).remove()


def _receipt(file: Location) -> dict[str, Array]:
    try:
        with np.load(io.BytesIO(file.read()), allow_pickle=False) as receipt:
            return dict(receipt)
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        raise StoreError(f"{file} is damaged; delete it and run the ingest again") from error
