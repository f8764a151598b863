"""Penalised recovery: §3.6.4 of Nesterov and Nemirovski, "On first-order algorithms for ℓ1/nuclear norm
minimization"."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector, dot
from mpdist.geometry.regularised import Regularised
from mpdist.matrix.linear_map import LinearMap
from mpdist.problems import norms
from mpdist.problems.base import Certificate, Permit, of_sane_size, real_matrix
from mpdist.problems.fits import Fit
from mpdist.problems.saddle import (
    Blocks,
    Bounds,
    Cut,
    Evaluation,
    Opening,
    SaddleForm,
    SaddleProblem,
)


class PenalizedRecovery(SaddleProblem):
    """Minimise ‖x‖ + lam·‖Ax − b‖_p. `p`, `norm` and `blocks` are as for `BasisPursuit`."""

    _given = "A", "b", "lam", "p", "norm", "blocks"
    _swept = "lam"

    def __init__(
        self,
        A: object,
        b: ArrayLike,
        lam: float,
        p: float | str = 2,
        *,
        norm: norms.Norm | None = None,
        blocks: ArrayLike | None = None,
    ) -> None:
        self.lam = _checks.number("lam", lam, positive=True)
        self.A = real_matrix("A", A)
        m, n = self.A.shape
        self.b = of_sane_size(_checks.real_vector("b", b, m, "rows"))
        self._fit, self.norm = Fit(p, blocks, m), norms.checked(norm)
        self.p = self._fit.p
        self.blocks = self._fit.blocks
        self._variables = self.norm._variables(n)

    def _operator(self, permit: Permit) -> LinearMap:
        return self._variables.operator(self.A, self._meter(permit))

    def _scale(self) -> float:
        return self.lam * self._fit(self.b)

    def _origin(self) -> Certificate:
        u = np.zeros(self._variables.atoms.size)
        return Certificate(
            x=self._variables.x(u),
            parts=self._variables.parts(u),
            y=np.zeros_like(self.b),
            objective=self._scale(),
            lower_bound=0.0,
            residual=self._fit(self.b),
        )

    def _with_primal(self, best: Certificate, u: Vector, au: Vector) -> tuple[Certificate, float]:
        variables, residual = self._variables, self._fit(au - self.b)
        if (value := variables.atoms.total(u) + self.lam * residual) < best.objective:
            x, parts = variables.x(u), variables.parts(u)
            best = replace(best, x=x, parts=parts, objective=value, residual=residual)
        return best, value

    def _with_dual(self, best: Certificate, y: Vector, aty: Vector) -> tuple[Certificate, float]:
        """The largest multiple of y with π*(y) ≤ lam and ‖Aᵀy‖* ≤ 1. It proves bᵀy."""
        size = max(self._fit.dual(y) / self.lam, self._variables.atoms.largest(aty))
        if (bound := dot(self.b, y) / size if size else 0.0) > best.lower_bound:
            best = replace(best, y=y / size, lower_bound=bound)
        return best, bound

    def _unsampled(self) -> str | None:
        return self._variables.unsampled

    def _form(self, setup: str, *, sampled: bool) -> SaddleForm:
        return _Form(self, setup)


class _Form(SaddleForm):
    """φ = ‖u‖/lam + yᵀ(ρb − Au) with π*(y) ≤ 1. u = ρx, and ρ is a fixed guess at 1/‖x‖."""

    def __init__(self, problem: PenalizedRecovery, setup: str) -> None:
        self.problem, atoms = problem, problem._variables.atoms
        space = Regularised(atoms, 1 / problem.lam, euclidean=setup == "euclidean")
        self.geometries = space, problem._fit.dual_ball(setup)

    def open(self, operator: LinearMap, warm: Certificate | None, origin: Certificate) -> Opening:
        problem, fit = self.problem, self.problem._fit
        y = (
            warm.y
            if warm and dot(problem.b, warm.y) > 0
            else fit.excess(problem.b, fit(problem.b) / 2)
        )
        first, lipschitz = self.probe(operator, None, y / fit.dual(y))
        best, bound = problem._with_dual(origin, first.blocks[1], first.aty)
        blocks = first.zeroed().blocks
        if warm:
            blocks = problem._variables.u(warm.x) / bound, warm.y / problem.lam
        return Opening(best, math.inf, blocks, first, lipschitz, rho=1 / bound)

    def tolerance(self, eps: float, rho: float) -> float:
        return eps * rho / self.problem.lam

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return -at.aty, at.ax - rho * self.problem.b

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        best, upper = self.problem._with_primal(best, at.blocks[0] / rho, at.ax / rho)
        best, lower = self.problem._with_dual(best, at.blocks[1], at.aty)
        unit = rho / self.problem.lam
        return Bounds(upper * unit, Cut(lower * unit, 0.0), best)
