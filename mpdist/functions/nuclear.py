"""The nuclear norm."""

import math

import numpy as np
import scipy.linalg
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Step, Vector
from mpdist._samples import Factored
from mpdist.functions.atomic import AtomicNorm
from mpdist.functions.base import Absorption, Function, WeightedNorm
from mpdist.functions.derivatives import Derivative, divided_differences
from mpdist.functions.public.term import On, Term
from mpdist.geometry.base import Decomposed
from mpdist.geometry.sampling import sample_entries


class NuclearNorm(AtomicNorm):
    """Of a matrix that is flattened row by row."""

    absorption, steps_by_entry = Absorption.SPECTRUM, False
    matrix_shape: tuple[int, int]

    def __init__(self, shape: tuple[int, int]) -> None:
        self.matrix_shape, self.size, self.count = shape, math.prod(shape), min(shape)

    def factors(self, v: Vector) -> tuple[Array, Vector, Array]:
        """Left vectors, values and right vectors, one a row."""
        matrix = v.reshape(self.matrix_shape)
        try:
            left, values, right = np.linalg.svd(matrix, full_matrices=False)
        except np.linalg.LinAlgError:  # The quick driver fails on rare matrices.
            left, values, right = scipy.linalg.svd(matrix, False, lapack_driver="gesvd")
        return left.T, values, right

    def sizes(self, v: Vector) -> Vector:
        return np.asarray(np.linalg.svd(v.reshape(self.matrix_shape), compute_uv=False))

    def _wide(self, v: Vector) -> Array:
        matrix = v.reshape(self.matrix_shape)
        return matrix if len(matrix) == self.count else matrix.T

    def _squares_well(self, v: Vector) -> bool:
        return self.count >= 16 and v.dtype.kind == "f" and 1e-100 < np.abs(v).max() < 1e100

    def dual(self, y: Vector) -> float:
        if not self._squares_well(y):
            return super().dual(y)
        wide = self._wide(y)
        return math.sqrt(np.linalg.eigvalsh(wide @ wide.T)[-1])

    def shrink(self, v: Vector, level: Step) -> Vector:
        """The Gram matrix is thrice as quick, and accurate where the level is not tiny."""
        if not self._squares_well(v) or level < 1e-5 * np.linalg.norm(v):
            return super().shrink(v, level)
        wide = self._wide(v)
        squares, vectors = np.linalg.eigh(wide @ wide.T)
        kept = vectors[:, squares > level**2]
        shrunk = (kept * (1 - level / np.sqrt(squares[squares > level**2]))) @ (kept.T @ wide)
        return np.ravel(shrunk if len(wide) == self.matrix_shape[0] else shrunk.T)

    def shrink_derivative(self, v: Vector, level: Step) -> Derivative:
        """In the singular bases, it scales the symmetric, the skew and the remaining part apart."""
        (m, n), k = self.matrix_shape, self.count
        left, values, right = self.factors(v)
        shrunk = np.maximum(values - level, 0)
        symmetric = divided_differences(values, shrunk, values > level)
        skew = (shrunk[:, None] + shrunk) / np.maximum(values[:, None] + values, level)
        rest = shrunk / np.maximum(values, level)

        def derivative(stack: Array) -> Array:
            D = stack.reshape(-1, m, n)
            core = left @ D @ right.T
            inner = (symmetric + skew) / 2 * core + (symmetric - skew) / 2 * core.swapaxes(1, 2)
            if m == k:
                change = left.T @ (inner @ right + rest[:, None] * (left @ D - core @ right))
            else:
                change = (left.T @ inner + (D @ right.T - left.T @ core) * rest) @ right
            return np.reshape(change, stack.shape)

        return derivative

    def decompose(self, v: Vector) -> Decomposed:
        left, values, right = self.factors(v)

        def resized(sizes: Vector) -> Vector:
            kept = sizes != 0
            return Factored(left[kept], right[kept], sizes[None, kept]).dense(0)

        return values, resized

    def sample(self, v: Vector, k: int, uniform: float) -> Factored:
        left, values, right = self.factors(v)
        picks, stack = sample_entries(values, k, uniform)
        return Factored(left[picks], right[picks], stack)


class Nuclear(Term):
    """The penalty weight·‖Z‖_*, the sum of the singular values of Z, which makes its rank low.

    Z is z = B·x[on] + c as a matrix, row by row.

    Args:
        shape: The rows and columns of Z.
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        weight: The factor of the whole term, above 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([[3.0, 2.0], [2.0, 3.0]]).ravel()
        >>> problem = Composite([terms.Squared(c=-b), terms.Nuclear((2, 2), weight=2)])
        >>> solve(problem, eps=1e-9).x.reshape(2, 2).round(3)
        array([[1.5, 1.5],
               [1.5, 1.5]])
    """

    def __init__(
        self,
        shape: tuple[int, int],
        B: object = None,
        c: ArrayLike | None = None,
        *,
        weight: float = 1.0,
        on: On = None,
    ) -> None:
        super().__init__(B, c, weight=weight, on=on)
        self.shape = _checks.matrix_shape(shape)
        self._length = math.prod(self.shape)

    def _function(self, length: int) -> Function:
        return WeightedNorm(NuclearNorm(self.shape), self.weight)
