"""A sum of terms in units in which its rows and columns have about equal sizes."""

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.functions.public.term import PlacedTerm
from mpdist.functions.transformed import Rescaled
from mpdist.matrix import scales as sizes
from mpdist.matrix.maps import BlockMap, Chain, Diagonals, Flattened
from mpdist.matrix.scales import Scales
from mpdist.problems.composite.candidate import Candidate
from mpdist.problems.composite.stack import TermStack


def measured(stack: TermStack, *, smooth_rows: bool) -> Scales | None:
    """None if its matrices are even.

    Without `smooth_rows`, the rows of a smooth loss get one size, unless some are far above the rest.
    """
    mapped = stack.mapped()
    if all(term.map.is_even for term in mapped.terms):
        return None
    calls = stack.calls
    looks = [term.map.full_pass(*sizes.riders(term.map.shape)) for term in mapped.terms]
    if all(
        t.map.is_even or sizes.is_even(*look) for t, look in zip(mapped.terms, looks, strict=True)
    ):
        stack.meter.calls = calls
        return None

    def is_tied(term: PlacedTerm, ax: Array) -> bool:
        f, uneven = term.function, term.map.operators and sizes.has_large_lines(ax)
        return not f.steps_by_entry or bool(f.smoothness and not (smooth_rows or uneven))

    lengths = [len(term.offset) for term in mapped.terms]
    found = sizes.measured(
        mapped.full_pass,
        np.repeat([sizes.typical_column(aty) for _, aty in looks], lengths),
        stack.shape[1],
        [
            rows
            for term, rows, (ax, _) in zip(mapped.terms, mapped.rows, looks, strict=True)
            if is_tied(term, ax)
        ],
        _merged([t.on for t in stack.terms if t.direct and not t.function.steps_by_entry]),
        stack.capacity,
    )
    stack.meter.calls = calls
    return found


def _merged(stretches: list[slice]) -> list[slice]:
    merged: list[slice] = []
    for own in sorted(stretches, key=lambda own: own.start):
        if merged and own.start < merged[-1].stop:
            own = slice(merged[-1].start, max(merged.pop().stop, own.stop))
        merged.append(own)
    return merged


class Equilibrated:
    """The variables are u = columns·x, and a term's argument is z/rows, so that its dual is rows·y."""

    def __init__(self, stack: TermStack, scales: Scales | None) -> None:
        self.stack, self.direction = stack, None
        self._columns: Vector | float = 1.0
        self._rows: Vector | float = 1.0
        if scales is None:
            return
        columns, terms, rows, start = scales.columns, [], [], 0
        for term in stack.terms:
            if term.direct:
                own, scaled = 1 / columns[term.on], term.map
            else:
                own = scales.rows[start : (start := start + len(term.offset))]
                scaled = Diagonals(1 / own, term.map, 1 / columns[term.on])
            function = Rescaled(term.function, own if np.ptp(own) else float(own[0]))
            terms.append(term._replace(function=function, map=scaled, offset=term.offset / own))
            rows.append(own)
        self.stack = TermStack(terms, stack.shape[1], stack.meter, stored=stack.stored)
        self._columns, self._rows = columns, np.concatenate(rows)
        self.direction = None if scales.direction is None else scales.direction / columns

    def inward(self, x: Vector, y: Vector) -> tuple[Vector, Vector]:
        return x * self._columns, y * self._rows

    def outward(self, at: Candidate) -> Candidate:
        columns, rows = self._columns, self._rows
        return Candidate(at.x / columns, at.z * rows, at.y / rows, at.g * columns, columns)

    def solved(self, g: Vector) -> Vector:
        """The step in u for the gradient g: the inverse of I + ddᵀ, for the dominant direction d."""
        if (d := self.direction) is None:
            return g
        return g - d * (g @ d / (1 + d @ d))

    def length(self, u: Vector) -> float:
        return float(
            np.hypot(np.linalg.norm(u), 0.0 if self.direction is None else self.direction @ u)
        )

    def norms(self, steps: int) -> tuple[float, ...]:
        """Of each term's map, in the measure of `length`."""
        if (d := self.direction) is None:
            return self.stack.norms(steps)
        calls, found = self.stack.calls, []
        for term in self.stack.terms:
            whole = BlockMap((len(term.offset), len(d)), [(slice(None), term.map, term.on)])
            found.append(1.0 if term.direct else Chain(whole, Flattened(d)).norm(steps) or 1.0)
        self.stack.meter.calls = calls
        return tuple(found)
