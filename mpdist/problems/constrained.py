"""The least norm under a bound on the misfit: what basis pursuit and the Dantzig selector share.

With x = u/ρ and ‖u‖ ≤ 1, 1/Opt is the largest ρ for which some u has π(Au − ρb) ≤ ρδ. Equation
numbers are those of Juditsky, Kılınç Karzan and Nemirovski, "Randomized first order algorithms with
applications to ℓ1-minimization". Our y has the opposite sign.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from mpdist import geometry
from mpdist._arrays import Vector, dot, norm
from mpdist.errors import InputError
from mpdist.geometry.atoms import Entries
from mpdist.geometry.base import Geometry
from mpdist.geometry.euclidean import EuclideanBall, EuclideanSimplex
from mpdist.matrix.linear_map import LinearMap
from mpdist.problems.base import Certificate
from mpdist.problems.fits import Fit
from mpdist.problems.norms import Variables
from mpdist.problems.saddle import (
    Blocks,
    Bounds,
    Cut,
    Evaluation,
    Opening,
    SaddleForm,
    SaddleProblem,
)
from mpdist.result import Status

#: Keeps ‖x‖ below its bound through the rounding of a sum.
_INSIDE = 1 - 1e-14
#: A problem counts as infeasible once ‖x‖ would have to be this many times ‖b‖₂, for unit columns.
_HOPELESS = 1e9


class Constrained(SaddleProblem):
    """Minimise the norm of `_variables` subject to `_fit`(A·x − `_target`) ≤ delta."""

    _swept = "delta"
    delta: float
    nonnegative = False
    _target: Vector
    _fit: Fit
    _variables: Variables

    @property
    def _complex(self) -> bool:
        return self._target.dtype.kind == "c"

    def _scale(self) -> float:
        return self._fit(self._target)

    def _origin(self) -> Certificate:
        u = np.zeros(self._variables.atoms.size, self._target.dtype)
        return Certificate(
            x=self._variables.x(u),
            parts=self._variables.parts(u),
            y=np.zeros_like(self._target),
            objective=0.0,
            lower_bound=0.0,
            residual=self._scale(),
        )

    def _verdict(
        self, best: Certificate, eps: float, operator: LinearMap
    ) -> tuple[Status, str] | None:
        if self._scale() <= self.delta:
            return Status.SOLVED, "x = 0 is optimal, because b is within delta of 0"
        bound = best.lower_bound
        size = "l1 norm" if isinstance(self._variables.atoms, Entries) else "norm"
        if bound > 0 and best.residual <= self.delta + eps:
            return Status.SOLVED, (
                f"the residual {best.residual:.6g} is within delta + eps = {self.delta + eps:.6g}, "
                f"and the {size} {best.objective:.6g} is at most the optimum"
            )
        if self._is_hopeless(best, operator):
            return Status.INFEASIBLE, (
                f"y proves that no x whose {size} is below {bound:.3g} fits b to within delta = "
                f"{self.delta:g}; raise delta to at least {self._least_delta(best):.6g}"
            )
        return None

    def _shortfall(self, best: Certificate, eps: float) -> str:
        return f"the residual is {best.residual:.6g}, against delta + eps = {self.delta + eps:.6g}"

    def _extras(self, best: Certificate, status: Status, operator: Any) -> dict[str, Any]:
        least = self._least_delta(best) if status == Status.INFEASIBLE else None
        return super()._extras(best, status, operator) | {"least_delta": least}

    def _is_hopeless(self, best: Certificate, operator: LinearMap) -> bool:
        """Whether the bound is out of all proportion, even with the columns scaled to equal norms."""
        bound = best.lower_bound
        if bound == math.inf:
            return True
        if best.aty is None or bound * best.matrix_norm <= _HOPELESS * self._scale():
            return False
        share = self._dual_value(best.y) / (_HOPELESS * norm(self._target, 2))
        prices = best.aty if self.nonnegative else np.abs(best.aty)
        return bool((prices <= operator.column_norms * share).all())

    def _least_delta(self, best: Certificate) -> float:
        """If Aᵀy vanishes, no x has a smaller residual than this."""
        return dot(self._target, best.y) / self._fit.dual(best.y)

    def _first_dual(self) -> Vector:
        """The dual point of x = 0 for the ℓ2 fit, and a smoothed one for the others."""
        return self._fit.excess(self._target, self.delta)

    def _price(self, aty: Vector) -> float:
        return (
            max(0.0, float(aty.max())) if self.nonnegative else self._variables.atoms.largest(aty)
        )

    def _dual_value(self, y: Vector) -> float:
        """bᵀy − δ·π*(y). Divided by the dual norm of Aᵀy, it is a lower bound on Opt."""
        return dot(self._target, y) - self.delta * self._fit.dual(y)

    def _with_dual(
        self, best: Certificate, y: Vector, aty: Vector
    ) -> tuple[Certificate, float, float]:
        """`best`, improved by y; and the two parts of y's bound, its dual value and its price."""
        value, price = self._dual_value(y), self._price(aty)
        if value > 0 and (not price or value > best.lower_bound * price):
            best = replace(best, y=y, aty=aty, lower_bound=value / price if price else math.inf)
        return best, value, price

    def _with_primal(
        self, best: Certificate, u: Vector, au: Vector, factor: float, size: float | None = None
    ) -> Certificate:
        """`best`, improved by factor·u or by the largest multiple of u that the bound allows."""
        variables = self._variables
        size = variables.atoms.total(u) if size is None else size
        if not size or (self.nonnegative and u.min() < 0):
            return best
        if (gain := self._fit(au) / size) > best.matrix_norm:
            best = replace(best, matrix_norm=gain)
        most = _INSIDE * best.lower_bound / size
        for t in [most] * (most < 1e3 * factor) + [factor] * (factor < most):
            if (residual := self._fit(t * au - self._target)) < best.residual:
                x, parts = variables.x(t * u), variables.parts(t * u)
                best = replace(best, x=x, parts=parts, objective=t * size, residual=residual)
        return best

    def _unsampled(self) -> str | None:
        return "it does not take complex problems" if self._complex else self._variables.unsampled

    def _form(self, setup: str, *, sampled: bool) -> SaddleForm:
        """Only an ℓ1 ball can be sampled sparsely, so a sampled ℓ2 fit gets a slack."""
        atoms, m = self._variables.atoms, len(self._target)
        if setup != "euclidean" and (self._complex or self.nonnegative):
            raise InputError("complex and nonnegative problems need the euclidean geometry")
        primal = EuclideanSimplex(atoms.size) if self.nonnegative else geometry.ball(atoms, setup)
        if self._fit.p == 2 and sampled:
            uniform = Fit(math.inf, None, m)
            return _SlackForm(self, (primal, uniform.dual_ball(setup), EuclideanBall(m)), uniform)
        return _DirectForm(self, (primal, self._fit.dual_ball(setup)), self._fit)


