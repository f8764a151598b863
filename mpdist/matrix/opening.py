"""`open_matrix`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from mpdist import _checks
from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.execution import budget
from mpdist.execution.engine import Engine, Settings
from mpdist.matrix.matrix import Matrix
from mpdist.sources.registry import open_source

if TYPE_CHECKING:
    from distributed import Client


def open_matrix(
    source: object,
    *,
    client: "Client | None" = None,
    memory: int | str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    array: str | None = None,
    disk_cache: int | str | None = None,
    lines: Literal["auto", "driver", "workers"] = "auto",
) -> Matrix:
    """Open a matrix without reading it.

    Args:
        source: A path or fsspec URL, a generator spec such as `"rademacher:32000x64000?seed=1"`,
            the result of `generated` or `rank_one`, or an array: NumPy, SciPy sparse, Zarr, Dask or a
            `LinearOperator`.
        client: A Dask client whose workers do the passes. Without one, threads of this process do.
        memory: The budget of one process, in bytes or like `"2GB"`. The default is a worker's own
            limit, and half of the machine's memory in this process.
        storage_options: Passed to fsspec.
        array: The name of the matrix, in a file or group that holds several arrays.
        disk_cache: The local disk that each process may fill with blocks that its memory cannot keep.
        lines: Where sampled rows and columns are read. `"auto"` measures which place is faster.
    """
    if _checks.choice("lines", lines, ["auto", "driver", "workers"]) == "workers" and not client:
        raise InputError("lines='workers' needs a client")
    size = None if memory is None else budget.parse_size("memory", memory)
    disk = 0 if disk_cache is None else budget.parse_size("disk_cache", disk_cache)
    settings = Settings(client, size, disk, lines)
    if isinstance(source, Matrix):
        # Arguments that are given replace those that it was opened with.
        before, defaults = source._engine.settings, Settings()
        parts = zip(settings, before, defaults, strict=True)
        settings = Settings._make(old if new == unset else new for new, old, unset in parts)
        return source if settings == before else Matrix(Engine(source._engine.source, settings))
    opened = open_source(source, array, storage_options, lambda: size or budget.default_memory())
    return Matrix(Engine(opened, settings))


def labels_of(matrix: Matrix) -> Array:
    if (labels := matrix._engine.source.identity.labels) is None:
        raise InputError("labels are needed, unless the matrix is a libsvm file")
    return labels
