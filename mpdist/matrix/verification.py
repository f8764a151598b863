"""Whether a matrix reads whole."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult
from mpdist.matrix.matrix import Matrix, engine_of
from mpdist.sources.cache import BlockCache
from mpdist.sources.formats.native.source import NativeSource
from mpdist.sources.formats.native.sparse import SparseStore
from mpdist.sources.formats.native.store_layout import damaged
from mpdist.sources.source import Source
from mpdist.sources.windows import Axis, Window


@dataclass(frozen=True)
class _VerifyPanels(Job):
    name = "verify"
    axis: Axis
    panels: range

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        assert isinstance(source, NativeSource | SparseStore)
        for panel in self.panels:
            source.panel(self.axis, panel)
        return None, None


def verify(matrix: Matrix, callback: Callable[[int, int], object]) -> None:
    """Check every byte of a native store. Any other matrix is decoded whole, and must be finite."""
    source = engine_of(matrix).source
    if not isinstance(source, NativeSource | SparseStore):
        matrix.rmatvec(np.zeros(matrix.shape[0]))
        return
    source.check_metadata()
    layout, done = source.layout, 0
    sizes = source.location.files() if source.location.listable else {}
    panel_bytes = {axis: source.panel_bytes(axis).tolist() for axis in layout.axes}
    for axis, own in panel_bytes.items():
        for panel, size in enumerate(own):
            if sizes.get(key := layout.panel_key(axis, panel), size) != size:
                raise damaged(source.location / key, f"has {sizes[key]} bytes instead of {size}")
    jobs = [
        _VerifyPanels(source.whole, axis, range(len(own))[start : start + 8])
        for axis, own in panel_bytes.items()
        for start in range(0, len(own), 8)
    ]
    for finished in engine_of(matrix).run_in_batches(jobs):
        done += sum(panel_bytes[job.axis][panel] for job in finished for panel in job.panels)
        callback(done, sum(map(sum, panel_bytes.values())))
