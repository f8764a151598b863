"""A regression on a few columns, by Newton's method. Each model is solved from its Gram matrix."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector, dot
from mpdist.functions.adjusted import Adjusted, Fit
from mpdist.functions.atomic import SeparableNorm
from mpdist.functions.elastic_net import ElasticNet
from mpdist.methods.working_set.descent import Loss
from mpdist.methods.working_set.subproblems.small_lasso import Small
from mpdist.methods.working_set.workspace import Workspace

_MOST_STEPS = 60
#: The least curvature of a row in a model, against the most.
_DAMPING = 1e-8
#: A model is solved to this share of what the last step gained, unless that is less than is asked.
_FORCING = 1e-4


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
    """To within the gap that `tolerance` allows at each value of the objective."""
    lines, exact = space.dense.lines, loss.function.has_fixed_curvature
    fit, sparse = loss.at(x @ lines, None), x
    value = gained = fit.value + net.value(x)
    for _ in range(_MOST_STEPS):
        space.matrix.meter.check()
        needed = tolerance(value)
        aim = needed if exact else max(needed, _FORCING * gained)
        pure, inner = _model(space, loss.function, fit, net, x).solve(x, aim)
        if inner is x and aim == needed:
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
        gained = before - value
        # The default eps falls with the objective.
        if tolerance(value) > needed / 4 if exact else gained <= 1e-15 * value and aim == needed:
            break
    return Found(sparse, fit.y, value)


def _model(
    space: Workspace, loss: Adjusted, fit: Fit, net: ElasticNet[SeparableNorm], x: Vector
) -> Small:
    """Least squares with the loss's curvature and gradient, and with the ridge as further rows."""
    weights = loss.weights(fit, _DAMPING)
    gram, slopes = _hessian(space, loss, fit, weights), space.dense.lines @ fit.y
    square = dot(fit.y, fit.y if weights is None else fit.y / np.where(weights, weights, 1))
    square += dot(fit.theta, loss.free.ridge * fit.theta)
    c = slopes + gram @ x
    square += dot(x, c + slopes)
    if net.ridge is not None:
        gram = gram + np.diag(net.weight * net.ridge)
    return Small(gram, c, square, net.threshold, net.atoms.labels, nonnegative=net.nonnegative)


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
