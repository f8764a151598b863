"""A rotated copy of a matrix, in memory or in a temporary store."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from mpdist.matrix.ingestion.ingest import write_store
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.operator import Operator
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.reading import Reading
from mpdist.sources.registry import open_source
from mpdist.sources.rotated import RotatedSource, Rotation
from mpdist.sources.windows import COLUMNS, ROWS
from mpdist.storage.location import Location
from mpdist.storage.scratch import folder, sweep


@contextmanager
def rotated(
    operator: Operator, seed: int, scratch: str | None
) -> Iterator[tuple[Matrix, Rotation]]:
    """The copy is in float64, so that a certificate for it is one for the matrix itself."""
    engine = operator.engine
    source, (m, n) = engine.source, operator.shape
    options = source.identity.location.options if source.identity.location else None
    sweep(parent := Location(scratch or tempfile.gettempdir(), options))
    operator.finish_sketch()
    rotation = Rotation(m, seed)
    width = max(1, min(engine.thread_memory(), 256 << 20) // (32 * m))
    mixed = RotatedSource(source, rotation, width)
    # Each band of columns is read once for the copy of columns, or for the scratch files.
    operator.meter.spend(round(m * n * source.costs.band_cost(COLUMNS, width)))
    if scratch is None and 8 * m * n <= engine.capacity // 2:
        copy = np.empty((m, n))
        for window in mixed.whole.blocks(mixed.block_shape):
            copy[window.slices] = mixed.read(window)
        with Matrix(engine.for_source(ArraySource(copy))) as matrix:
            yield matrix, rotation
        return
    with folder(parent) as target:
        with Matrix(writer := engine.for_source(mixed)):
            write_store(writer, target, "float64", (ROWS, COLUMNS))
        with Matrix(
            engine.for_source(open_source(target, Reading(), None, lambda: engine.memory))
        ) as matrix:
            yield matrix, rotation
