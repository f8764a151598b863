"""Terms that see a tall product only through its ℓ2 norm, made square through the Gram matrix."""

from typing import Self

import numpy as np

from mpdist._arrays import Vector
from mpdist.errors import LimitError
from mpdist.functions.public.term import PlacedTerm
from mpdist.matrix import gram
from mpdist.matrix.maps import Dense, Stored
from mpdist.problems.composite.stack import TermStack


class Squaring:
    """It takes one pass, and keeps one more of any budget back, to form y at the end."""

    def __init__(self, tall: TermStack, indices: tuple[int, ...]) -> None:
        self.tall, self.indices, terms = tall, indices, list(tall.terms)
        permit, self._roots = tall.meter.permit, {}
        for index in indices:
            (operator,) = (term := terms[index]).map.operators
            root = self._roots[index] = gram.SquareRoot(operator, term.offset)
            terms[index] = term._replace(map=Dense(root.matrix), offset=root.vector)
        tall.meter.permit = lambda passes: permit(passes + self._share(tall, indices))
        self.stack = TermStack(terms, tall.shape[1], tall.meter, stored=True)

    @classmethod
    def of(cls, stack: TermStack, indices: tuple[int, ...] | None) -> Self | None:
        """For these terms, or by default for those where it pays."""
        if indices is None:
            indices = tuple(i for i, term in enumerate(stack.terms) if _pays(term))
            try:
                stack.meter.permit(2 * cls._share(stack, indices))
            except LimitError:
                return None
        return cls(stack, indices) if indices else None

    @staticmethod
    def _share(stack: TermStack, indices: tuple[int, ...]) -> float:
        shapes = (stack.terms[index].map.shape for index in indices)
        return sum(m * n for m, n in shapes) / stack.meter.size

    def expanded(self, y: Vector) -> Vector:
        """The dual point of the user's terms that proves at least as much."""
        parts = [y[rows] for rows in self.stack.rows]
        for index, root in self._roots.items():
            own = parts[index]
            parts[index] = root.expanded(own) if own.any() else 0 * self.tall.terms[index].offset
        return np.concatenate(parts)

    def guessed(self, x: Vector, y: Vector) -> Vector:
        """A dual point to start from. An optimal one lies along its term's argument."""
        parts = [y[rows] for rows in self.tall.rows]
        for index, root in self._roots.items():
            z = root.matrix @ x[self.tall.terms[index].on] + root.vector
            parts[index] = z * (np.linalg.norm(parts[index]) / (np.linalg.norm(z) or 1.0))
        return np.concatenate(parts)


def _pays(term: PlacedTerm) -> bool:
    radial = term.function.is_radial and not term.function.is_equation
    return radial and isinstance(term.map, Stored) and gram.pays(term.map.operator)
