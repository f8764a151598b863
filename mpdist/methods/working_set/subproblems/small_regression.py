"""A regression on a few columns, by Newton's method. Each model is solved from its Gram matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector, dot
from mpdist.functions.adjusted import Adjusted, Fit
from mpdist.functions.atomic import SeparableNorm
from mpdist.functions.elastic_net import ElasticNet
from mpdist.methods.working_set.descent import DAMPING, Loss
from mpdist.methods.working_set.subproblems.small_lasso import GramLasso
from mpdist.methods.working_set.workspace import Workspace

_MOST_STEPS = 60


class Found(NamedTuple):
    #: With exact zeros.
    x: Vector
    #: The best dual point, which may belong to a point without them.
    y: Vector
    value: float


def solve(
    space: Workspace,
    loss: Loss,
    net: ElasticNet[SeparableNorm],
    x: Vector,
    tolerance: Callable[[float], float],
) -> Found:
    """Solve to within the gap that `tolerance` allows at each value of the objective."""
    lines, exact = space.dense.lines, loss.function.has_fixed_curvature
    fit, sparse = loss.at(x @ lines, None), x
    value = fit.value + net.value(x)
    for _ in range(_MOST_STEPS):
        space.matrix.meter.check()
        needed = tolerance(value)
        pure, inner = _model(space, loss.function, fit, net, x).solve(x, needed)
        if inner is x:
            break
        length, before = 1.0, value
        while length > 1e-9:
            point = inner if length == 1 else x + length * (inner - x)
            reached = loss.at(point @ lines, fit)
            if (own := reached.value + net.value(point)) <= value + 1e-14 * value + exact * needed:
                sparse = sparse if inner is x else pure if length == 1 else point
                x, fit, value = point, reached, own
                break
            length /= 2
        # The default eps falls with the objective.
        if tolerance(value) > needed / 4 if exact else before - value <= 1e-15 * value:
            break
    return Found(sparse, fit.y, value)


def _model(
    space: Workspace, loss: Adjusted, fit: Fit, net: ElasticNet[SeparableNorm], x: Vector
) -> GramLasso:
    """Least squares with the loss's curvature and gradient, and with the ridge as further rows."""
    weights = loss.weights(fit, DAMPING)
    gram, slopes = _hessian(space, loss, fit, weights), space.dense.lines @ fit.y
    square = dot(fit.y, fit.y if weights is None else fit.y / np.where(weights, weights, 1))
    square += dot(fit.theta, loss.free.ridge * fit.theta)
    c = slopes + gram @ x
    square += dot(x, c + slopes)
    if net.ridge is not None:
        gram = gram + np.diag(net.weight * net.ridge)
    return GramLasso(gram, c, square, net.threshold, net.atoms.labels, nonnegative=net.nonnegative)


def _hessian(space: Workspace, loss: Adjusted, fit: Fit, weights: Vector | None) -> Array:
    if loss.is_quadratic:
        return space.dense.gram
    if space.hessian is not None:
        return space.hessian
    lines, free = space.dense.lines, loss.directions(fit, weights)
    if loss.free.intercept:
        lines = lines - np.average(lines, axis=1, weights=weights)[:, None]
    root = np.ones(lines.shape[1]) if weights is None else np.sqrt(weights)
    lines, free, extra = lines * root, free * root, np.zeros((len(lines), 0))
    if len(free):
        # Projected, since a difference of Gram matrices would cancel. A ridge leaves a little more.
        along = lines @ free.T
        lines -= along @ free
        values, vectors = np.linalg.eigh(np.eye(len(free)) - free @ free.T)
        extra = along @ vectors * np.sqrt(np.where(values > 1e-12, values, 0))
    gram: Array = lines @ lines.T + extra @ extra.T
    if loss.has_fixed_curvature and not loss.free.ridge.any():
        space.hessian = gram
    return gram
