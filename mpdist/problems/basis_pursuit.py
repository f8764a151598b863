"""ℓ1 minimisation under an ℓ2 or uniform fit.

With x = u/ρ and ‖u‖₁ ≤ 1, 1/Opt is the largest ρ for which some u has ‖Au − ρb‖_p ≤ ρδ. Equation
numbers are those of Juditsky, Kılınç Karzan and Nemirovski, "Randomized first order algorithms with
applications to ℓ1-minimization". Our y has the opposite sign.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector, conjugate, dot, norm, wide
from mpdist.errors import InputError
from mpdist.geometry.base import Geometry
from mpdist.geometry.euclidean import EuclideanBall, EuclideanL1Ball, EuclideanSimplex
from mpdist.matrix.opening import open_matrix
from mpdist.matrix.operator import Operator
from mpdist.problems.base import Certificate, Problem
from mpdist.problems.norms import L1
from mpdist.problems.saddle import Blocks, Bounds, Cut, Evaluation, SaddleForm
from mpdist.result import Status

#: Keeps ‖x‖₁ below its bound through the rounding of a sum.
_INSIDE = 1 - 1e-14
#: A problem counts as infeasible once ‖x‖₁ would have to be this many times ‖b‖₂, for unit columns.
_HOPELESS = 1e9


class BasisPursuit(Problem):
    """Minimise ‖x‖₁ subject to ‖Ax − b‖_p ≤ delta.

    Args:
        A: An opened matrix, or anything that `open_matrix` takes.
        b: One number for each row.
        delta: The misfit allowed.
        p: 2 or inf.
        norm: `L1(weights)`, to minimise a weighted norm.
        nonnegative: Require x ≥ 0.

    If A or b is complex, so is x, and ‖x‖₁ is the sum of its moduli.
    """

    def __init__(
        self,
        A: object,
        b: ArrayLike,
        delta: float = 0.0,
        p: float | str = 2,
        *,
        norm: L1 | None = None,
        nonnegative: bool = False,
    ) -> None:
        self.delta = _checks.number("delta", delta)
        self.p = _checks.fit_order(p)
        self.A = open_matrix(A)
        m, n = self.A.shape
        b = _checks.vector("b", b, m, "rows")
        self.b = b.astype(wide(b.dtype, self.A.dtype))
        if (size := np.abs(b).max()) and not 1e-100 < size < 1e100:
            raise InputError(f"b reaches {size:g}; rescale it to between 1e-100 and 1e100")
        self.norm = L1() if norm is None else norm
        if not isinstance(self.norm, L1):
            raise InputError(f"norm must be an mpdist.L1, not {norm!r}")
        self._factors = None
        if self.norm.weights is not None:
            self._factors = 1 / _checks.vector("weights", self.norm.weights, n, "columns")
        self.nonnegative = bool(nonnegative)
        self._complex = self.b.dtype.kind == "c"
        if self.nonnegative and self._complex:
            raise InputError("nonnegative has no meaning for complex A or b")

    def _arguments(self) -> dict[str, Any]:
        names = "A", "b", "delta", "p", "norm", "nonnegative"
        return {name: getattr(self, name) for name in names}

    def _at(self, value: float) -> Self:
        return self._with(delta=value)

    def _operator(self, permit: Callable[[float], None]) -> Operator:
        return Operator(self.A, permit, self._factors)

    def __repr__(self) -> str:
        return f"BasisPursuit({self.A!r}, delta={self.delta:g}, p={self.p:g})"

    def _scale(self) -> float:
        return norm(self.b, self.p)

    def _origin(self) -> Certificate:
        n = self.A.shape[1]
        return Certificate(
            x=np.zeros(n, self.b.dtype),
            y=np.zeros_like(self.b),
            objective=0.0,
            lower_bound=0.0,
            residual=self._scale(),
        )

    def _verdict(
        self, best: Certificate, eps: float, operator: Operator
    ) -> tuple[Status, str] | None:
        if self._scale() <= self.delta:
            return Status.SOLVED, "x = 0 is optimal, because b is within delta of 0"
        bound = best.lower_bound
        if bound > 0 and best.residual <= self.delta + eps:
            return Status.SOLVED, (
                f"the residual {best.residual:.6g} is within delta + eps = {self.delta + eps:.6g}, "
                f"and the l1 norm {best.objective:.6g} is at most the optimum"
            )
        if self._is_hopeless(best, operator):
            return Status.INFEASIBLE, (
                f"y proves that no x with an l1 norm below {bound:.3g} fits b to within delta = "
                f"{self.delta:g}; raise delta to at least {self._least_delta(best):.6g}"
            )
        return None

    def _is_hopeless(self, best: Certificate, operator: Operator) -> bool:
        """Whether the bound is out of all proportion, even with the columns scaled to equal norms."""
        bound = best.lower_bound
        if bound == math.inf:
            return True
        if best.aty is None or bound * best.matrix_norm <= _HOPELESS * self._scale():
            return False
        limits = operator.column_norms * (self._dual_value(best.y) / (_HOPELESS * norm(self.b, 2)))
        return bool((self._prices(best.aty) <= limits).all())

    def _least_delta(self, best: Certificate) -> float:
        """If Aᵀy vanishes, no x has a smaller residual than this."""
        return dot(self.b, best.y) / norm(best.y, conjugate(self.p))

    def _warm(self, x: ArrayLike, y: ArrayLike) -> Certificate:
        m, n = self.A.shape
        x, y = _checks.vector("start.x", x, n, "columns"), _checks.vector("start.y", y, m, "rows")
        if wide(x.dtype, y.dtype, self.b.dtype) != self.b.dtype:
            raise InputError("start is complex, but the problem is real")
        return replace(self._origin(), x=x.astype(self.b.dtype), y=y.astype(self.b.dtype))

    def _unweighted(self, u: Vector) -> Vector:
        """The user's x for a point u of the methods, which see the columns divided by the weights."""
        return u if self._factors is None else u * self._factors

    def _first_dual(self) -> Vector:
        """The dual point of x = 0 for the ℓ2 fit, and a smoothed one for the uniform fit."""
        b = self.b
        return b if self.p == 2 else np.sign(b) * np.maximum(np.abs(b) - self.delta, 0)

    def _prices(self, aty: Vector) -> Vector:
        return np.maximum(aty, 0) if self.nonnegative else np.abs(aty)

    def _price(self, aty: Vector) -> float:
        return float(self._prices(aty).max())

    def _shortfall(self, best: Certificate, eps: float) -> str:
        return f"the residual is {best.residual:.6g}, against delta + eps = {self.delta + eps:.6g}"

    def _dual_value(self, y: Vector) -> float:
        """bᵀy − δ‖y‖_q. Divided by ‖Aᵀy‖_∞, it is a lower bound on Opt."""
        return dot(self.b, y) - self.delta * norm(y, conjugate(self.p))

    def _with_dual(
        self, best: Certificate, y: Vector, aty: Vector
    ) -> tuple[Certificate, float, float]:
        """`best`, improved by y; and the two parts of y's bound, its dual value and ‖Aᵀy‖_∞."""
        value, price = self._dual_value(y), self._price(aty)
        if value > 0 and (not price or value > best.lower_bound * price):
            best = replace(best, y=y, aty=aty, lower_bound=value / price if price else math.inf)
        return best, value, price

    def _with_primal(self, best: Certificate, u: Vector, au: Vector, factor: float) -> Certificate:
        """`best`, improved by x = factor·u or by the largest multiple of u that the bound allows."""
        if not (size := norm(u, 1)) or (self.nonnegative and u.min() < 0):
            return best
        if (gain := norm(au, self.p) / size) > best.matrix_norm:
            best = replace(best, matrix_norm=gain)
        most = _INSIDE * best.lower_bound / size
        for t in [most] * (most < 1e3 * factor) + [factor] * (factor < most):
            if (residual := norm(t * au - self.b, self.p)) < best.residual:
                best = replace(
                    best, x=self._unweighted(t * u), objective=t * size, residual=residual
                )
        return best

    def _form(self, ball: type[Geometry], *, sampled: bool) -> SaddleForm:
        """The saddle form, with `ball` on its ℓ1 balls. Only an ℓ1 ball can be sampled sparsely."""
        m, n = self.A.shape
        if ball is not EuclideanL1Ball and (self._complex or self.nonnegative):
            raise InputError("complex and nonnegative problems need the euclidean geometry")
        primal = EuclideanSimplex(n) if self.nonnegative else ball(n)
        if self.p == 2 and sampled:
            return _SlackForm(self, (primal, ball(m), EuclideanBall(m)), 1.0)
        return _DirectForm(
            self, (primal, EuclideanBall(m) if self.p == 2 else ball(m)), conjugate(self.p)
        )


