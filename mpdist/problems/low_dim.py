"""Low-dimensional approximation: §2.1.2 and §3.6 of Juditsky, Kılınç Karzan and Nemirovski."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mpdist import _checks, geometry
from mpdist._arrays import Vector
from mpdist._samples import Factored
from mpdist.errors import ClusterLostError, InputError
from mpdist.geometry.simplex import CappedSimplex
from mpdist.geometry.spectral import SymmetricMatrices
from mpdist.matrix.operator import Operator
from mpdist.matrix.quadratic import Quadratic
from mpdist.problems.base import Certificate, Permit, real_matrix
from mpdist.problems.bilinear import BilinearForm
from mpdist.problems.saddle import Evaluation, SaddleForm, SaddleProblem
from mpdist.result import Status

#: Room for the rounding of unit vectors to float16.
_UNIT = 2e-3


class LowDimApprox(SaddleProblem):
    """A subspace of dimension d that is close to every one of the unit vectors in the rows of V.

    It maximises the least vᵢᵀQvᵢ over 0 ≼ Q ≼ I with trace d. The result has Q as `x`, its d leading
    eigenvectors as the columns of `subspace`, and the largest distance of a row from that as
    `deviation`. Its `y` holds weights of the rows; the d largest eigenvalues of Σ yᵢ·vᵢvᵢᵀ sum to
    `upper_bound`.

    Args:
        normalize: Take each row as divided by its length.
    """

    _given = "V", "d", "normalize"
    _maximises = True
    constant = 0.0

    def __init__(self, V: object, d: int, *, normalize: bool = False) -> None:
        self.A = self.V = real_matrix("V", V)
        (count, n), self.d = self.V.shape, _checks.integer("d", d, least=1)
        if self.d > n:
            raise InputError(f"d is {d}, but the rows of V have only {n} entries")
        if (need := 400 * n * n) > max(self.V._engine.memory, 1 << 27):
            raise InputError(
                f"rows of {n} entries need {need / 1e9:.3g} GB for {n}x{n} matrices; raise memory, or "
                "transpose V if its vectors are columns"
            )
        self.normalize, self.c, self.b = bool(normalize), np.zeros(count), np.zeros(n * n)

    def _operator(self, permit: Permit) -> Quadratic:
        # One pass of any budget is kept back, to measure the deviation.
        meter = self._meter(lambda passes: permit(passes + 1))
        return Quadratic(Operator(self.V, meter), unit_rows=self.normalize)

    def _prepare(self, operator: Quadratic) -> None:
        lengths = np.sqrt(self._squares(operator, np.zeros((0, self.V.shape[1])))[1])
        if len(bad := np.flatnonzero(lengths == 0 if self.normalize else abs(lengths - 1) > _UNIT)):
            remedy = "leave it out" if self.normalize else "scale the rows to 1, or pass normalize"
            raise InputError(f"row {bad[0]} of V has the length {lengths[bad[0]]:.6g}; {remedy}")

    def _squares(self, operator: Quadratic, basis: Any) -> tuple[Vector, Vector]:
        """Of each row's projection on these orthonormal rows, and of its length as it is stored."""
        projector = Factored(basis, basis, np.ones((1, len(basis))))
        return operator.evaluate(np.zeros((0, len(self.c))), projector)[1][0], operator.squares

    def _scale(self) -> float:
        return 1.0

    def _origin(self) -> Certificate:
        count, n = self.V.shape
        x, y = np.eye(n) * self.d / n, np.full(count, 1 / count)
        return Certificate(x=x, y=y, objective=-math.inf, residual=math.inf)

    def _improved(
        self, best: Certificate, at: Evaluation, upper: float, lower: float
    ) -> Certificate:
        if upper < best.upper_bound:
            best = replace(best, y=at.blocks[0], upper_bound=upper)
        if lower > best.objective:
            best = replace(best, x=at.blocks[1].reshape(best.x.shape), objective=lower)
        return replace(best, residual=self._gap(best))

    def _extras(self, best: Certificate, status: Status, operator: Any) -> dict[str, Any]:
        subspace, deviation = np.linalg.eigh(best.x)[1][:, : -self.d - 1 : -1], None
        if status != Status.INTERRUPTED:
            operator.meter.permit = lambda passes: None
            with suppress(ClusterLostError):
                inside, whole = self._squares(operator, subspace.T)
                deviation = math.sqrt(max(0.0, ((1 if self.normalize else whole) - inside).max()))
        return {"subspace": subspace, "deviation": deviation}

    def _multiplicity(self) -> int:
        return 2 * self.d + 2

    def _form(self, setup: str, *, sampled: bool) -> SaddleForm:
        count, n = self.V.shape
        projectors = SymmetricMatrices(CappedSimplex(n, self.d))
        form = BilinearForm(self, (geometry.simplex(count, setup), projectors))
        form.swapped = True
        form.lipschitz = 1.0 if setup == "entropy" else 0.0
        form.sample_ratio = max(1, count / n)  # Then both blocks cost the same.
        return form
