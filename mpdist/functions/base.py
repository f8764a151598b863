"""What a method may ask of a convex function, and of a convex set."""

import copy
from abc import ABC, abstractmethod
from enum import IntEnum
from typing import Self

import numpy as np

from mpdist._arrays import Step, Vector, dot, is_zero, norm, per_entry
from mpdist._samples import Thin
from mpdist.functions.derivatives import Derivative, by_differences
from mpdist.geometry.base import Geometry
from mpdist.geometry.euclidean import Euclidean
from mpdist.geometry.sampling import sample_entries

#: How far rounding may take a point out of its set.
SLACK = 1e-11


class Absorption(IntEnum):
    """How well a term of x itself can absorb what is left of Σ Bᵀy, to make y dual feasible.

    That follows the shape of its conjugate's domain: the rounder, the less y must shrink afterwards.
    """

    #: The domain does not surround 0.
    NONE = 0
    ENTRIES = 1
    GROUPS = 2
    SPECTRUM = 3
    LENGTH = 4
    #: The conjugate is finite everywhere.
    ANY = 5


class Function(ABC):
    """A closed convex f, its weight included. f* is its conjugate.

    `value`, `prox` and `conjugate` are all that a new one needs. The attributes say what else it can
    do, and methods choose by them.
    """

    weight = 1.0
    absorption = Absorption.NONE
    #: It is 0 on a set, and infinite off it; and that set is {0}.
    is_constraint = is_equation = False
    #: The norm of which it is a multiple, if it is one. Then f* is 0 on a ball.
    norm: "Norm | None" = None
    #: It is a multiple of ½‖z‖₂².
    is_quadratic = False
    #: It is a sum of squares of single entries, with any weights.
    has_fixed_curvature = False
    #: For a loss, what each entry counts for, if not all count alike.
    rows: Vector | None = None
    #: If it has a `gradient`, the Lipschitz constant of that, for the weight 1.
    smoothness: float | None = None
    has_conjugate = True
    #: Without a prox mapping, it has a `linear_minimiser`.
    has_prox = True
    #: Whether its two prox mappings take a step for each entry, so that it can be preconditioned.
    steps_by_entry = False
    #: It is a sum of functions of single entries.
    is_entrywise = False
    #: It depends on ‖z‖₂ alone.
    is_radial = False

    @property
    def is_known(self) -> bool:
        """If it is not, it is a user's own, whose value may be infinite anywhere."""
        return self.has_prox and self.has_conjugate

    def weighted(self, weight: float) -> Self:
        """The same function with another weight."""
        other = copy.copy(self)
        other.weight = weight
        return other

    @abstractmethod
    def value(self, z: Vector) -> float:
        """0 for a constraint, met or not."""

    def violation(self, z: Vector) -> float:
        """The distance from where f is finite."""
        return 0.0

    def relative_violation(self, z: Vector, units: Vector) -> float:
        """For a constraint: as a share of its own size, or where it has none, of these units."""
        return norm((z - self.prox(z, 1.0)) / units, np.inf)

    def gradient(self, z: Vector) -> Vector:
        raise NotImplementedError

    def curvature(self, z: Vector) -> Vector:
        """The second derivatives of a smooth function of single entries, other than a quadratic."""
        raise NotImplementedError

    def expansion(self, z: Vector) -> tuple[float, Vector, Vector | None]:
        """The value, the gradient and the curvature, which is None for ½‖z‖₂²."""
        return self.value(z), self.gradient(z), self.curvature(z)

    @abstractmethod
    def prox(self, v: Vector, step: Step) -> Vector:
        """The z that minimises f(z) + ½Σ(z − v)²/step."""

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        """With respect to v. Only an entrywise function gets a step for each entry here."""
        return by_differences(lambda point: self.prox(point, step), v)

    def composes_after(self, first: "Function") -> bool:
        """Whether this prox mapping after that of `first` is the prox mapping of their sum."""
        return False

    def linear_minimiser(self, g: Vector) -> Vector:
        """A z that minimises ⟨g, z⟩ + f(z)."""
        raise NotImplementedError

    @abstractmethod
    def conjugate(self, y: Vector) -> float:
        """f*(y), for a y where that is finite."""

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        """That of f*, by Moreau's identity. With a step of 0, the nearest point of its domain."""
        return v if is_zero(step) else v - step * self.prox(v / step, 1 / step)

    def dual_scale(self, y: Vector) -> float:
        """The least s for which f*(y/s) is finite, or ∞ if there is none."""
        return 0.0

    def into_cone(self, y: Vector) -> Vector:
        """y without the entries whose sign makes f* infinite at every multiple of it."""
        if self.dual_scale(y) < np.inf:
            return y
        size = norm(y, np.inf) / self.weight
        return size * self.dual_prox(y / size, 0.0)

    def best_dual_scale(self, y: Vector, gain: float) -> float:
        """An s that makes gain/s − f*(y/s) large: how to scale a y that is only a direction."""
        return max(1.0, self.dual_scale(y))

    def fenchel_gap(self, z: Vector, y: Vector) -> float:
        return self.value(z) + self.conjugate(y) - dot(y, z)

    def gap_in_units(self, z: Vector, y: Vector, sizes: Vector) -> float:
        """`fenchel_gap`, where an estimate of it should count a change of z as sizes·change."""
        return self.fenchel_gap(z, y)