class _DirectForm(SaddleForm):
    """φ = yᵀ(ρb − Au) − ρδ with ‖y‖_q ≤ 1: (19) for p = ∞ and (83) for p = 2."""

    def __init__(self, problem: BasisPursuit, geometries: tuple[Geometry, ...], q: float) -> None:
        self.problem = problem
        self.geometries = geometries
        #: The order of the ball that y lies in.
        self.q = q

    def first_dual(self, warm: Certificate | None) -> Vector:
        useful = warm is not None and self.problem._dual_value(warm.y) > 0
        y = warm.y if warm and useful else self.problem._first_dual()
        return y / norm(y, self.q)

    def first_point(self, warm: Certificate) -> tuple[Vector, Vector]:
        u = warm.x / self.problem._unweighted(np.ones(len(warm.x)))
        return u / (norm(u, 1) or 1.0), self.first_dual(warm)

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return -at.aty, at.ax - rho * self.problem.b

    def couplings(self, rho: float) -> tuple[float, ...]:
        return ()

    def _upper(self, au: Vector, at: Evaluation, rho: float) -> float:
        return norm(au - rho * self.problem.b, self.problem.p) - rho * self.problem.delta

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        problem, (u, y, *_) = self.problem, at.blocks
        best, value, price = problem._with_dual(best, y, at.aty)
        best, size = problem._with_primal(best, u, at.ax, 1 / rho), norm(y, self.q)
        # Scaled onto the sphere, y gives the steepest cut through the same root.
        cut = Cut(-price / size, value / size) if size else Cut(-math.inf, 0.0)
        if problem.nonnegative and u.min() < 0:
            return Bounds(math.inf, cut, best)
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
