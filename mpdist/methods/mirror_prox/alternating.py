"""A step that takes each product once: the primal side moves, and the dual side answers.

It is that of the primal-dual hybrid gradient method, over-relaxed, and retaken if it was too long.
Every distance must be Euclidean.
"""

import math
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector, norm
from mpdist.geometry.base import Point
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.mirror_prox.step import Points, Setup, values
from mpdist.problems.saddle.form import Evaluation

#: A step that passes its test may be lengthened by any factor below 2.
_RELAXATION = 1.6
#: γ grows by this factor, but only to this share of what the last step would have allowed.
_GROWTH, _MARGIN = 1.05, 0.9
#: A change of A·x by this share says nothing of the step.
_ROUNDING = 1e-13


class Alternation(NamedTuple):
    #: The γ that was taken, and that for the next step.
    gamma: float
    next_gamma: float
    #: The result of the prox mappings, which lies in the domain.
    reached: Evaluation
    #: The relaxed point, which need not.
    following: Points
    at_following: Evaluation


def longest_step(
    setup: Setup, before: Vector, after: Evaluation, moving: Array, distance: float
) -> float | None:
    """The largest γ that a move of the primal side allows, if it tells. y's field was `before`.

    It is judged by the worst answer that the moving entries of y could have made. Their own may have
    gone far along a direction that A does not see, which would pass any step.
    """
    change = setup.form.field(after.blocks, after, setup.rho)[1] - before
    coupling = setup.form.geometries[1].dual_norm(
        np.where(moving, setup.form.moves(change[None])[0], 0)
    )
    telling = coupling and distance and norm(change, 2) > _ROUNDING * norm(after.ax, 2)
    return distance / coupling if telling else None


def next_step(gamma: float, longest: float) -> float:
    return min(_MARGIN * longest, _GROWTH * gamma)


def alternate(
    setup: Setup, operator: LinearMap, z: Points, at: Evaluation, gamma: float
) -> Alternation:
    """From z, whose evaluation is `at`. Each attempt counts as one call."""
    geometries, calls = setup.form.geometries, operator.calls
    field = setup.form.field(at.blocks, at, setup.rho)

    def moved(block: int, by: Evaluation | None = None) -> Point:
        own = field if by is None else setup.form.field(by.blocks, by, setup.rho)
        return geometries[block].prox(z[block], own[block], gamma * setup.scales[block])

    while True:
        w = [z[1] if block == 1 else moved(block) for block in range(len(z))]
        half = Evaluation(values(tuple(w)), operator.apply(w[0].value), at.aty)
        calls += 1
        w[1] = moved(1, at.toward(half, 2.0))
        moving = w[1].value != z[1].value
        distance = math.sqrt(2 * setup.distance(z, (w[0], z[1], *w[2:])) / setup.scales[1])
        longest = longest_step(setup, field[1], half, moving, distance) or 2 * gamma
        next_gamma = next_step(gamma, longest)
        if not gamma > longest:
            break
        gamma = next_gamma
    reached = Evaluation(values(tuple(w)), half.ax, operator.price(w[1].value[None])[0])
    operator.meter.calls = calls
    relaxed = at.toward(reached, _RELAXATION)
    following = tuple(
        Point(value, old.gradient + _RELAXATION * (new.gradient - old.gradient), 0.0)
        for value, old, new in zip(relaxed.blocks, z, w, strict=True)
    )
    return Alternation(gamma, next_gamma, reached, following, relaxed)
