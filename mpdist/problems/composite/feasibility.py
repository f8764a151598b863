"""How well the constraints of a sum hold, each in its own units, and the proof that they cannot."""

import math
from functools import cached_property

import numpy as np

from mpdist._arrays import Vector, norm, without_zeros
from mpdist.functions.public.term import PlacedTerm
from mpdist.problems.composite.duality import Bound, Duality
from mpdist.problems.composite.stack import TermStack

_PROBES = 8
#: The share of its own terms by which a proof of infeasibility must stand clear of 0.
_MARGIN = 1e-6


def _rms(v: Vector) -> float:
    return norm(v, 2) / math.sqrt(len(v))


class Feasibility:
    """Making one takes a pass over the matrices of constraints."""

    def __init__(self, stack: TermStack) -> None:
        self._stack = stack
        self._row_norms = {
            index: _row_norms(term)
            for index, term in enumerate(stack.terms)
            if term.function.is_constraint
        }

    @property
    def reach(self) -> float:
        """Roughly how large the entries of x must be to meet the constraints."""
        terms = [(self._stack.terms[index], norms) for index, norms in self._row_norms.items()]
        moves = ((t.function.prox(t.offset, 1.0) - t.offset) / norms for t, norms in terms)
        return max((norm(move, math.inf) for move in moves), default=0.0)

    def violation(self, x: Vector, z: Vector) -> float:
        """The largest, as a share of the size of what the constraint compares."""
        worst = 0.0
        for index, (term, rows) in enumerate(zip(self._stack.terms, self._stack.rows, strict=True)):
            if distance := term.function.violation(own := z[rows]):
                if index in self._row_norms:
                    share = term.function.relative_violation(own, self._units(index, x, own))
                else:
                    share = distance / max(norm(own, 2), distance)
                worst = max(worst, share)
        return worst

    def _units(self, index: int, x: Vector, z: Vector) -> Vector:
        """The size of each row: that of its data, or of its product where the data are all 0."""
        (f, _, offset, on, _), norms = self._stack.terms[index], self._row_norms[index]
        data = _rms((np.abs(offset) + np.abs(f.prox(0 * z, 1.0))) / norms)
        typical = max(data, 1e-6 * _rms(x[on])) if data else max(_rms(z / norms), _rms(x[on]) / 10)
        return norms * typical

    @cached_property
    def _constraints(self) -> tuple[TermStack, Duality]:
        stack = self._stack.only(list(self._row_norms))
        return stack, Duality(stack)

    def refutation(self, y: Vector, effort: int) -> Bound | None:
        """A dual point near the constraints' part of y, all of whose multiples prove their value.

        By Farkas' lemma, that shows that no x meets them.
        """
        if not self._row_norms:
            return None
        (stack, duality), rows = self._constraints, [self._stack.rows[i] for i in self._row_norms]
        own = np.concatenate([y[part] for part in rows])
        ray, value = duality.bound(own, stack.adjoint(own), effort)
        if not value > 0:
            return None
        size = np.abs(stack.offset) @ np.abs(ray)
        if value <= _MARGIN * (size + sum(abs(f.conjugate(part)) for f, part in stack.paired(ray))):
            return None
        whole = np.zeros(len(y))
        for part, there in zip(rows, stack.rows, strict=True):
            whole[part] = ray[there]
        return Bound(whole, value)


def _row_norms(term: PlacedTerm) -> Vector:
    """Estimates, good to a small factor."""
    if term.direct:
        return np.ones(len(term.offset))
    (m, n), rng = term.map.shape, np.random.default_rng(0)
    images = term.map.full_pass(rng.standard_normal((_PROBES, n)), np.zeros((0, m)))[0]
    norms = np.linalg.norm(images, axis=0) / _PROBES**0.5
    return without_zeros(norms)
