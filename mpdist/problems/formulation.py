"""What the driver and the methods may ask of a problem."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector, wide
from mpdist.errors import InputError
from mpdist.functions.variables import Variables
from mpdist.matrix.linear_map import LinearMap
from mpdist.problems import accuracy as accuracies
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.result import Status

#: The numbers of the terms that a formulation has made smaller. A checkpoint is in their coordinates.
Reduced: TypeAlias = tuple[int, ...]


class Verdict(NamedTuple):
    status: Status
    message: str


@dataclass(frozen=True, eq=False, kw_only=True)
class Formulation(ABC):
    """A problem for one run: its mathematics, bound to a metered operator.

    By default it is solved when its objective is within eps of its bound.
    """

    maximises: ClassVar[bool] = False
    operator: LinearMap

    def prepared(self, reduced: Reduced | None) -> "Formulation":
        """With these terms made smaller, or by default those where it pays. It may take a pass."""
        return self

    @property
    def reduced(self) -> Reduced:
        return ()

    @property
    def has_bound(self) -> bool:
        """Whether its dual points prove a bound."""
        return True

    @property
    @abstractmethod
    def scale(self) -> float:
        """The size, in the units of eps, of which the default eps is a share at most."""

    @abstractmethod
    def origin(self) -> Certificate:
        """What is known before the matrix is read."""

    def warm(self, x: Any, y: ArrayLike) -> Certificate:
        """An earlier answer, which proves nothing here until it has been multiplied again."""
        origin = self.origin()
        x = _checks.vector("start.x", np.ravel(x), origin.x.size, "columns").reshape(origin.x.shape)
        y = _checks.vector("start.y", y, len(origin.y), "rows")
        if wide(x.dtype, y.dtype, origin.x.dtype) != origin.x.dtype:
            raise InputError("start is complex, but the problem is real")
        return replace(origin, x=x.astype(origin.x.dtype), y=y.astype(origin.x.dtype))

    def at(self, value: float) -> Self:
        """With another `lam` or `delta`, on the same operator."""
        raise NotImplementedError

    def gap(self, best: Certificate) -> float:
        if self.maximises:
            return best.upper_bound - best.objective
        return best.objective - best.lower_bound

    @property
    def _nil(self) -> float:
        """An objective below this is as good as 0."""
        return accuracies.NIL * self.scale

    def eps_for(self, best: Certificate, accuracy: Accuracy) -> float:
        """The eps that this certificate is held to."""
        return self.eps_near(best.objective, accuracy)

    def eps_near(self, objective: float, accuracy: Accuracy) -> float:
        return accuracy.within(objective, self._nil)

    def verdict(self, best: Certificate, eps: float) -> Verdict | None:
        """If `best` settles the problem."""
        if not (gap := self.gap(best)) <= eps:
            return None
        return Verdict(
            Status.SOLVED,
            f"the objective {best.objective:.8g} is within {max(gap, 0):.3g} of the optimum, and "
            f"eps is {eps:.3g}",
        )

    def shortfall(self, best: Certificate, eps: float) -> str:
        """In words, how far `best` is from settling it."""
        return f"the gap is {self.gap(best):.6g}, against eps = {eps:.6g}"

    def presented(self, best: Certificate, status: Status) -> Certificate:
        """The last certificate, for the problem as the user gave it."""
        return best

    def slimmed(self, best: Certificate) -> Certificate:
        """One that settles it, without the points if nobody will ask for those."""
        return best

    def extras(self, best: Certificate, status: Status) -> dict[str, Any]:
        """The fields of `Result` that only some problems have."""
        return {"intercept": best.intercept, "parts": best.parts}


class Improved(NamedTuple):
    #: The better of the certificate that was given and of what the point makes of it.
    best: Certificate
    #: The point's own objective, or its own bound.
    value: float


@dataclass(frozen=True, eq=False, kw_only=True)
class PrimalDual(Formulation):
    """A problem in a norm of u and in A·u, where each side of the certificate takes one product."""

    variables: Variables
    #: Whether u must have no negative entry.
    nonnegative: bool = False

    @abstractmethod
    def with_primal(self, best: Certificate, u: Vector, au: Vector) -> Improved: ...

    @abstractmethod
    def with_dual(self, best: Certificate, y: Vector, aty: Vector) -> Improved: ...

    def _moved_to(self, best: Certificate, u: Vector, **figures: Any) -> Certificate:
        return replace(best, x=self.variables.x(u), parts=self.variables.parts(u), **figures)

    def _at_zero(self, b: Vector, **figures: Any) -> Certificate:
        """x = 0, and y = 0, which proves that a sum of norms and losses is not negative."""
        u, y = np.zeros(self.variables.norm.size, b.dtype), np.zeros_like(b)
        x, parts = self.variables.x(u), self.variables.parts(u)
        return Certificate(x=x, parts=parts, y=y, lower_bound=0.0, **figures)
