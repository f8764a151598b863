"""Low-dimensional approximation: §2.1.2 and §3.6 of Juditsky, Kılınç Karzan and Nemirovski."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist._samples import Factored
from mpdist.errors import ClusterLostError, InputError
from mpdist.functions.simplex import Probabilities
from mpdist.functions.spectahedron import Fantope
from mpdist.matrix.matrix import memory_of
from mpdist.matrix.meter import Permit, unlimited
from mpdist.matrix.opening import real_matrix
from mpdist.matrix.views.quadratic import Quadratic
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation
from mpdist.problems.problem import MatrixProblem
from mpdist.problems.saddle.bilinear import Bilinear, BilinearForm
from mpdist.problems.saddle.form import Blocks, Saddle, SaddleForm
from mpdist.result import Status

#: Room for the rounding of unit vectors to float16.
_UNIT = 2e-3


class LowDimApprox(MatrixProblem):
    """A subspace of dimension d that is close to every one of the unit vectors in the rows of V.

    It maximises the least vᵢᵀQvᵢ over 0 ≼ Q ≼ I with trace d. The result has Q as `x`, its d leading
    eigenvectors as the columns of `subspace`, and the largest distance of a row from that as
    `deviation`. Its `y` holds weights of the rows; the d largest eigenvalues of Σ yᵢ·vᵢvᵢᵀ sum to
    `upper_bound`. Even a sampled Q meets every row, so sampling saves no reading.

    Args:
        V: One vector a row: an opened matrix, or anything that `open_matrix` takes.
        d: The dimension of the subspace.
        normalize: Take each row as divided by its length. Otherwise the lengths must be 1.

    Examples:
        >>> V = np.array([[4.0, 3.0], [4.0, -3.0], [1.0, 0.0]])
        >>> result = mpdist.solve(mpdist.LowDimApprox(V, 1, normalize=True), eps=1e-8)
        >>> np.abs(result.subspace).ravel().round(2), round(result.deviation, 2)
        (array([1., 0.]), 0.6)
    """

    constant = 0.0

    def __init__(self, V: object, d: int, *, normalize: bool = False) -> None:
        self.A = self.V = real_matrix("V", V)
        (count, n), self.d = self.V.shape, _checks.integer("d", d, least=1)
        if self.d > n:
            raise InputError(f"d is {d}, but the rows of V have only {n} entries")
        if (need := 400 * n * n) > max(memory_of(self.V), 1 << 27):
            raise InputError(
                f"rows of {n} entries need {need / 1e9:.3g} GB for {n}x{n} matrices; raise memory, or "
                "transpose V if its vectors are columns"
            )
        self.normalize, self.c, self.b = bool(normalize), np.zeros(count), np.zeros(n * n)

    def _formulated(self, permit: Permit) -> Formulation:
        # One pass of any budget is kept back, to measure the deviation.
        matrix = self._operator(lambda passes: permit(passes + 1))
        operator = Quadratic(matrix, unit_rows=self.normalize)
        lengths = np.sqrt(_squares(operator, np.zeros((0, self.V.shape[1])))[1])
        if len(bad := np.flatnonzero(lengths == 0 if self.normalize else abs(lengths - 1) > _UNIT)):
            remedy = "leave it out" if self.normalize else "scale the rows to 1, or pass normalize"
            raise InputError(f"row {bad[0]} of V has the length {lengths[bad[0]]:.6g}; {remedy}")
        return _Subspace(
            operator=operator, c=self.c, b=self.b, constant=0.0, d=self.d, normalize=self.normalize
        )


def _squares(operator: Quadratic, basis: Array) -> tuple[Vector, Vector]:
    """Of each row's projection on these orthonormal rows, and of its length as it is stored."""
    projector = Factored(basis, basis, np.ones((1, len(basis))))
    return operator.evaluate(np.zeros((0, operator.shape[1])), projector)[1][0], operator.squares


@dataclass(frozen=True, eq=False, kw_only=True)
class _Subspace(Bilinear):
    """The weights of the rows minimise, and Q maximises. The result has them the other way round."""

    maximises: ClassVar[bool] = True
    operator: Quadratic
    d: int
    normalize: bool

    @property
    def scale(self) -> float:
        return 1.0

    def origin(self) -> Certificate:
        count, n = self.operator.inner.shape
        x, y = np.eye(n) * self.d / n, np.full(count, 1 / count)
        return Certificate(x=x, y=y, objective=-math.inf, residual=math.inf)

    def with_bounds(self, best: Certificate, z: Blocks, upper: float, lower: float) -> Certificate:
        if upper < best.upper_bound:
            best = replace(best, y=z[0], upper_bound=upper)
        if lower > best.objective:
            best = replace(best, x=z[1].reshape(best.x.shape), objective=lower)
        return replace(best, residual=self.gap(best))

    def extras(self, best: Certificate, status: Status) -> dict[str, Any]:
        subspace, deviation = np.linalg.eigh(best.x)[1][:, : -self.d - 1 : -1], None
        if status != Status.INTERRUPTED:
            self.operator.meter.permit = unlimited
            with suppress(ClusterLostError):
                inside, whole = _squares(self.operator, subspace.T)
                deviation = math.sqrt(max(0.0, ((1 if self.normalize else whole) - inside).max()))
        return {"subspace": subspace, "deviation": deviation}

    def as_saddle(self) -> Saddle:
        return Saddle(self._form, 2 * self.d + 2)

    def _form(self, setup: str, sampled: bool) -> SaddleForm:
        count, n = self.operator.inner.shape
        geometries = Probabilities(count).geometry(setup), Fantope(n, self.d).geometry(setup)
        form = _SubspaceForm(self, geometries, 1.0 if setup == "entropy" else 0.0)
        form.sample_ratio = max(1, count / n)  # Then both blocks cost the same.
        return form


class _SubspaceForm(BilinearForm):
    def _blocks_of(self, warm: Certificate) -> Blocks:
        return warm.y, warm.x.ravel()
