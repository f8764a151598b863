"""Bilinear saddle-point problems over products of simplices, balls and spectahedra."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Vector, dot
from mpdist.geometry.base import Geometry
from mpdist.geometry.product import Product
from mpdist.matrix.linear_map import LinearMap
from mpdist.problems import domains
from mpdist.problems.base import Certificate, real_matrix
from mpdist.problems.domains import Domain
from mpdist.problems.saddle import (
    Blocks,
    Bounds,
    Cut,
    Evaluation,
    Opening,
    SaddleForm,
    SaddleProblem,
)


def linear_term(name: str, value: ArrayLike | None, length: int, per: str) -> Vector:
    return np.zeros(length) if value is None else _checks.real_vector(name, value, length, per)


class BilinearSaddle(SaddleProblem):
    """min over x in X, max over y in Y, of constant + cᵀx + bᵀy + yᵀAx.

    X and Y are each a `Simplex`, a `Ball`, a `Spectahedron`, or a list of them for their product.
    `objective` is the maximum for the returned x, and `lower_bound` the minimum for the returned y.
    """

    _given: ClassVar[tuple[str, ...]] = "A", "X", "Y", "c", "b", "constant"
    #: The products of the probes, which measure how strongly each two factors are coupled.
    _probed: tuple[Array, Array]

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
        self.X, self.Y = domains.checked("X", X, n, "columns"), domains.checked("Y", Y, m, "rows")
        self.c, self.b = linear_term("c", c, n, "columns"), linear_term("b", b, m, "rows")
        self.constant = _checks.real("constant", constant)

    def _prepare(self, operator: Any) -> None:
        self._probed = domains.measure(operator, self.X, self.Y)

    def _geometries(self, setup: str) -> tuple[Geometry, Geometry]:
        xs, ys = domains.factors(self.X, setup), domains.factors(self.Y, setup)
        return domains.products(xs, ys, domains.couplings(xs, ys, *self._probed))

    def _scale(self) -> float:
        """Roughly how much φ varies. Rounded, so that it does not depend on the order of a sum."""
        sides = [Product(domains.factors(side, "euclidean")) for side in (self.X, self.Y)]

        def width(side: Geometry, g: Vector) -> float:
            return (side.support(g) + side.support(-g)) / 2

        total = width(sides[0], self.c) + width(sides[1], self.b)
        for side, other, images in zip(sides, sides[::-1], self._probed, strict=True):
            sizes = (side.norm(probe) for probe in domains.probes(side.factors))
            total += max(width(other, g) / size for g, size in zip(images, sizes, strict=True)) / 2
        return float(f"{total:.2g}") or 1.0

    def _origin(self) -> Certificate:
        x, y = (Product(domains.factors(side, "euclidean")).centre for side in (self.X, self.Y))
        return Certificate(x=x, y=y, objective=math.inf, residual=math.inf)

    def _improved(
        self, best: Certificate, at: Evaluation, upper: float, lower: float
    ) -> Certificate:
        if upper < best.objective:
            best = replace(best, x=at.blocks[0], objective=upper)
        if lower > best.lower_bound:
            best = replace(best, y=at.blocks[1], lower_bound=lower)
        return replace(best, residual=self._gap(best))

    def _form(self, setup: str, *, sampled: bool) -> SaddleForm:
        return BilinearForm(self, self._geometries(setup))


class BilinearForm(SaddleForm):
    """The problem gives `c`, `b`, `constant` and `_improved`."""

    strict = True
    #: Whether the result's x is the maximising block.
    swapped = False

    def __init__(self, problem: Any, geometries: tuple[Geometry, Geometry]) -> None:
        self.problem, self.geometries = problem, geometries
        #: A bound on the Lipschitz constant, where one is known.
        self.lipschitz = 0.0

    def first_blocks(self, warm: Certificate | None) -> Blocks:
        if warm is None:
            return tuple(geometry.centre for geometry in self.geometries)
        pair = (warm.y, warm.x.ravel()) if self.swapped else (warm.x, warm.y)
        return tuple(g.point(block).value for g, block in zip(self.geometries, pair, strict=True))

    def open(self, operator: LinearMap, warm: Certificate | None, origin: Certificate) -> Opening:
        blocks = self.first_blocks(warm)
        first, lipschitz = self.probe(operator, blocks[0], blocks[1])
        best = self.bounds(first, 1.0, origin).best
        return Opening(best, math.inf, blocks, first, self.lipschitz or lipschitz, rho=1.0)

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        return self.problem.c + at.aty, -self.problem.b - at.ax

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        problem, (x, y), (X, Y) = self.problem, at.blocks, self.geometries
        upper, lower = math.inf, -math.inf
        if X.contains(x):
            upper = problem.constant + dot(problem.c, x) + Y.support(problem.b + at.ax)
        if Y.contains(y):
            lower = problem.constant + dot(problem.b, y) - X.support(-problem.c - at.aty)
        return Bounds(upper, Cut(lower, 0.0), problem._improved(best, at, upper, lower))
