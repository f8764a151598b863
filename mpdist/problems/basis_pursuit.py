"""ℓ1 minimisation under an ℓ2 or uniform fit.

With x = u/ρ and ‖u‖₁ ≤ 1, 1/Opt is the largest ρ for which some u has ‖Au − ρb‖_p ≤ ρδ. Equation
numbers are those of Juditsky, Kılınç Karzan and Nemirovski, "Randomized first order algorithms with
applications to ℓ1-minimization". Our y has the opposite sign.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector, conjugate, norm
from mpdist.errors import InputError
from mpdist.geometry.base import Geometry
from mpdist.geometry.euclidean import EuclideanBall
from mpdist.matrix.opening import open_matrix
from mpdist.problems.base import Certificate, Problem
from mpdist.problems.saddle import Blocks, Bounds, Cut, Evaluation, SaddleForm
from mpdist.result import Status

#: Keeps ‖x‖₁ below its bound through the rounding of a sum.
_INSIDE = 1 - 1e-14
#: A problem counts as infeasible once a feasible x would need this many times the norm ‖b‖/‖A‖.
_HOPELESS = 1e9


class BasisPursuit(Problem):
    """Minimise ‖x‖₁ subject to ‖Ax − b‖_p ≤ delta.

    Args:
        A: An opened matrix, or anything that `open_matrix` takes.
        b: One number for each row.
        delta: The misfit allowed.
        p: 2 or inf.
    """

    def __init__(self, A: object, b: ArrayLike, delta: float = 0.0, p: float | str = 2) -> None:
        self.delta = _checks.number("delta", delta)
        self.p = _checks.fit_order(p)
        self.A = open_matrix(A)
        self.b = _checks.vector("b", b, self.A.shape[0], "rows")
        if (size := norm(self.b, math.inf)) and not 1e-100 < size < 1e100:
            raise InputError(f"b reaches {size:g}; rescale it to between 1e-100 and 1e100")

    def __repr__(self) -> str:
        return f"BasisPursuit({self.A!r}, delta={self.delta:g}, p={self.p:g})"

    def _scale(self) -> float:
        return norm(self.b, self.p)

    def _origin(self) -> Certificate:
        m, n = self.A.shape
        return Certificate(
            x=np.zeros(n), y=np.zeros(m), objective=0.0, lower_bound=0.0, residual=self._scale()
        )

    def _verdict(self, best: Certificate, eps: float) -> tuple[Status, str] | None:
        if self._scale() <= self.delta:
            return Status.SOLVED, "x = 0 is optimal, because b is within delta of 0"
        bound = best.lower_bound
        if bound == math.inf or bound * best.matrix_norm > _HOPELESS * self._scale():
            return Status.INFEASIBLE, (
                f"y proves that no x with an l1 norm below {bound:.3g} fits b to within "
                f"delta = {self.delta:g}; raise delta"
            )
        if bound > 0 and best.residual <= self.delta + eps:
            return Status.SOLVED, (
                f"the residual {best.residual:.6g} is within delta + eps = {self.delta + eps:.6g}, "
                f"and the l1 norm {best.objective:.6g} is at most the optimum"
            )
        return None

    def _shortfall(self, best: Certificate, eps: float) -> str:
        return f"the residual is {best.residual:.6g}, against delta + eps = {self.delta + eps:.6g}"

    def _dual_value(self, y: Vector) -> float:
        """bᵀy − δ‖y‖_q. Divided by ‖Aᵀy‖_∞, it is a lower bound on Opt."""
        return float(self.b @ y) - self.delta * norm(y, conjugate(self.p))

    def _with_dual(self, best: Certificate, y: Vector, value: float, price: float) -> Certificate:
        """`best`, improved by a y with this dual value and ‖Aᵀy‖_∞ = price."""
        if value <= 0 or value <= best.lower_bound * price:
            return best
        return replace(best, y=y, lower_bound=value / price if price else math.inf)

    def _with_primal(self, best: Certificate, u: Vector, au: Vector, factor: float) -> Certificate:
        """`best`, improved by x = factor·u or by the largest multiple of u that the bound allows."""
        if not (size := norm(u, 1)) or best.lower_bound == math.inf:
            return best
        if (gain := norm(au, self.p) / size) > best.matrix_norm:
            best = replace(best, matrix_norm=gain)
        most = _INSIDE * best.lower_bound / size
        for t in [most, factor] if factor < most else [most]:
            if (residual := norm(t * au - self.b, self.p)) < best.residual:
                best = replace(best, x=t * u, objective=t * size, residual=residual)
        return best

    def _form(self, ball: type[Geometry], *, sampled: bool) -> SaddleForm:
        """The saddle form, with `ball` on its ℓ1 balls. Only an ℓ1 ball can be sampled sparsely."""
        m, n = self.A.shape
        if self.p == 2 and sampled:
            return _SlackForm(self, (ball(n), ball(m), EuclideanBall(m)), 1.0)
        dual = EuclideanBall(m) if self.p == 2 else ball(m)
        return _DirectForm(self, (ball(n), dual), conjugate(self.p))


class _DirectForm(SaddleForm):
    """φ = yᵀ(ρb − Au) − ρδ with ‖y‖_q ≤ 1: (19) for p = ∞ and (83) for p = 2."""

    def __init__(self, problem: BasisPursuit, geometries: tuple[Geometry, ...], q: float) -> None:
        self.problem = problem
        self.geometries = geometries
        #: The order of the ball that y lies in.
        self.q = q

    def first_dual(self) -> Vector:
        b, delta = self.problem.b, self.problem.delta
        y = b if self.problem.p == 2 else b - np.clip(b, -delta, delta)
        return y / norm(y, self.q)

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return -at.aty, at.ax - rho * self.problem.b

    def couplings(self, rho: float) -> tuple[float, ...]:
        return ()

    def _upper(self, au: Vector, at: Evaluation, rho: float) -> float:
        return norm(au - rho * self.problem.b, self.problem.p) - rho * self.problem.delta

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        problem, (u, y, *_) = self.problem, at.blocks
        value, price, size = problem._dual_value(y), norm(at.aty, math.inf), norm(y, self.q)
        best = problem._with_primal(problem._with_dual(best, y, value, price), u, at.ax, 1 / rho)
        # Scaled onto the sphere, y gives the steepest cut through the same root.
        cut = Cut(-price / size, value / size) if size else Cut(-math.inf, 0.0)
        return Bounds(self._upper(at.ax / max(1.0, norm(u, 1)), at, rho), cut, best)


class _SlackForm(_DirectForm):
    """φ = yᵀ(ρb − Au − ρδv) with ‖y‖₁ ≤ 1 and ‖v‖₂ ≤ 1: (18) for p = 2."""

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        (of_u, of_y), (_, y, v) = super().field(z, at, rho), z
        reach = rho * self.problem.delta
        return of_u, of_y + reach * v, -reach * y

    def couplings(self, rho: float) -> tuple[float, ...]:
        return (rho * self.problem.delta,)

    def _upper(self, au: Vector, at: Evaluation, rho: float) -> float:
        return norm(au - rho * (self.problem.b - self.problem.delta * at.blocks[2]), math.inf)
