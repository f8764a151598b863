"""Whether a matrix reads whole."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult
from mpdist.matrix.matrix import Matrix, engine_of
from mpdist.sources.cache import BlockCache
from mpdist.sources.formats.native.packed import PackedStore
from mpdist.sources.formats.native.panels import Panels
from mpdist.sources.formats.native.source import NativeSource
from mpdist.sources.formats.native.sparse import SparseStore
from mpdist.sources.formats.native.store_layout import damaged
from mpdist.sources.source import Source
from mpdist.sources.windows import Axis, Window


def _panels_of(source: Source) -> Panels | SparseStore | None:
    if isinstance(source, NativeSource | PackedStore):
        return source.panels
    return source if isinstance(source, SparseStore) else None


@dataclass(frozen=True)
class _VerifyPanels(Job):
    name = "verify"
    axis: Axis
    panels: range

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        store = _panels_of(source)
        assert store is not None
        for panel in self.panels:
            store.panel(self.axis, panel)
        return None, None


def verify(matrix: Matrix, callback: Callable[[int, int], object]) -> None:
    """Check every byte of a native store. Any other matrix is decoded whole, and must be finite."""
    whole = engine_of(matrix).source.whole
    if (store := _panels_of(engine_of(matrix).source)) is None:
        matrix.rmatvec(np.zeros(matrix.shape[0]))
        return
    store.check_metadata()
    layout, done = store.layout, 0
    sizes = store.location.files() if store.location.listable else {}
    panel_bytes = {axis: store.panel_bytes(axis).tolist() for axis in layout.axes}
    for axis, own in panel_bytes.items():
        for panel, size in enumerate(own):
            if sizes.get(key := layout.panel_key(axis, panel), size) != size:
                raise damaged(store.location / key, f"has {sizes[key]} bytes instead of {size}")
    jobs = [
        _VerifyPanels(whole, axis, range(len(own))[start : start + 8])
        for axis, own in panel_bytes.items()
        for start in range(0, len(own), 8)
    ]
    for finished in engine_of(matrix).run_in_batches(jobs):
        done += sum(panel_bytes[job.axis][panel] for job in finished for panel in job.panels)
        callback(done, sum(map(sum, panel_bytes.values())))
