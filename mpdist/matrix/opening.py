"""`open_matrix`."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from mpdist import _checks
from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.execution import budget
from mpdist.execution.engine import Engine, Settings
from mpdist.matrix.matrix import Matrix, engine_of, identity_of
from mpdist.sources import names, registry
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.formats import catalogue, frames, tables
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.generators.specs import is_spec
from mpdist.sources.reading import FLAGS, Reading
from mpdist.storage.location import Location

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
    header: bool | None = None,
    index_column: str | int | None = None,
    drop: Iterable[str | int] = (),
    libsvm_base: int | None = None,
    libsvm_width: int | None = None,
) -> Matrix:
    """Open a matrix, and say where and with how much memory it is to be worked on.

    A store or a large file is not read until a product or a solve needs its entries. Only formats
    that cannot be read in place, such as Matrix Market, are loaded now. Every problem takes the result
    as its matrix. Close it, or use it in a `with` block, to free the blocks that it has cached.

    Args:
        source: The matrix: a path or fsspec URL of a file or a Zarr store; a generator spec such as
            `"rademacher:32000x64000?seed=1"`; the result of `generated` or `rank_one`; an array of
            NumPy, SciPy sparse, Zarr, Dask, xarray or h5py; a data frame or an AnnData; a folder or a
            list of parts that each hold some rows; or any object with `shape`, `matvec` and `rmatvec`.
            A `Matrix` is opened again, and keeps those of its settings that are not given here.
        client: A Dask client whose workers do the passes over the matrix. Without one, threads of
            this process do them.
        memory: The memory budget of each process, in bytes or as a size like `"2GB"`. The default is
            half of the machine's memory for this process, and its own limit for a worker.
        storage_options: Options for the fsspec file system of a URL, such as credentials or an
            endpoint.
        array: The name of the matrix, in a file or a Zarr group that holds several arrays.
        disk_cache: How much local disk each process may fill with blocks of the matrix that do not
            fit in its memory, in bytes or as a size like `"20GB"`. The default is none.
        lines: Where sampled rows and columns are read when there is a client: `"driver"` for this
            process, `"workers"`, or `"auto"`, which times both and keeps to the faster.
        header: Whether the first line of a table in text names its columns. By default that is
            worked out, and a file that leaves it in doubt is refused.
        index_column: The column of a table that names its rows, by its name or its place from 0 on; or
            False if there is none. By default that is worked out too.
        drop: Columns to leave out, by their names or their places from 0 on.
        libsvm_base: The index, 0 or 1, of the first column of a libsvm file. By default it is 1,
            unless the file has an index 0.
        libsvm_width: The number of columns of a libsvm file. By default it ends with its largest index.

    Returns:
        A `Matrix`, with its `shape` and `dtype`, its products, and its rows and columns. Its repr says
        what was read: which array, the header, the names of the rows, and any lines that were skipped.

    Examples:
        >>> np.save("A.npy", np.arange(6.0).reshape(2, 3))
        >>> with mpdist.open_matrix("A.npy", memory="1GB") as A:
        ...     A.matvec([1, 0, -1])
        array([-2., -2.])
        >>> mpdist.open_matrix("rademacher:32000x64000?seed=1").shape
        (32000, 64000)
    """
    if _checks.choice("lines", lines, ["auto", "driver", "workers"]) == "workers" and not client:
        raise InputError("lines='workers' needs a client")
    size = None if memory is None else budget.parse_size("memory", memory)
    disk = 0 if disk_cache is None else budget.parse_size("disk_cache", disk_cache)
    settings = Settings(client, size, disk, lines)
    reading = Reading.checked(array, header, index_column, drop, libsvm_base, libsvm_width)
    if isinstance(source, Matrix):
        reading.refuse("a matrix that is open already", *FLAGS.keys() - {"array"})
        # Arguments that are given replace those that it was opened with.
        before, defaults = engine_of(source).settings, Settings()
        parts = zip(settings, before, defaults, strict=True)
        settings = Settings._make(old if new == unset else new for new, old, unset in parts)
        return source if settings == before else Matrix(Engine(engine_of(source).source, settings))
    opened = registry.open_source(source, reading, storage_options, _budget(size))
    return Matrix(Engine(opened, settings))


class OpenedTable(NamedTuple):
    matrix: Matrix
    #: Reads one of the columns that were kept out of the matrix.
    column: Callable[[str], RowColumn]

    def without_rows(self, rows: Sequence[int]) -> "OpenedTable":
        engine = engine_of(self.matrix)
        source, column = registry.without_rows(tables.Table(engine.source, self.column), rows)
        return OpenedTable(Matrix(engine.for_source(source)), column)


def _budget(memory: int | str | None) -> Callable[[], int]:
    return lambda: (
        budget.default_memory() if memory is None else budget.parse_size("memory", memory)
    )


def open_table(
    source: Any,
    reading: Reading,
    options: Mapping[str, Any] | None,
    memory: int | str | None,
) -> OpenedTable:
    """As `open_matrix`, without the columns that the reading keeps apart. Those need a path."""
    size, limit = None if memory is None else _budget(memory)(), _budget(memory)
    if registry.is_stored(source):
        opened, column = registry.open_table(source, reading, options, limit)
    else:
        whole = registry.open_source(source, reading, options, limit)
        opened, column = tables.split(whole, Reading(), source)
    return OpenedTable(Matrix(Engine(opened, Settings(memory=size))), column)


def header_of(source: Any, reading: Reading, options: Mapping[str, Any] | None) -> list[str] | None:
    """All the names in the header of a table in text, Parquet or a frame. None for anything else."""
    if frames.is_frame(source):
        return frames.Frame(source).header
    if not registry.is_stored(source):
        return None
    first = source[0] if isinstance(source, list | tuple) else source
    return catalogue.header(Location(first, options), reading)


def stored_column_names(
    source: str, reading: Reading, options: Mapping[str, Any] | None, memory: int | str | None
) -> list[str] | None:
    """Even of a table that has words in some columns, and so is not a matrix."""
    if is_spec(source):
        return None
    return catalogue.column_names(Location(source, options), reading, _budget(memory))


def names_of(table: object) -> names.Names:
    """Of an opened matrix or a data frame."""
    if isinstance(table, Matrix):
        return identity_of(table).names
    return names.of_table(table) or names.NO_NAMES


def with_column_names(matrix: Matrix, given: Iterable[str] | None) -> Matrix:
    """For one that has just been opened."""
    source, own = engine_of(matrix).source, None if given is None else list(given)
    source.identity = replace(
        source.identity, names=replace(source.identity.names, read_columns=lambda: own)
    )
    return matrix


def is_same(one: Matrix, other: Matrix) -> bool:
    return engine_of(one).source.is_same(engine_of(other).source)


def labels_of(matrix: Matrix) -> Array:
    if (labels := identity_of(matrix).labels) is None:
        raise InputError("labels are needed, unless the matrix is a libsvm file")
    return labels


def real_matrix(name: str, source: object) -> Matrix:
    if (matrix := open_matrix(source)).dtype.kind == "c":
        raise InputError(f"{name} must be real; only BasisPursuit takes complex data")
    return matrix


def stored_entries(matrix: Matrix) -> tuple[Array, Array, Array] | None:
    """The rows, columns and values of a sparse matrix, or None if it is dense."""
    return source.stored() if isinstance(source := engine_of(matrix).source, SparseSource) else None
