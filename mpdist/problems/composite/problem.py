"""The least sum of terms."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from mpdist import _checks
from mpdist._arrays import Vector, norm
from mpdist.errors import InputError
from mpdist.matrix.linear_map import LinearMap, Meter
from mpdist.problems.base import Certificate, Permit, Problem
from mpdist.problems.composite import term as terms_
from mpdist.problems.composite.duality import Duality
from mpdist.problems.composite.model import Model
from mpdist.problems.composite.term import Piece, Term
from mpdist.result import Status

#: A lower bound of so many times the problem's scale shows that the constraints cannot be met.
_HOPELESS = 1e12


class Composite(Problem):
    """Minimise a sum of terms from `mpdist.terms`.

    `residual` is the largest distance of a constraint's argument from its set. `solved` means that it
    is at most eps, and so is the gap. `y` holds the dual variables of the terms, end to end.

    Args:
        size: The length of x, if no term tells it.
    """

    _given: ClassVar[tuple[str, ...]] = ("terms", "size")
    #: The shape in which x is returned.
    _shape: tuple[int, ...]

    def __init__(self, terms: Sequence[Term], size: int | None = None) -> None:
        self.terms = terms_.checked("terms", terms)
        self.size = size_of(self.terms, size)
        self._shape = (self.size,)
        self._pieces(Meter(1, lambda passes: None))  # Checks the sizes.

    def _pieces(self, meter: Meter) -> list[Piece]:
        return [term._placed(self.size, meter) for term in self.terms]

    def _operator(self, permit: Permit) -> LinearMap:
        entries = sum(math.prod(matrix.shape) for matrix in self._matrices())
        meter = Meter(entries or 1, permit)
        return Model(self._pieces(meter), math.prod(self._shape), meter, stored=entries > 0)

    def _prepare(self, operator: Any) -> None:
        self._model: Model = operator
        self._duality = Duality(operator)
        self._bounded = self._duality.possible

    @cached_property
    def _hopeless(self) -> float:
        """Constraints that are far from 0 make for a large optimum, whatever the objective is there."""
        violation = self._at_zero()[1]
        return _HOPELESS * max(self._scale(), violation, violation * violation)

    def _guess(self) -> Vector:
        """Where to start."""
        return np.zeros(math.prod(self._shape))

    def _at_zero(self) -> tuple[float, float]:
        """The objective and the violation. Only its LMO can tell where a user's term is finite."""
        pieces = [piece for piece in self._model.pieces if not piece.term._by_oracle]
        value = sum(piece.term._value(piece.offset) for piece in pieces)
        return value, max((piece.term._violation(piece.offset) for piece in pieces), default=0.0)

    def _scale(self) -> float:
        value, violation = self._at_zero()
        return abs(value) or violation or 1.0

    def _origin(self) -> Certificate:
        x, y = np.zeros(self._shape), np.zeros(self._model.shape[0])
        nothing = Certificate(x=x, y=y, objective=math.inf, residual=math.inf)
        if any(piece.term._by_oracle for piece in self._model.pieces):
            return nothing
        objective, residual = self._at_zero()
        if not self._bounded:
            return replace(nothing, objective=objective, residual=residual, surcharge=math.inf)
        surcharge = math.inf if residual else 0.0
        return replace(
            nothing, objective=objective, residual=residual, lower_bound=0.0, surcharge=surcharge
        )

    def _gap(self, best: Certificate) -> float:
        """With no bound, `surcharge` is the whole estimate of the gap."""
        gap = best.objective - best.lower_bound if self._bounded else 0.0
        return max(gap + best.surcharge, best.residual)

    def _assessed(
        self, best: Certificate, x: Vector, z: Vector, y: Vector, g: Vector
    ) -> tuple[Certificate, float]:
        """`best` improved, and this point's own gap, given the terms' arguments z and g = Σ Bᵢᵀyᵢ."""
        parts = [
            (p.term, rows) for p, rows in zip(self._model.pieces, self._model.rows, strict=True)
        ]
        violations = [term._violation(z[rows]) for term, rows in parts]
        own = Certificate(
            x=x.reshape(self._shape),
            y=y,
            objective=sum(term._value(z[rows]) for term, rows in parts),
            residual=max(violations),
            # What the objective may have gained by the violations, at twice their estimated price.
            surcharge=2
            * sum(
                far * norm(y[rows], 2)
                for far, (_, rows) in zip(violations, parts, strict=True)
                if far
            ),
        )
        if self._bounded:
            feasible, bound = self._duality.bound(y, g)
            if bound > best.lower_bound:
                best = replace(best, y=feasible, lower_bound=bound)
            gap = self._gap(replace(own, lower_bound=bound))
            own = replace(own, y=best.y, lower_bound=best.lower_bound)
        else:
            slack = sum(abs(term._fenchel_gap(z[rows], y[rows])) for term, rows in parts)
            reach = norm(x, 2) or norm(z, 2)
            gap = self._gap(
                own := replace(own, surcharge=own.surcharge + slack + norm(g, 2) * reach)
            )
        return min(own, best, key=lambda c: (self._gap(c), c.objective + c.surcharge)), gap

    def _verdict(
        self, best: Certificate, eps: float, operator: LinearMap
    ) -> tuple[Status, str] | None:
        if best.residual > eps and best.lower_bound > self._hopeless:
            return (
                Status.INFEASIBLE,
                f"y proves that any feasible x costs over {best.lower_bound:.3g}",
            )
        if not self._gap(best) <= eps:
            return None
        met = f"; the constraints are met to {best.residual:.3g}" * (best.residual > 0)
        if self._bounded:
            gap = max(0.0, best.objective - best.lower_bound)
            return (
                Status.SOLVED,
                f"the objective {best.objective:.8g} is at most {gap:.3g} above the least{met}",
            )
        return Status.SOLVED, (
            "these terms give no lower bound, so the KKT test stopped the run: the Fenchel gaps and "
            f"|x| times |gradient| sum to {best.surcharge:.3g}, within eps = {eps:.3g}{met}"
        )


def size_of(terms: Sequence[Term], size: int | None) -> int:
    if size is not None:
        return _checks.integer("size", size, least=1)
    if not (told := next(filter(None, (t._size() for t in terms)), max(t._reach() for t in terms))):
        raise InputError("no term tells the length of x; give size")
    return told
