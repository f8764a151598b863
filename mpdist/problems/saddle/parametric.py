"""The generalised bilinear saddle-point problem: §2.2 of Juditsky, Kılınç Karzan and Nemirovski."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Vector, dot, norm
from mpdist.errors import InputError
from mpdist.functions.public.domains import Domain, factors
from mpdist.geometry.base import Geometry
from mpdist.geometry.product import Product
from mpdist.matrix.meter import Permit
from mpdist.matrix.views.combinations import TwoParts
from mpdist.problems.accuracy import NIL, NORM_SLACK, Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation, Verdict
from mpdist.problems.saddle.bilinear import BilinearForm, BilinearSaddle, OnProducts, linear_term
from mpdist.problems.saddle.form import Blocks, Bounds, Cut, Evaluation, Opening, SaddleForm
from mpdist.result import Status


class ParametricSaddle(BilinearSaddle):
    """The largest ρ ≥ 0 at which min over x in X, max over y in Y, of φ^ρ is at most 0, for

        φ^ρ = constant + ρ·constant_rho + cᵀx(ρ) + (b + ρ·b_rho)ᵀy + yᵀA·x(ρ).

    x(ρ) is x with its last `scaled` domains multiplied by ρ. `solved` means that y proves the returned
    ρ, which is both `objective` and `upper_bound`, to be at least the optimum, and that `residual`,
    the maximum of φ^ρ for the returned x divided by ρ, is at most eps.

    Args:
        A: The matrix: an opened one, or anything that `open_matrix` takes.
        X: The domain of x: a `Simplex`, a `Ball`, a `Spectahedron`, or a list of them for their
            product.
        Y: The domain of y, of the same kinds.
        c: The linear term in x, one number for each column. By default 0.
        b: The linear term in y, one number for each row. By default 0.
        constant: The constant term.
        b_rho: The linear term in y that ρ multiplies. By default 0.
        constant_rho: The constant term that ρ multiplies.
        scaled: How many of the last domains of X are multiplied by ρ.
        rho_max: Seek ρ no larger than this. It is needed where no first bound can be found.

    Examples:
        The largest multiple of (1, 3) in the unit ℓ1 ball: ‖x − ρ·(1, 3)‖₂ must be 0.

        >>> X, Y = mpdist.Ball(2, p=1), mpdist.Ball(2)
        >>> problem = mpdist.ParametricSaddle(np.eye(2), X, Y, b_rho=[-1, -3])
        >>> round(mpdist.solve(problem).objective, 3)
        0.25
    """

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

    def _formulated(self, permit: Permit) -> Formulation:
        matrix, fixed = self._matrix(permit), factors(self.X[: len(self.X) - self.scaled])
        cut = sum(len(factor.places) for factor in fixed)
        return Parametric(
            operator=TwoParts(matrix, cut),
            probed=self._probed(matrix),
            b_rho=self.b_rho,
            constant_rho=self.constant_rho,
            rho_max=self.rho_max or math.inf,
            fixed=cut,
            **self._data(),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Parametric(OnProducts):
    maximises: ClassVar[bool] = True
    b_rho: Vector
    constant_rho: float
    rho_max: float
    #: The number of entries of x that ρ does not multiply.
    fixed: int

    @cached_property
    def scale(self) -> float:
        """The size of the part of φ that ρ multiplies."""
        Y = Product(factors(self.Y))
        size = max(Y.support(self.b_rho), Y.support(-self.b_rho), abs(self.constant_rho))
        return size or super().scale

    def origin(self) -> Certificate:
        return replace(super().origin(), objective=self.rho_max, upper_bound=self.rho_max)

    def eps_for(self, best: Certificate, accuracy: Accuracy) -> float:
        """The residual over the slope of y's cut is the share by which ρ may exceed the optimum."""
        if best.aty is None:
            return accuracy.most
        slope = self.cut(best.y, best.aty, Product(factors(self.X))).slope
        return accuracy.within(NORM_SLACK * slope, NIL * self.scale) if slope > 0 else accuracy.most

    def stretched(self, g: Vector, fixed: float, scaled: float) -> Vector:
        return np.concatenate([fixed * g[: self.fixed], scaled * g[self.fixed :]])

    def cut(self, y: Vector, aty: Vector, X: Geometry) -> Cut:
        fixed, scaled = (self.stretched(-self.c - aty, *pick) for pick in ((1, 0), (0, 1)))
        return Cut(
            self.constant + dot(self.b, y) - X.support(fixed),
            self.constant_rho + dot(self.b_rho, y) - X.support(scaled),
        )

    def verdict(self, best: Certificate, eps: float) -> Verdict | None:
        if best.upper_bound <= 0:
            message = "y proves that the saddle value is positive for every rho > 0"
            return Verdict(Status.INFEASIBLE, message)
        if best.residual <= eps:
            return Verdict(
                Status.SOLVED,
                f"the optimum is at most rho = {best.objective:.8g}, where x has the residual "
                f"{best.residual:.3g}, within eps = {eps:.3g}",
            )
        return None

    def shortfall(self, best: Certificate, eps: float) -> str:
        return f"the residual is {best.residual:.6g}, against eps = {eps:.6g}"

    def _form(self, setup: str, sampled: bool) -> SaddleForm:
        return _ParametricForm(self, self._geometries(setup))


