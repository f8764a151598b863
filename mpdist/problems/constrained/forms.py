"""The least norm under a bound on the misfit, as a parametric saddle-point problem.

With x = u/ρ and ‖u‖ ≤ 1, 1/Opt is the largest ρ for which some u has π(Au − ρb) ≤ ρδ. Equation
numbers are those of Juditsky, Kılınç Karzan and Nemirovski, "Randomized first order algorithms with
applications to ℓ1-minimization". Our y has the opposite sign.
"""

import math

import numpy as np

from mpdist._arrays import Vector
from mpdist.errors import InputError
from mpdist.functions.ball import NonnegativeBall, UnitBall
from mpdist.functions.l1 import L1Norm
from mpdist.functions.l2 import L2Norm
from mpdist.functions.max_norm import MaxNorm
from mpdist.geometry.base import Geometry
from mpdist.matrix.scales import Scales
from mpdist.problems.certificate import Certificate
from mpdist.problems.constrained.formulation import Constrained
from mpdist.problems.saddle.form import Blocks, Bounds, Cut, Evaluation, Opening, SaddleForm


def saddle_form(problem: Constrained, setup: str, sampled: bool) -> SaddleForm:
    """Only an ℓ1 ball can be sampled sparsely, so a sampled ℓ2 fit gets a slack."""
    norm, m = problem.variables.norm, len(problem.target)
    if setup != "euclidean" and (problem.is_complex or problem.nonnegative):
        raise InputError("complex and nonnegative problems need the euclidean geometry")
    slack = problem.fit.order == 2 and sampled
    fit = MaxNorm(L1Norm(m)) if slack else problem.fit
    primal = NonnegativeBall(norm.size) if problem.nonnegative else UnitBall(norm)
    sets = [primal, UnitBall(fit.atoms), *[UnitBall(L2Norm(m))] * slack]
    geometries = tuple(one.geometry(setup) for one in sets)
    return (_SlackForm if slack else _DirectForm)(problem, geometries, fit)


class _DirectForm(SaddleForm):
    """φ = yᵀ(ρb − Au) − ρδ with π*(y) ≤ 1: (19) for p = ∞ and (83) for p = 2."""

    scales_with_rho = True

    def __init__(
        self, problem: Constrained, geometries: tuple[Geometry, ...], fit: MaxNorm
    ) -> None:
        super().__init__(problem.operator, geometries)
        self._problem = problem
        #: y lies in the unit ball of this one's dual.
        self._fit = fit

    def open(self, warm: Certificate | None, origin: Certificate) -> Opening:
        problem = self._problem
        y = warm.y if warm and problem.dual_value(warm.y) > 0 else problem.first_dual()
        first, lipschitz = self.first_pass(None, y / self._fit.dual(y))
        _, cut, best = self.bounds(first, 1.0, origin)
        blocks = first.zeroed().blocks
        if warm:
            u = problem.variables.u(warm.x)
            blocks = u / (problem.variables.norm(u) or 1.0), first.blocks[1], *blocks[2:]
        return Opening(best, cut.root, blocks, first, lipschitz)

    def tolerance(self, eps: float, rho: float) -> float:
        return eps * rho

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return -at.aty, at.ax - rho * self._problem.target

    def _upper(self, au: Vector, at: Evaluation, rho: float) -> float:
        return self._fit(au - rho * self._problem.target) - rho * self._problem.delta

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        problem, (u, y, *_) = self._problem, at.blocks
        value, price = problem.dual_value(y), problem.price(at.aty)
        best = problem.with_priced(best, y, at.aty, value, price).best
        length, size = problem.variables.norm(u), self._fit.dual(y)
        best = problem.with_multiple(best, u, at.ax, 1 / rho, length)
        # Scaled onto the sphere, y gives the steepest cut through the same root.
        cut = Cut(-price / size, value / size) if size else Cut(-math.inf, 0.0)
        if problem.nonnegative and u.min() < 0:
            return Bounds(math.inf, cut, best)
        return Bounds(self._upper(at.ax / max(1.0, length), at, rho), cut, best)


class _SlackForm(_DirectForm):
    """φ = yᵀ(ρb − Au − ρδv) with ‖y‖₁ ≤ 1 and ‖v‖₂ ≤ 1: (18) for p = 2."""

    def measured(self) -> Scales:
        """Scaling the rows squeezes the ball of v as much as it evens out A, so it goes half way."""
        found = super().measured()
        return found._replace(rows=np.sqrt(found.rows))

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        (of_u, of_y), (_, y, v) = super().field(z, at, rho), z
        reach = rho * self._problem.delta
        return of_u, of_y + reach * v, -reach * y

    def couplings(self, rho: float) -> tuple[float, ...]:
        return (rho * self._problem.delta,)

    def _upper(self, au: Vector, at: Evaluation, rho: float) -> float:
        return self._fit(au - rho * (self._problem.target - self._problem.delta * at.blocks[2]))
