"""An opened matrix."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Indices, Vector
from mpdist._display import html_table
from mpdist.errors import InputError
from mpdist.execution.engine import Engine, Settings
from mpdist.execution.jobs import Sample
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.subset import subset
from mpdist.sources.windows import COLUMNS, ROWS, Axis
from mpdist.storage.location import Location


class Matrix:
    """A matrix bound to the threads or workers that compute with it. Made by `open_matrix`.

    `A[rows]` is a view of some of its rows. As a context manager, it frees what it has cached at the
    end.

    Examples:
        >>> with mpdist.open_matrix("rademacher:4x6") as A:
        ...     A.shape, A.matvec(np.zeros(6))
        ((4, 6), array([0., 0., 0., 0.]))
    """

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._engine.source.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries. Products are summed and returned in float64 whatever it is."""
        return self._engine.source.dtype

    @property
    def row_names(self) -> list[str] | None:
        """The name of each row, or None if the source has none."""
        return self._engine.source.identity.names.rows

    @property
    def column_names(self) -> list[str] | None:
        """The name of each column, or None if the source has none."""
        return self._engine.source.identity.names.columns

    def __getitem__(self, key: Any) -> "Matrix":
        """A view of some rows, by their numbers in any order, a mask or a slice."""
        if isinstance(key, tuple):
            if not key or not all(
                own is ... or (type(own) is slice and own == slice(None)) for own in key[1:]
            ):
                raise InputError(
                    "a matrix is indexed by rows alone; for its columns, use columns()"
                )
            key = key[0]
        m = self.shape[0]
        rows = np.arange(m)[key] if isinstance(key, slice) or key is ... else np.asarray(key)
        if rows.dtype == bool and rows.shape != (m,):
            raise InputError(f"the mask has the shape {rows.shape}, but the matrix has {m} rows")
        if rows.ndim == 0:
            raise InputError(
                f"a view needs a list of rows; for one row's entries, use rows([{key}])"
            )
        picked = self._numbers(ROWS, np.flatnonzero(rows) if rows.dtype == bool else rows)
        return Matrix(self._engine.for_source(subset(self._engine.source, picked, None)))

    __iter__ = None

    def matvec(self, x: ArrayLike) -> Vector:
        """Multiply by the matrix, in one pass.

        Args:
            x: One number for each column.

        Returns:
            A·x.

        Examples:
            >>> A = mpdist.open_matrix(np.array([[1.0, 2.0], [3.0, 4.0]]))
            >>> A.matvec([1, 1])
            array([3., 7.])
        """
        m, n = self.shape
        stack = _checks.vector("x", x, n, "columns")[None]
        return np.ravel(self._engine.products(stack, np.zeros((0, m)))[0])

    def rmatvec(self, y: ArrayLike) -> Vector:
        """Multiply by the transpose, in one pass.

        Args:
            y: One number for each row.

        Returns:
            Aᵀ·y. For a complex matrix, the transpose is conjugated.

        Examples:
            >>> A = mpdist.open_matrix(np.array([[1.0, 2.0], [3.0, 4.0]]))
            >>> A.rmatvec([1, 1])
            array([4., 6.])
        """
        m, n = self.shape
        stack = _checks.vector("y", y, m, "rows")[None]
        return np.ravel(self._engine.products(np.zeros((0, n)), stack)[1])

    def rows(self, is_: ArrayLike) -> Array:
        """Read some rows.

        Args:
            is_: A list of row numbers, in any order.

        Returns:
            A[is_, :], in the type of the entries.

        Examples:
            >>> A = mpdist.open_matrix(np.array([[1.0, 2.0], [3.0, 4.0]]))
            >>> A.rows([1])
            array([[3., 4.]])
        """
        return self._lines(ROWS, is_)

    def columns(self, js: ArrayLike) -> Array:
        """Read some columns.

        Args:
            js: A list of column numbers, in any order.

        Returns:
            A[:, js], in the type of the entries.

        Examples:
            >>> A = mpdist.open_matrix(np.array([[1.0, 2.0], [3.0, 4.0]]))
            >>> A.columns([1]).ravel()
            array([2., 4.])
        """
        return self._lines(COLUMNS, js).T

    def _numbers(self, axis: Axis, given: ArrayLike) -> Indices:
        name, size, indices = ("row", "column")[axis], self.shape[axis], np.asarray(given)
        if indices.ndim > 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise InputError(f"{name} numbers must be a flat list of integers")
        if len(bad := indices[(indices < -size) | (indices >= size)]):
            raise InputError(f"there is no {name} {bad[0]}: the matrix has {size} {name}s")
        return indices.astype(np.int64) % size

    def _lines(self, axis: Axis, given: ArrayLike) -> Array:
        wanted = self._numbers(axis, given)
        distinct, order = np.unique(wanted, return_inverse=True)
        samples = [Sample(distinct[:0]), Sample(distinct[:0])]
        samples[axis] = Sample(distinct)
        lines = self._engine.lines(*samples)[axis].astype(self.dtype, copy=False)
        return lines if np.array_equal(distinct, wanted) else lines[order]

    def close(self) -> None:
        """Free the blocks cached here and on the workers. The client stays open.

        Examples:
            The matrix can still be used, and then reads its blocks again.

            >>> A = mpdist.open_matrix(np.array([[1.0, 2.0], [3.0, 4.0]]))
            >>> A.close()
            >>> A.matvec([1, 0])
            array([1., 3.])
        """
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def _facts(self) -> dict[str, object]:
        source, client = self._engine.source, self._engine.settings.client
        return {
            "shape": f"{self.shape[0]}x{self.shape[1]}",
            "type": self.dtype,
            "source": source.identity.kind,
            "place": source.identity.location,
            "read": "; ".join(source.identity.notes) or None,
            "chunks": None
            if source.is_sparse
            else source.identity.location and "{}x{}".format(*source.costs.chunks),
            "runs on": "Dask workers" if client else "threads of this process",
        }

    def __repr__(self) -> str:
        identity = self._engine.source.identity
        origin = identity.origin[0] if identity.origin else None
        place = f" from {origin}" if isinstance(origin, Location) else ""
        place = f" at {identity.location}" if identity.location else place
        what = "; ".join([identity.kind + place, *identity.notes])
        return f"<mpdist.Matrix {self.shape[0]}x{self.shape[1]} {self.dtype}: {what}>"

    def _repr_html_(self) -> str:
        return html_table("mpdist.Matrix", self._facts())


def engine_of(matrix: Matrix) -> Engine:
    return matrix._engine  # noqa: SLF001 - the one way in, which keeps it off the public class


def on_workers(matrix: Matrix, count: int | None) -> Matrix:
    """The same matrix on just so many of its client's workers, once those are there."""
    if count is None:
        return matrix
    engine = engine_of(matrix)
    engine.pool.membership.wait_for(count)
    return Matrix(Engine(engine.source, engine.settings._replace(most_workers=count)))


def memory_of(matrix: Matrix) -> int:
    """The budget of one process."""
    return engine_of(matrix).memory


def identity_of(matrix: Matrix) -> SourceIdentity:
    return engine_of(matrix).source.identity


def settings_of(matrix: Matrix) -> Settings:
    return engine_of(matrix).settings


def check_ready(matrix: Matrix) -> None:
    """Before a run: raises if its client is gone, or its store has changed since it was opened."""
    engine_of(matrix).check_ready()


@contextmanager
def solving(matrices: Iterable[Matrix]) -> Iterator[None]:
    with ExitStack() as stack:
        for matrix in matrices:
            stack.enter_context(engine_of(matrix).solving())
        yield
