"""The ℓ1 support vector machine: §2.2.3 of Juditsky, Kılınç Karzan and Nemirovski, "ℓ1 minimization via
randomized first order algorithms"."""

import math
import os
import warnings
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Vector, norm
from mpdist.errors import InputError, outside
from mpdist.functions.ball import UnitBall
from mpdist.functions.l1 import L1Norm
from mpdist.functions.l2 import L2Norm
from mpdist.functions.simplex import Probabilities
from mpdist.functions.variables import Variables
from mpdist.geometry.product import Factor, Product
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import labels_of, real_matrix
from mpdist.matrix.row_data import by_row
from mpdist.matrix.views.centred import centred
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation, Improved, PrimalDual
from mpdist.problems.problem import MatrixProblem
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
from mpdist.problems.saddle.margins import best_margin
from mpdist.result import Status

#: Offsets dominate the default radius if it is this many times what it would be without them.
_OFFSETS = 4


class L1SVM(MatrixProblem):
    """Maximise the margin ρ subject to ‖w‖₁ ≤ 1 and ‖[ρ − labels·(Xw + bias)]₊‖₂ ≤ radius.

    The result has w as `x`, and `bias` and `margin`. Its `y` holds a weight for each sample, half of
    the total in each class, and proves the bound ‖Xᵀ(labels·y)‖_∞ + radius·‖y‖₂.

    Args:
        X: One sample a row: an opened matrix, or anything that `open_matrix` takes.
        labels: One for each row, of two kinds. The one that sorts last is +1. A libsvm file brings
            its own.
        radius: The ℓ2 norm allowed to the slacks. By default it is the largest absolute value in X,
            which takes a pass to find. A warning says if that is mostly a column's offset.

    Examples:
        >>> X = np.array([[1.0, 5.0], [2.0, 6.0], [1.0, 1.0], [2.0, 0.0]])
        >>> result = mpdist.solve(mpdist.L1SVM(X, ["yes", "yes", "no", "no"], radius=0.1))
        >>> result.x.round(2), np.sign(X @ result.x + result.bias)
        (array([0., 1.]), array([ 1.,  1., -1., -1.]))
    """

    def __init__(
        self, X: object, labels: ArrayLike | None = None, *, radius: float | None = None
    ) -> None:
        self.A = self.X = real_matrix("X", X)
        if isinstance(labels, str | os.PathLike):
            raise InputError("labels must be an array; leave it out to use those of a libsvm file")
        given = labels_of(self.X) if labels is None else by_row(self.X, labels, "labels")
        numbers = _checks.labels("labels", given, self.X.shape[0], "rows")
        if numbers.max() != 1:
            raise InputError(f"labels must be of two kinds, but there are {numbers.max() + 1}")
        self.labels: Vector = 2.0 * numbers - 1
        self.radius = None if radius is None else _checks.number("radius", radius, positive=True)

    def _formulated(self, permit: Permit) -> Formulation:
        operator = self._operator(permit)
        if not (radius := self.radius or operator.moments.largest):
            raise InputError("every entry of X is 0")
        if (
            not self.radius
            and 0 < _OFFSETS * (spread := operator.moments.largest_deviation) < radius
        ):
            warnings.warn(
                f"the default radius {radius:.6g} comes from an offset of the columns, which differ "
                f"from their means by at most {spread:.6g}, and the fit will be poor; give "
                f"radius={spread:.3g}, or centre the columns",
                stacklevel=outside(),
            )
        variables = Variables(L1Norm(self.X.shape[1]))
        return MaxMargin(operator=operator, variables=variables, labels=self.labels, radius=radius)


@dataclass(frozen=True, eq=False, kw_only=True)
class MaxMargin(PrimalDual):
    maximises: ClassVar[bool] = True
    labels: Vector
    radius: float

    def as_saddle(self) -> Saddle:
        return Saddle(partial(_Form, self), multiplicity(self.operator.shape))

    @property
    def scale(self) -> float:
        return self.origin().objective

    def origin(self) -> Certificate:
        m, n = self.operator.shape
        margin, bias, slack = best_margin(np.zeros(m), self.labels, self.radius)
        y = slack / slack.sum()
        return Certificate(
            x=np.zeros(n), y=y, objective=margin, intercept=bias, residual=norm(slack, 2)
        )

    def with_primal(self, best: Certificate, u: Vector, au: Vector) -> Improved:
        size = max(1.0, norm(u, 1) * (1 + 1e-14))
        margin, bias, slack = best_margin(au / size, self.labels, self.radius)
        if margin > best.objective:
            figures = {"objective": margin, "intercept": bias, "residual": norm(slack, 2)}
            best = self._moved_to(best, u / size, **figures)
        return Improved(best, margin)

    def with_dual(self, best: Certificate, y: Vector, aty: Vector) -> Improved:
        """y is the weights times the labels."""
        if (bound := norm(aty, math.inf) + self.radius * norm(y, 2)) < best.upper_bound:
            best = replace(best, y=np.abs(y), upper_bound=bound)
        return Improved(best, bound)

    def extras(self, best: Certificate, status: Status) -> dict[str, Any]:
        return {"intercept": best.intercept, "bias": best.intercept, "margin": best.objective}


class _Form(SaddleForm):
    """φ = −yᵀ(Xw + radius·v) with ‖w‖₁ ≤ 1, ‖v‖₂ ≤ 1, and labels·y half a simplex on each class.

    ρ enters the paper's φ as a constant, so one stage is enough.
    """

    strict = True

    def __init__(self, problem: MaxMargin, setup: str, sampled: bool) -> None:
        self._problem, (m, n) = problem, problem.operator.shape
        classes = {sign: np.flatnonzero(problem.labels == sign) for sign in (1, -1)}
        halves = [
            Factor(Probabilities(len(places)).geometry(setup), places, sign / 2, weight=0.25)
            for sign, places in classes.items()
        ]
        weights, slacks = (UnitBall(kind).geometry(setup) for kind in (L1Norm(n), L2Norm(m)))
        super().__init__(problem.operator, (weights, Product(halves), slacks))

    def open(self, warm: Certificate | None, origin: Certificate) -> Opening:
        Y, start = self.geometries[1], warm or origin
        y = Y.point(self._problem.labels * start.y).value
        first, lipschitz = self.first_pass(start.x, y)
        best, blocks = self.bounds(first, 1.0, origin).best, (start.x, y, y / norm(y, 2))
        return Opening(best, math.inf, blocks, first, lipschitz, rho=1.0)

    def moves(self, y: Array) -> Array:
        """It always sums to 0, so the means of the columns play no part."""
        return centred(y)

    def _image(self, ax: Array) -> Array:
        return centred(ax)

    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        radius = self._problem.radius
        return -at.aty, at.ax + radius * z[2], -radius * z[1]

    def couplings(self, rho: float) -> tuple[float, ...]:
        return (self._problem.radius,)

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        best, margin = self._problem.with_primal(best, at.blocks[0], at.ax)
        bound = math.inf
        if self.geometries[1].contains(at.blocks[1]):
            best, bound = self._problem.with_dual(best, at.blocks[1], at.aty)
        return Bounds(-margin, Cut(-bound, 0.0), best)