class _ParametricForm(BilinearForm):
    """An evaluation's `ax` holds the products of the fixed and of the scaled part of x."""

    _problem: Parametric

    def open(self, warm: Certificate | None, origin: Certificate) -> Opening:
        """Any y whose cut rises with ρ gives a first ρ. A few are tried."""
        (x, y), Y, b_rho = self._first_blocks(warm), self.geometries[1], self._problem.b_rho
        far = Y.prox(Y.point(Y.centre), -b_rho, 1e3 / (norm(b_rho, math.inf) or 1.0)).value
        for dual in (y, far) if warm else (far, y):
            first, lipschitz = self.first_pass(x, dual)
            if (best := self.bounds(first, 1.0, origin).best).upper_bound < math.inf:
                return Opening(best, max(best.upper_bound, 1e-300), (x, y), first, lipschitz)
        raise InputError("no first bound on rho could be found; give rho_max")

    def _image(self, ax: Array) -> Array:
        return np.asarray(np.add(*np.split(ax, 2, axis=1)))

    def tolerance(self, eps: float, rho: float) -> float:
        return eps * rho

    def _slope(self, at: Evaluation, rho: float) -> Vector:
        """The gradient of φ^ρ in y."""
        fixed, scaled = np.split(at.ax, 2)
        return self._problem.b + fixed + rho * (self._problem.b_rho + scaled)

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return self._problem.stretched(self._problem.c + at.aty, 1, rho), -self._slope(at, rho)

    def _upper(self, at: Evaluation, rho: float) -> float:
        problem = self._problem
        linear = (
            dot(self._problem.stretched(problem.c, 1, rho), at.blocks[0])
            + rho * problem.constant_rho
        )
        return problem.constant + linear + self.geometries[1].support(self._slope(at, rho))

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        problem, (x, y), (X, Y) = self._problem, at.blocks, self.geometries
        upper, cut = math.inf, Cut(-math.inf, 0.0)
        if Y.contains(y):
            cut = problem.cut(y, at.aty, X)
            root = max(0.0, cut.root if cut.slope or cut.offset <= 0 else 0.0)
            if root < best.upper_bound:  # The residual was for another ρ.
                best = replace(
                    best, y=y, aty=at.aty, objective=root, upper_bound=root, residual=math.inf
                )
        if X.contains(x):
            upper, claimed = self._upper(at, rho), best.upper_bound
            if (
                0 < claimed < math.inf
                and (residual := self._upper(at, claimed) / claimed) < best.residual
            ):
                best = replace(best, x=x, residual=residual)
        return Bounds(upper, cut, best)
