"""The generalised bilinear saddle-point problem: §2.2 of Juditsky, Kılınç Karzan and Nemirovski."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector, dot, norm
from mpdist.errors import InputError
from mpdist.geometry.product import Product
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.operator import Operator
from mpdist.matrix.views import TwoParts
from mpdist.problems import domains
from mpdist.problems.base import Certificate, Permit
from mpdist.problems.bilinear import BilinearForm, BilinearSaddle, linear_term
from mpdist.problems.domains import Domain
from mpdist.problems.saddle import Blocks, Bounds, Cut, Evaluation, Opening, SaddleForm
from mpdist.result import Status


class ParametricSaddle(BilinearSaddle):
    """The largest ρ ≥ 0 at which min over x in X, max over y in Y, of φ^ρ is at most 0, for

        φ^ρ = constant + ρ·constant_rho + cᵀx(ρ) + (b + ρ·b_rho)ᵀy + yᵀA·x(ρ).

    x(ρ) is x with its last `scaled` domains multiplied by ρ. `solved` means that y proves the returned
    ρ, which is both `objective` and `upper_bound`, to be at least the optimum, and that `residual`,
    the maximum of φ^ρ for the returned x divided by ρ, is at most eps.

    Args:
        rho_max: Seek ρ no larger than this. It is needed where no first bound can be found.
    """

    _given = (*BilinearSaddle._given, "b_rho", "constant_rho", "scaled", "rho_max")
    _maximises = True

    def __init__(
        self,
        A: object,
        X: Domain | Sequence[Domain],
        Y: Domain | Sequence[Domain],
        *,
        c: ArrayLike | None = None,
        b: ArrayLike | None = None,
        constant: float = 0.0,
        b_rho: ArrayLike | None = None,
        constant_rho: float = 0.0,
        scaled: int = 0,
        rho_max: float | None = None,
    ) -> None:
        super().__init__(A, X, Y, c=c, b=b, constant=constant)
        self.b_rho = linear_term("b_rho", b_rho, len(self.b), "rows")
        self.constant_rho = _checks.real("constant_rho", constant_rho)
        self.scaled = _checks.integer("scaled", scaled, least=0)
        if self.scaled > len(self.X):
            raise InputError(f"scaled is {scaled}, but X has only {len(self.X)} domain(s)")
        self.rho_max = (
            None if rho_max is None else _checks.number("rho_max", rho_max, positive=True)
        )
        fixed = domains.factors(self.X[: len(self.X) - self.scaled], "euclidean")
        self._cut = sum(len(factor.places) for factor in fixed)

    def _operator(self, permit: Permit) -> TwoParts:
        return TwoParts(Operator(self.A, self._meter(permit)), self._cut)

    def _prepare(self, operator: Any) -> None:
        super()._prepare(operator.inner)

    def _scale(self) -> float:
        """The size of the part of φ that ρ multiplies."""
        Y = Product(domains.factors(self.Y, "euclidean"))
        size = max(Y.support(self.b_rho), Y.support(-self.b_rho), abs(self.constant_rho))
        return size or super()._scale()

    def _origin(self) -> Certificate:
        rho = self.rho_max or math.inf
        return replace(super()._origin(), objective=rho, upper_bound=rho)

    def _verdict(
        self, best: Certificate, eps: float, operator: LinearMap
    ) -> tuple[Status, str] | None:
        if best.upper_bound <= 0:
            return Status.INFEASIBLE, "y proves that the saddle value is positive for every rho > 0"
        if best.residual <= eps:
            return Status.SOLVED, (
                f"the optimum is at most rho = {best.objective:.8g}, where x has the residual "
                f"{best.residual:.3g}, within eps = {eps:.3g}"
            )
        return None

    def _shortfall(self, best: Certificate, eps: float) -> str:
        return f"the residual is {best.residual:.6g}, against eps = {eps:.6g}"

    def _form(self, setup: str, *, sampled: bool) -> SaddleForm:
        return _ParametricForm(self, self._geometries(setup))


class _ParametricForm(BilinearForm):
    """An evaluation's `ax` holds the products of the fixed and of the scaled part of x."""

    problem: ParametricSaddle

    def open(self, operator: LinearMap, warm: Certificate | None, origin: Certificate) -> Opening:
        """Any y whose cut rises with ρ gives a first ρ. A few are tried."""
        (x, y), Y, b_rho = self.first_blocks(warm), self.geometries[1], self.problem.b_rho
        far = Y.prox(Y.point(Y.centre), -b_rho, 1e3 / (norm(b_rho, math.inf) or 1.0)).value
        for dual in (y, far) if warm else (far, y):
            first, lipschitz = self.probe(operator, x, dual)
            if (best := self.bounds(first, 1.0, origin).best).upper_bound < math.inf:
                return Opening(best, max(best.upper_bound, 1e-300), (x, y), first, lipschitz)
        raise InputError("no first bound on rho could be found; give rho_max")

    def tolerance(self, eps: float, rho: float) -> float:
        return eps * rho

    def _stretched(self, g: Vector, fixed: float, scaled: float) -> Vector:
        return np.concatenate([fixed * g[: self.problem._cut], scaled * g[self.problem._cut :]])

    def _slope(self, at: Evaluation, rho: float) -> Vector:
        """The gradient of φ^ρ in y."""
        fixed, scaled = np.split(at.ax, 2)
        return self.problem.b + fixed + rho * (self.problem.b_rho + scaled)

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return self._stretched(self.problem.c + at.aty, 1, rho), -self._slope(at, rho)

    def _upper(self, at: Evaluation, rho: float) -> float:
        problem = self.problem
        linear = dot(self._stretched(problem.c, 1, rho), at.blocks[0]) + rho * problem.constant_rho
        return problem.constant + linear + self.geometries[1].support(self._slope(at, rho))

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        problem, (x, y), (X, Y) = self.problem, at.blocks, self.geometries
        upper, cut = math.inf, Cut(-math.inf, 0.0)
        if Y.contains(y):
            fixed, scaled = (
                self._stretched(-problem.c - at.aty, *pick) for pick in ((1, 0), (0, 1))
            )
            cut = Cut(
                problem.constant + dot(problem.b, y) - X.support(fixed),
                problem.constant_rho + dot(problem.b_rho, y) - X.support(scaled),
            )
            root = max(0.0, cut.root if cut.slope or cut.offset <= 0 else 0.0)
            if root < best.upper_bound:  # The residual was for another ρ.
                best = replace(best, y=y, objective=root, upper_bound=root, residual=math.inf)
        if X.contains(x):
            upper, claimed = self._upper(at, rho), best.upper_bound
            if (
                0 < claimed < math.inf
                and (residual := self._upper(at, claimed) / claimed) < best.residual
            ):
                best = replace(best, x=x, residual=residual)
        return Bounds(upper, cut, best)
