"""An opened matrix."""

from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist._display import html_table
from mpdist.errors import InputError
from mpdist.execution.engine import Engine
from mpdist.execution.jobs import Sample
from mpdist.sources.windows import COLUMNS, ROWS, Axis


class Matrix:
    """A matrix bound to the threads or workers that compute with it. Made by `open_matrix`."""

    def __init__(self, engine: Engine) -> None:
        self._engine = engine

    @property
    def shape(self) -> tuple[int, int]:
        return self._engine.source.shape

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of the entries. Products are summed and returned in float64 whatever it is."""
        return self._engine.source.dtype

    def matvec(self, x: ArrayLike) -> Vector:
        """A·x, in one pass."""
        m, n = self.shape
        stack = _checks.vector("x", x, n, "columns")[None]
        return np.ravel(self._engine.products(stack, np.zeros((0, m)))[0])

    def rmatvec(self, y: ArrayLike) -> Vector:
        """Aᵀ·y, in one pass. For a complex matrix, the transpose is conjugated."""
        m, n = self.shape
        stack = _checks.vector("y", y, m, "rows")[None]
        return np.ravel(self._engine.products(np.zeros((0, n)), stack)[1])

    def rows(self, is_: ArrayLike) -> Array:
        """A[is_, :], for a list of row numbers."""
        return self._lines(ROWS, is_)

    def columns(self, js: ArrayLike) -> Array:
        """A[:, js], for a list of column numbers."""
        return self._lines(COLUMNS, js).T

    def _lines(self, axis: Axis, given: ArrayLike) -> Array:
        name, size, indices = ("row", "column")[axis], self.shape[axis], np.asarray(given)
        if indices.ndim > 1 or (indices.size and indices.dtype.kind not in "iu"):
            raise InputError(f"{name} numbers must be a flat list of integers")
        if len(bad := indices[(indices < -size) | (indices >= size)]):
            raise InputError(f"there is no {name} {bad[0]}: the matrix has {size} {name}s")
        wanted = indices.astype(np.int64) % size
        distinct, order = np.unique(wanted, return_inverse=True)
        samples = [Sample(distinct[:0]), Sample(distinct[:0])]
        samples[axis] = Sample(distinct)
        lines = self._engine.lines(*samples)[axis].astype(self.dtype, copy=False)
        return lines if np.array_equal(distinct, wanted) else lines[order]

    def close(self) -> None:
        """Free the blocks cached here and on the workers. The client stays open."""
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

    def _on(self, workers: int | None) -> "Matrix":
        """The same matrix on just so many of its client's workers, once those are there."""
        if workers is None:
            return self
        self._engine.pool.membership.wait_for(workers)
        return Matrix(
            Engine(self._engine.source, self._engine.settings._replace(most_workers=workers))
        )

    def _facts(self) -> dict[str, object]:
        source, client = self._engine.source, self._engine.settings.client
        return {
            "shape": f"{self.shape[0]}x{self.shape[1]}",
            "type": self.dtype,
            "source": source.identity.kind,
            "place": source.identity.location,
            "chunks": source.identity.location and "{}x{}".format(*source.costs.chunks),
            "runs on": "Dask workers" if client else "threads of this process",
        }

    def __repr__(self) -> str:
        identity = self._engine.source.identity
        place = f" at {identity.location}" if identity.location else ""
        return (
            f"<mpdist.Matrix {self.shape[0]}x{self.shape[1]} {self.dtype}: {identity.kind}{place}>"
        )

    def _repr_html_(self) -> str:
        return html_table("mpdist.Matrix", self._facts())
