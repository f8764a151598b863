"""The ℓ1 support vector machine: §2.2.3 of Juditsky, Kılınç Karzan and Nemirovski, "ℓ1 minimization via
randomized first order algorithms"."""

import math
import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks, geometry
from mpdist._arrays import Vector, norm
from mpdist.errors import InputError
from mpdist.geometry.atoms import Entries
from mpdist.geometry.euclidean import EuclideanBall
from mpdist.geometry.product import Factor, Product
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.opening import labels_of
from mpdist.matrix.operator import Operator
from mpdist.problems.base import Certificate, real_matrix
from mpdist.problems.margins import best_margin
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


class L1SVM(SaddleProblem):
    """Maximise the margin ρ subject to ‖w‖₁ ≤ 1 and ‖[ρ − labels·(Xw + bias)]₊‖₂ ≤ radius.

    The result has w as `x`, and `bias` and `margin`. Its `y` holds a weight for each sample, half of
    the total in each class, and proves the bound ‖Xᵀ(labels·y)‖_∞ + radius·‖y‖₂.

    Args:
        X: One sample a row.
        labels: Of two kinds. The one that sorts last is +1. A libsvm file brings its own.
        radius: By default the largest absolute value in X, which takes a pass to find.
    """

    _given = "X", "labels", "radius"
    _maximises = True

    def __init__(
        self, X: object, labels: ArrayLike | None = None, *, radius: float | None = None
    ) -> None:
        self.A = self.X = real_matrix("X", X)
        if isinstance(labels, str | os.PathLike):
            raise InputError("labels must be an array; leave it out to use those of a libsvm file")
        given = labels_of(self.X) if labels is None else labels
        numbers = _checks.labels("labels", given, self.X.shape[0], "rows")
        if numbers.max() != 1:
            raise InputError(f"labels must be of two kinds, but there are {numbers.max() + 1}")
        self.labels: Vector = 2.0 * numbers - 1
        self.radius = None if radius is None else _checks.number("radius", radius, positive=True)

    def _prepare(self, operator: Operator) -> None:
        self._radius = self.radius or operator.moments.largest
        if not self._radius:
            raise InputError("every entry of X is 0")

    def _scale(self) -> float:
        return self._origin().objective

    def _origin(self) -> Certificate:
        m, n = self.A.shape
        margin, bias, slack = best_margin(np.zeros(m), self.labels, self._radius)
        y = slack / slack.sum()
        return Certificate(
            x=np.zeros(n), y=y, objective=margin, intercept=bias, residual=norm(slack, 2)
        )

    def _with_primal(self, best: Certificate, w: Vector, xw: Vector) -> tuple[Certificate, float]:
        size = max(1.0, norm(w, 1) * (1 + 1e-14))
        margin, bias, slack = best_margin(xw / size, self.labels, self._radius)
        if margin > best.objective:
            best = replace(
                best, x=w / size, objective=margin, intercept=bias, residual=norm(slack, 2)
            )
        return best, margin

    def _with_dual(self, best: Certificate, y: Vector, xty: Vector) -> tuple[Certificate, float]:
        """y is the weights times the labels."""
        if (bound := norm(xty, math.inf) + self._radius * norm(y, 2)) < best.upper_bound:
            best = replace(best, y=np.abs(y), upper_bound=bound)
        return best, bound

    def _extras(self, best: Certificate, status: Status, operator: Any) -> dict[str, Any]:
        return {"intercept": best.intercept, "bias": best.intercept, "margin": best.objective}

    def _form(self, setup: str, *, sampled: bool) -> SaddleForm:
        return _Form(self, setup)


class _Form(SaddleForm):
    """φ = −yᵀ(Xw + radius·v) with ‖w‖₁ ≤ 1, ‖v‖₂ ≤ 1, and labels·y half a simplex on each class.

    ρ enters the paper's φ as a constant, so one stage is enough.
    """

    strict = True

    def __init__(self, problem: L1SVM, setup: str) -> None:
        self.problem, (m, n) = problem, problem.A.shape
        classes = {sign: np.flatnonzero(problem.labels == sign) for sign in (1, -1)}
        halves = [
            Factor(geometry.simplex(len(places), setup), places, sign / 2, weight=0.25)
            for sign, places in classes.items()
        ]
        self.geometries = geometry.ball(Entries(n), setup), Product(halves), EuclideanBall(m)

    def open(self, operator: LinearMap, warm: Certificate | None, origin: Certificate) -> Opening:
        Y, start = self.geometries[1], warm or origin
        y = Y.point(self.problem.labels * start.y).value
        first, lipschitz = self.probe(operator, start.x, y)
        best, blocks = self.bounds(first, 1.0, origin).best, (start.x, y, y / norm(y, 2))
        return Opening(best, math.inf, blocks, first, lipschitz, rho=1.0)

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        radius = self.problem._radius
        return -at.aty, at.ax + radius * z[2], -radius * z[1]

    def couplings(self, rho: float) -> tuple[float, ...]:
        return (self.problem._radius,)

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        best, margin = self.problem._with_primal(best, at.blocks[0], at.ax)
        bound = math.inf
        if self.geometries[1].contains(at.blocks[1]):
            best, bound = self.problem._with_dual(best, at.blocks[1], at.aty)
        return Bounds(-margin, Cut(-bound, 0.0), best)
