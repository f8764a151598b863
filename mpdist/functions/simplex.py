"""The probability simplex, and its capped form."""

import numpy as np

from mpdist._arrays import Step, Vector
from mpdist.errors import InputError
from mpdist.functions.atomic import project_on_l1_ball, threshold
from mpdist.functions.base import SLACK, ConvexSet, Function
from mpdist.functions.derivatives import Derivative, diagonal, on_level_set
from mpdist.functions.public.term import Constraint
from mpdist.geometry.base import Geometry
from mpdist.geometry.entropy import EntropySimplex
from mpdist.geometry.euclidean import Euclidean


class Probabilities(ConvexSet):
    #: The sum of the entries.
    mass = 1
    steps_by_entry = True

    def project(self, v: Vector, steps: Vector | None = None) -> Vector:
        # Only entries within 1 of the largest can survive, and the shift does not move the result.
        if steps is None:
            z = project_on_l1_ball(np.maximum(v - v.max() + 1, 0), 1.0)
        else:
            v = np.maximum(v - ((v - 1) / steps).max() * steps, 0)
            z = np.maximum(v - threshold(v, steps, 1.0) * steps, 0) if v.any() else steps
        return np.asarray(z / z.sum())

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        z = self.project(v)
        return on_level_set(diagonal((z > 0) & ((z < 1) | (self.mass == 1))), np.ones(len(v)))

    def support(self, g: Vector) -> float:
        return float(np.partition(g, -self.mass)[-self.mass :].sum())

    def relative_violation(self, z: Vector, units: Vector) -> float:
        return float(np.abs(z - self.project(z)).sum())

    def contains(self, v: Vector) -> bool:
        inside = v.min() >= 0 and v.max() <= 1 + SLACK
        return bool(inside and abs(v.sum() - self.mass) <= SLACK * self.mass)

    def geometry(self, setup: str) -> Geometry:
        if setup == "power":
            raise InputError(
                "the power geometry is for balls; a simplex takes euclidean or entropy"
            )
        return Euclidean(self) if setup == "euclidean" else EntropySimplex(self)


class CappedSimplex(Probabilities):
    """{0 ≤ z ≤ 1, Σz = mass}. Its only geometry is the Euclidean one."""

    steps_by_entry = False

    def __init__(self, size: int, mass: int) -> None:
        super().__init__(size)
        self.mass = mass

    def project(self, v: Vector, steps: Vector | None = None) -> Vector:
        """The sum of clip(v − level, 0, 1) is linear between the levels where an entry bends."""
        v = v - np.partition(v, -self.mass)[-self.mass]
        v = np.clip(v, -1, 1)  # The level lies in [−1, 0].
        bends = np.unique(np.concatenate([v, v - 1]))
        sums = np.clip(v - bends[:, None], 0, 1).sum(axis=1)
        return np.asarray(np.clip(v - np.interp(-self.mass, -sums, bends), 0, 1))

    def geometry(self, setup: str) -> Geometry:
        return Euclidean(self, self.mass / 2)

    def vertices(self, q: Vector) -> tuple[list[Vector], list[float]]:
        """q as a mixture of at most `size` Boolean vectors with `mass` ones.

        Appendix A.1 of Juditsky, Kılınç Karzan and Nemirovski, without dividing by what is left.
        """
        rest, left, vertices = np.clip(q, 0, 1), 1.0, []
        weights: list[float] = []
        while left > 1e-12 and len(weights) < self.size:
            order = np.argsort(-rest, kind="stable")
            outside = rest[order[self.mass]] if self.mass < self.size else 0.0
            if (weight := min(left - outside, rest[order[self.mass - 1]])) <= 0:
                break
            vertex = np.zeros(self.size)
            vertex[order[: self.mass]] = 1
            vertices.append(vertex)
            weights.append(float(weight))
            rest, left = rest - weight * vertex, left - weight
        return vertices, weights


class Simplex(Constraint):
    """The constraint z ≥ 0 and Σz = 1, for z = B·x[on] + c.

    Args:
        B: The matrix, as anything that `open_matrix` takes. By default the identity.
        c: A number to add to each entry of B·x. By default 0.
        on: The stretch of x that the term sees, as a slice. By default all of x.

    Examples:
        >>> from mpdist import Composite, solve, terms
        >>> b = np.array([1.0, 1.5])
        >>> solve(Composite([terms.Squared(c=-b), terms.Simplex()]), eps=1e-9).x.round(3)
        array([0.25, 0.75])
    """

    def _function(self, length: int) -> Function:
        return Probabilities(length)
