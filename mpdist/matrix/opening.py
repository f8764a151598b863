"""`open_matrix`."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from mpdist import _checks
from mpdist.cluster import budget
from mpdist.cluster.engine import Engine
from mpdist.errors import InputError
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
    lines: Literal["auto", "driver", "workers"] = "auto",
) -> Matrix:
    """Open a matrix without reading it.

    Args:
        source: A path or fsspec URL, a generator spec such as `"rademacher:32000x64000?seed=1"`,
            the result of `generated`, or an array.
        client: A Dask client whose workers do the passes. Without one, threads of this process do.
        memory: The budget of one process, in bytes or like `"2GB"`. The default is a worker's own
            limit, and half of the machine's memory in this process.
        storage_options: Passed to fsspec.
        lines: Where sampled rows and columns are read. `"auto"` measures which place is faster.
    """
    if isinstance(source, Matrix):
        if client is None and memory is None and storage_options is None and lines == "auto":
            return source
        source = source._engine.source
    if (
        _checks.choice("lines", lines, ["auto", "driver", "workers"]) == "workers"
        and client is None
    ):
        raise InputError("lines='workers' needs a client")
    size = None if memory is None else budget.parse_memory(memory)
    return Matrix(Engine(open_source(source, storage_options), client, size, lines))