class RowwiseLoss(Function):
    """A sum of one loss for each row, each times the row's weight in `rows`."""

    steps_by_entry = is_entrywise = True

    @property
    def _weights(self) -> Step:
        return self.weight if self.rows is None else self.weight * self.rows

    def _total(self, each: Vector) -> float:
        return self.weight * (float(each.sum()) if self.rows is None else dot(self.rows, each))


class ConvexSet(Function):
    """As a function, it is 0 on the set and infinite off it."""

    is_constraint, absorption = True, Absorption.ANY
    #: Whether its samples are matrices of low rank.
    low_rank = False

    def __init__(self, size: int) -> None:
        self.size = size

    @abstractmethod
    def project(self, v: Vector, steps: Vector | None = None) -> Vector:
        """The z in the set with the least Σ(z − v)²/steps."""

    @abstractmethod
    def support(self, g: Vector) -> float:
        """The largest ⟨g, z⟩ on the set."""

    def contains(self, v: Vector) -> bool:
        return self.violation(v) <= SLACK

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        """As `Geometry.sample`."""
        return sample_entries(v, k, uniform)

    def geometry(self, setup: str) -> Geometry:
        """The distance that Mirror Prox takes on it, for one of `geometry.base.SETUPS`."""
        return Euclidean(self)

    def value(self, z: Vector) -> float:
        return 0.0

    def violation(self, z: Vector) -> float:
        return norm(z - self.project(z), 2)

    def prox(self, v: Vector, step: Step) -> Vector:
        return self.project(v, per_entry(step))

    def conjugate(self, y: Vector) -> float:
        return self.support(y)


class Norm(ABC):
    """`WeightedNorm` makes a loss or a penalty of it, and `NormBall` a set."""

    #: The length of a vector.
    size: int
    #: Its p, if it is an ℓp norm.
    order: float | None = None
    #: The shape of the matrix, if it is a norm of singular values.
    matrix_shape: tuple[int, int] | None = None
    absorption = Absorption.ENTRIES
    #: Whether its mappings take a level, or a step, for each entry.
    steps_by_entry = True

    @property
    def low_rank(self) -> bool:
        """Whether its samples are matrices of low rank."""
        return self.matrix_shape is not None

    @abstractmethod
    def __call__(self, v: Vector) -> float: ...

    @abstractmethod
    def dual(self, y: Vector) -> float: ...

    @abstractmethod
    def shrink(self, v: Vector, level: Step) -> Vector:
        """The prox mapping of level·norm."""

    @abstractmethod
    def shrink_derivative(self, v: Vector, level: Step) -> Derivative: ...

    @abstractmethod
    def project(self, v: Vector, radius: float, steps: Vector | None = None) -> Vector:
        """On its ball of a radius above 0."""

    @abstractmethod
    def project_derivative(self, v: Vector, radius: float) -> Derivative: ...

    def atom_count(self, v: Vector) -> int:
        """The nonzeros, the groups in use, or the rank: what it makes few of, as a penalty."""
        return 0

    def project_dual(self, v: Vector, radius: float, steps: Vector | None = None) -> Vector:
        """On the ball of its dual norm."""
        if steps is None:
            return v - self.shrink(v, radius)
        return v - steps * self.shrink(v / steps, radius / steps)

    def sample(self, v: Vector, k: int, uniform: float) -> Thin:
        """As `Geometry.sample`."""
        return sample_entries(v, k, uniform)


class WeightedNorm(Function):
    norm: Norm

    def __init__(self, norm: Norm, weight: float) -> None:
        self.norm, self.weight, self.absorption = norm, weight, norm.absorption
        self.steps_by_entry = norm.steps_by_entry
        self.is_entrywise, self.is_radial = norm.order == 1, norm.order == 2

    def value(self, z: Vector) -> float:
        return self.weight * self.norm(z) if z.any() else 0.0

    def prox(self, v: Vector, step: Step) -> Vector:
        return self.norm.shrink(v, step * self.weight)

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        return self.norm.shrink_derivative(v, step * self.weight)

    def conjugate(self, y: Vector) -> float:
        return 0.0

    def dual_prox(self, v: Vector, step: Step) -> Vector:
        return self.norm.project_dual(v, self.weight, per_entry(step))

    def dual_scale(self, y: Vector) -> float:
        return self.norm.dual(y) / self.weight

    def best_dual_scale(self, y: Vector, gain: float) -> float:
        return self.dual_scale(y)
