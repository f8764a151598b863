"""A loss that is a norm, as a saddle-point problem.

§3.6.4 of Nesterov and Nemirovski, "On first-order algorithms for ℓ1/nuclear norm minimization".
"""

import math

from mpdist._arrays import dot
from mpdist.functions.ball import UnitBall
from mpdist.geometry.penalised import Penalised
from mpdist.problems.certificate import Certificate
from mpdist.problems.regularised.formulation import Recovery
from mpdist.problems.saddle.form import Blocks, Bounds, Cut, Evaluation, Opening, SaddleForm


class NormLossForm(SaddleForm):
    """φ = ‖u‖/lam + yᵀ(ρb − Au) with π*(y) ≤ 1. u = ρx, and ρ is a fixed guess at 1/‖x‖."""

    def __init__(self, problem: Recovery, setup: str, sampled: bool) -> None:
        self._problem, self._fit, self._lam = problem, problem.misfit, problem.lam
        space = Penalised(problem.variables.norm, 1 / problem.lam, euclidean=setup == "euclidean")
        super().__init__(problem.operator, (space, UnitBall(self._fit.atoms).geometry(setup)))

    def open(self, warm: Certificate | None, origin: Certificate) -> Opening:
        problem, fit, b = self._problem, self._fit, self._problem.b
        y = warm.y if warm and dot(b, warm.y) > 0 else fit.excess(b, fit(b) / 2)
        first, lipschitz = self.first_pass(None, y / fit.dual(y))
        best, bound = problem.with_dual(origin, first.blocks[1], first.aty)
        blocks = first.zeroed().blocks
        if warm:
            blocks = problem.variables.u(warm.x) / bound, warm.y / self._lam
        return Opening(best, math.inf, blocks, first, lipschitz, rho=1 / bound)

    def tolerance(self, eps: float, rho: float) -> float:
        return eps * rho / self._lam

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return -at.aty, at.ax - rho * self._problem.b

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        best, upper = self._problem.with_primal(best, at.blocks[0] / rho, at.ax / rho)
        best, lower = self._problem.with_dual(best, at.blocks[1], at.aty)
        unit = rho / self._lam
        return Bounds(upper * unit, Cut(lower * unit, 0.0), best)
