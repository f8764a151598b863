"""The sets that users give as the X and Y of a saddle-point problem."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from mpdist import _checks
from mpdist._public import PublicClass, arguments
from mpdist.errors import InputError
from mpdist.functions.ball import UnitBall
from mpdist.functions.base import ConvexSet, Function
from mpdist.functions.l1 import L1Norm
from mpdist.functions.l2 import L2Norm
from mpdist.functions.simplex import Probabilities
from mpdist.functions.spectahedron import SpectralSimplex
from mpdist.functions.transformed import Rescaled
from mpdist.geometry.product import Factor
from mpdist.matrix.maps import end_to_end


class Domain(PublicClass, ABC):
    radius = 1.0

    def __init__(self, n: int) -> None:
        self.n = _checks.integer("the size of a domain", n, least=1)

    @abstractmethod
    def _unit_set(self) -> ConvexSet:
        """The domain is `radius` times this."""

    def __repr__(self) -> str:
        given = ", ".join(f"{name}={value:g}" for name, value in arguments(self).items())
        return f"{type(self).__name__}({given})"


def _unit_sets(domains: Sequence[Domain]) -> list[tuple[ConvexSet, slice, float]]:
    units = [domain._unit_set() for domain in domains]  # noqa: SLF001 - kept off the public class
    places = end_to_end([unit.size for unit in units])
    return list(zip(units, places, (domain.radius for domain in domains), strict=True))


def sets(domains: Sequence[Domain]) -> list[tuple[Function, slice]]:
    """Each as a function, with its place when they lie end to end."""
    return [(Rescaled(unit, 1 / radius), place) for unit, place, radius in _unit_sets(domains)]


def factors(domains: Sequence[Domain], setup: str = "euclidean") -> list[Factor]:
    """Their geometries, end to end."""
    return [
        Factor(unit.geometry(setup), np.arange(place.start, place.stop), radius)
        for unit, place, radius in _unit_sets(domains)
    ]


class Simplex(Domain):
    """The domain of n numbers that are at least 0 and sum to 1: a player's mixed strategies.

    Args:
        n: The number of entries.

    Examples:
        >>> A = np.array([[3.0, 0.0], [0.0, 1.0]])
        >>> game = mpdist.BilinearSaddle(A, mpdist.Simplex(2), mpdist.Simplex(2))
        >>> mpdist.solve(game, eps=1e-6).x.round(3)
        array([0.25, 0.75])
    """

    def _unit_set(self) -> ConvexSet:
        return Probabilities(self.n)


class Ball(Domain):
    """The domain of n numbers whose ℓp norm is at most a radius.

    Args:
        n: The number of entries.
        p: 2 or 1.
        radius: Above 0.

    Examples:
        The distance of the simplex from 0, as the largest yᵀx for ‖y‖₂ ≤ 1.

        >>> problem = mpdist.BilinearSaddle(np.eye(4), mpdist.Simplex(4), mpdist.Ball(4))
        >>> round(mpdist.solve(problem).objective, 3)
        0.5
    """

    def __init__(self, n: int, p: int = 2, radius: float = 1.0) -> None:
        super().__init__(n)
        if isinstance(p, bool) or p not in (1, 2):
            raise InputError(f"the p of a ball must be 1 or 2, not {p!r}")
        self.p, self.radius = int(p), _checks.number("radius", radius, positive=True)

    def _unit_set(self) -> ConvexSet:
        return UnitBall(L2Norm(self.n) if self.p == 2 else L1Norm(self.n))


class Spectahedron(Domain):
    """The domain of symmetric positive semidefinite matrices of trace 1, as n² entries, row by row.

    Args:
        n: The number of rows, and of columns.

    Examples:
        The largest eigenvalue of S is the largest ⟨S, Y⟩ on this domain.

        >>> S = np.array([[2.0, 1.0], [1.0, 2.0]])
        >>> problem = mpdist.BilinearSaddle(S.reshape(4, 1), mpdist.Simplex(1), mpdist.Spectahedron(2))
        >>> round(mpdist.solve(problem).objective, 3)
        3.0
    """

    def _unit_set(self) -> ConvexSet:
        return SpectralSimplex(Probabilities(self.n))
