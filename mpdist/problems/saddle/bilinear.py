"""Bilinear saddle-point problems over products of simplices, balls and spectahedra."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector, dot
from mpdist.functions.public import kinds
from mpdist.functions.public.domains import Domain, factors
from mpdist.geometry.base import Geometry
from mpdist.geometry.product import Product
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import real_matrix
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation
from mpdist.problems.problem import MatrixProblem
from mpdist.problems.saddle import coupling
from mpdist.problems.saddle.coupling import Probed
from mpdist.problems.saddle.form import (
    Blocks,
    Bounds,
    Cut,
    Evaluation,
    Opening,
    Saddle,
    SaddleForm,
    multiplicity,
)

#: A saddle value is a difference of payoffs, and often 0. This share of them is the least default eps.
NIL_OF_PAYOFFS = 1e-6


def linear_term(name: str, value: ArrayLike | None, length: int, per: str) -> Vector:
    return np.zeros(length) if value is None else _checks.real_vector(name, value, length, per)


class BilinearSaddle(MatrixProblem):
    """min over x in X, max over y in Y, of constant + cᵀx + bᵀy + yᵀAx.

    The result's `objective` is the maximum for its x, and `lower_bound` is the minimum for its y.

    Args:
        A: The matrix: an opened one, or anything that `open_matrix` takes.
        X: The domain of x: a `Simplex`, a `Ball`, a `Spectahedron`, or a list of them for their
            product.
        Y: The domain of y, of the same kinds.
        c: The linear term in x, one number for each column. By default 0.
        b: The linear term in y, one number for each row. By default 0.
        constant: The constant term.

    Examples:
        The point of the simplex that is nearest to (1, 1.5): ‖x − p‖₂ is the largest yᵀ(x − p).

        >>> X, Y = mpdist.Simplex(2), mpdist.Ball(2)
        >>> mpdist.solve(mpdist.BilinearSaddle(np.eye(2), X, Y, b=[-1, -1.5]), eps=1e-8).x.round(2)
        array([0.25, 0.75])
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
    ) -> None:
        self.A = real_matrix("A", A)
        m, n = self.A.shape
        self.X, self.Y = kinds.as_domains("X", X, n, "columns"), kinds.as_domains("Y", Y, m, "rows")
        self.c, self.b = linear_term("c", c, n, "columns"), linear_term("b", b, m, "rows")
        self.constant = _checks.real("constant", constant)

    def _data(self) -> dict[str, Any]:
        return {"X": self.X, "Y": self.Y, "c": self.c, "b": self.b, "constant": self.constant}

    def _probed(self, operator: LinearMap) -> Probed:
        return coupling.probed(operator, factors(self.X), factors(self.Y))

    def _formulated(self, permit: Permit) -> Formulation:
        operator = self._matrix(permit)
        return OnProducts(operator=operator, probed=self._probed(operator), **self._data())


@dataclass(frozen=True, eq=False, kw_only=True)
class Bilinear(Formulation):
    """φ = constant + cᵀx + bᵀy + yᵀAx"""

    c: Vector
    b: Vector
    constant: float

    def as_saddle(self) -> Saddle:
        return Saddle(self._form, multiplicity(self.operator.shape))

    @abstractmethod
    def _form(self, setup: str, sampled: bool) -> SaddleForm: ...

    def bounds(self, at: Evaluation, domains: Sequence[Geometry], best: Certificate) -> Bounds:
        (x, y), (X, Y), upper, lower = at.blocks, domains, math.inf, -math.inf
        if X.contains(x):
            upper = self.constant + dot(self.c, x) + Y.support(self.b + at.ax)
        if Y.contains(y):
            lower = self.constant + dot(self.b, y) - X.support(-self.c - at.aty)
        return Bounds(upper, Cut(lower, 0.0), self.with_bounds(best, at.blocks, upper, lower))

    def with_bounds(self, best: Certificate, z: Blocks, upper: float, lower: float) -> Certificate:
        """Given the largest φ for the x of z, and the least for its y."""
        if upper < best.objective:
            best = replace(best, x=z[0], objective=upper)
        if lower > best.lower_bound:
            best = replace(best, y=z[1], lower_bound=lower)
        # Only rounding lifts the bound above the objective.
        best = replace(best, lower_bound=min(best.lower_bound, best.objective))
        return replace(best, residual=self.gap(best))


def _width(side: Geometry, g: Vector) -> float:
    return (side.support(g) + side.support(-g)) / 2


@dataclass(frozen=True, eq=False, kw_only=True)
class OnProducts(Bilinear):
    X: Sequence[Domain]
    Y: Sequence[Domain]
    #: None where each side is a single simplex, and the scale is known otherwise.
    probed: Probed | None

    @cached_property
    def scale(self) -> float:
        """Roughly how much φ varies. Rounded, so that it does not depend on the order of a sum."""
        assert self.probed is not None
        sides = [Product(factors(side)) for side in (self.X, self.Y)]
        total = self._linear_width
        for side, other, images in zip(sides, sides[::-1], self.probed, strict=True):
            sizes = (side.norm(probe) for probe in coupling.probes(side.factors))
            total += max(_width(other, g) / size for g, size in zip(images, sizes, strict=True)) / 2
        return float(f"{total:.2g}") or 1.0

    @cached_property
    def _linear_width(self) -> float:
        X, Y = (Product(factors(side)) for side in (self.X, self.Y))
        return _width(X, self.c) + _width(Y, self.b)

    @property
    def _nil(self) -> float:
        """One large column inflates the scale, but not the linear terms, if there are any."""
        payoffs = min(self.scale, self._linear_width or math.inf)
        return max(NIL_OF_PAYOFFS * payoffs, 1e-13 * self.scale)

    def origin(self) -> Certificate:
        x, y = (Product(factors(side)).centre for side in (self.X, self.Y))
        return Certificate(x=x, y=y, objective=math.inf, residual=math.inf)

    def _geometries(self, setup: str) -> tuple[Geometry, Geometry]:
        xs, ys = factors(self.X, setup), factors(self.Y, setup)
        if self.probed is None:
            return xs[0].geometry, ys[0].geometry
        return coupling.weighted(xs, ys, self.probed)

    def _form(self, setup: str, sampled: bool) -> SaddleForm:
        return BilinearForm(self, self._geometries(setup))


class BilinearForm(SaddleForm):
    strict = True

    def __init__(
        self, problem: Bilinear, geometries: tuple[Geometry, Geometry], lipschitz: float = 0.0
    ) -> None:
        """`lipschitz` is a bound on the Lipschitz constant, where one is known."""
        super().__init__(problem.operator, geometries)
        self._problem, self._lipschitz = problem, lipschitz

    def _blocks_of(self, warm: Certificate) -> Blocks:
        return warm.x, warm.y

    def _first_blocks(self, warm: Certificate | None) -> Blocks:
        if warm is None:
            return tuple(geometry.centre for geometry in self.geometries)
        pairs = zip(self.geometries, self._blocks_of(warm), strict=True)
        return tuple(geometry.point(block).value for geometry, block in pairs)

    def open(self, warm: Certificate | None, origin: Certificate) -> Opening:
        blocks = self._first_blocks(warm)
        first, lipschitz = self.first_pass(blocks[0], blocks[1])
        best = self.bounds(first, 1.0, origin).best
        return Opening(best, math.inf, blocks, first, self._lipschitz or lipschitz, rho=1.0)

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return self._problem.c + at.aty, -self._problem.b - at.ax

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        return self._problem.bounds(at, self.geometries, best)
