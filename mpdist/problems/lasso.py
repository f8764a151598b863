"""The lasso, with any of the norms."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector, dot, norm
from mpdist.errors import InputError
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.operator import Operator
from mpdist.problems import norms
from mpdist.problems.base import Certificate, Permit, Problem, of_sane_size, real_matrix


class Lasso(Problem):
    """Minimise ½‖Ax + c − b‖₂² + lam·‖x‖. A itself is never rewritten.

    Args:
        norm: `L1`, `GroupL2`, `Nuclear` or `SparsePlusLowRank`. The default is the ℓ1 norm.
        intercept: Let the constant c be free, and return it as `Result.intercept`. Otherwise it is 0.
        standardize: Penalise the coefficients of columns scaled to a standard deviation of 1. `x` is
            for the columns as they are, so the penalty is lam·‖std·x‖. It takes one more pass.
    """

    _given = "A", "b", "lam", "norm", "intercept", "standardize"
    _swept = "lam"

    def __init__(
        self,
        A: object,
        b: ArrayLike,
        lam: float,
        *,
        norm: norms.Norm | None = None,
        intercept: bool = False,
        standardize: bool = False,
    ) -> None:
        self.lam = _checks.number("lam", lam, positive=True)
        self.A = real_matrix("A", A)
        self.b = of_sane_size(_checks.real_vector("b", b, self.A.shape[0], "rows"))
        self.norm, self.intercept = norms.checked(norm), bool(intercept)
        self._variables, self.standardize = self.norm._variables(self.A.shape[1]), bool(standardize)
        if self.standardize and not isinstance(self.norm, norms.L1 | norms.GroupL2):
            raise InputError(
                f"standardize scales columns, which would change the rank in {self.norm!r}"
            )
        self._target = self._centred(self.b)

    def lam_max(self) -> float:
        """The least lam at which x = 0 is optimal. It takes a pass."""
        self._prepare(operator := self._operator(lambda passes: None))
        return self._variables.atoms.largest(operator.adjoint(self._target))

    def _operator(self, permit: Permit) -> LinearMap:
        operator = self.norm._variables(self.A.shape[1]).operator(self.A, self._meter(permit))
        if self.standardize and isinstance(operator, Operator):
            moments = operator.moments
            spread = np.where(
                moments.high > moments.low, np.sqrt(moments.squared_deviations / len(self.b)), 1
            )
            operator.factors = (1 if operator.factors is None else operator.factors) / spread
        return operator

    def _prepare(self, operator: Any) -> None:
        if self.standardize:
            self._variables = self._variables._replace(factors=operator.factors)

    def _centred(self, v: Vector) -> Vector:
        if not self.intercept:
            return v
        once = v - v.mean()
        return np.asarray(once - once.mean())

    def _residual(self, au: Vector) -> Vector:
        return self._centred(self.b - au)

    def _scale(self) -> float:
        return dot(self._target, self._target) / 2

    def _origin(self) -> Certificate:
        u = np.zeros(self._variables.atoms.size)
        return Certificate(
            x=self._variables.x(u),
            parts=self._variables.parts(u),
            intercept=float(self.b.mean()) if self.intercept else None,
            y=np.zeros_like(self.b),
            objective=self._scale(),
            lower_bound=0.0,
            residual=norm(self._target, 2),
        )

    def _value(self, u: Vector, au: Vector) -> float:
        return norm(self._residual(au), 2) ** 2 / 2 + self.lam * self._variables.atoms.total(u)

    def _with_primal(self, best: Certificate, u: Vector, au: Vector) -> Certificate:
        if (value := self._value(u, au)) >= best.objective:
            return best
        return replace(
            best,
            x=self._variables.x(u),
            parts=self._variables.parts(u),
            intercept=float((self.b - au).mean()) if self.intercept else None,
            objective=value,
            residual=norm(self._residual(au), 2),
        )

    def _with_dual(self, best: Certificate, r: Vector, atr: Vector) -> Certificate:
        """The best multiple y of a residual with ‖Aᵀy‖* ≤ lam. It proves bᵀy − ½‖y‖₂²."""
        overlap, square = dot(self._target, r), dot(r, r)
        if overlap <= 0 or not square:
            return best
        t, price = overlap / square, self._variables.atoms.largest(atr)
        t = min(t, self.lam / price) if price else t
        bound = t * overlap - t * t * square / 2
        return replace(best, y=t * r, lower_bound=bound) if bound > best.lower_bound else best