class _DirectForm(SaddleForm):
    """φ = yᵀ(ρb − Au) − ρδ with π*(y) ≤ 1: (19) for p = ∞ and (83) for p = 2."""

    def __init__(self, problem: Constrained, geometries: tuple[Geometry, ...], fit: Fit) -> None:
        self.problem, self.geometries = problem, geometries
        #: y lies in the unit ball of this one's dual.
        self._fit = fit

    def open(self, operator: LinearMap, warm: Certificate | None, origin: Certificate) -> Opening:
        problem = self.problem
        y = warm.y if warm and problem._dual_value(warm.y) > 0 else problem._first_dual()
        first, lipschitz = self.probe(operator, None, y / self._fit.dual(y))
        _, cut, best = self.bounds(first, 1.0, origin)
        blocks = first.zeroed().blocks
        if warm:
            u = problem._variables.u(warm.x)
            blocks = u / (problem._variables.atoms.total(u) or 1.0), first.blocks[1], *blocks[2:]
        return Opening(best, cut.root, blocks, first, lipschitz)

    def tolerance(self, eps: float, rho: float) -> float:
        return eps * rho

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return -at.aty, at.ax - rho * self.problem._target

    def _upper(self, au: Vector, at: Evaluation, rho: float) -> float:
        return self._fit(au - rho * self.problem._target) - rho * self.problem.delta

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        problem, (u, y, *_) = self.problem, at.blocks
        best, value, price = problem._with_dual(best, y, at.aty)
        length, size = problem._variables.atoms.total(u), self._fit.dual(y)
        best = problem._with_primal(best, u, at.ax, 1 / rho, length)
        # Scaled onto the sphere, y gives the steepest cut through the same root.
        cut = Cut(-price / size, value / size) if size else Cut(-math.inf, 0.0)
        if problem.nonnegative and u.min() < 0:
            return Bounds(math.inf, cut, best)
        return Bounds(self._upper(at.ax / max(1.0, length), at, rho), cut, best)


class _SlackForm(_DirectForm):
    """φ = yᵀ(ρb − Au − ρδv) with ‖y‖₁ ≤ 1 and ‖v‖₂ ≤ 1: (18) for p = 2."""

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        (of_u, of_y), (_, y, v) = super().field(z, at, rho), z
        reach = rho * self.problem.delta
        return of_u, of_y + reach * v, -reach * y

    def couplings(self, rho: float) -> tuple[float, ...]:
        return (rho * self.problem.delta,)

    def _upper(self, au: Vector, at: Evaluation, rho: float) -> float:
        return self._fit(au - rho * (self.problem._target - self.problem.delta * at.blocks[2]))
