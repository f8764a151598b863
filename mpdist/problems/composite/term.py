"""A term weight·f(B·x[on] + c), and what the methods need to know of f."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector
from mpdist.errors import InputError
from mpdist.matrix.linear_map import Meter
from mpdist.matrix.operator import Operator
from mpdist.problems.base import real_matrix
from mpdist.problems.composite.maps import Blocks, Identity, Map, Stored, end_to_end

On = slice | tuple[int, int] | None


class Uptake(IntEnum):
    """How well a term of x itself can take up what is left of Σ Bᵀy, to make y dual feasible."""

    NONE = 0
    ENTRIES = 1
    GROUPS = 2
    SPECTRUM = 3
    LENGTH = 4
    #: Its conjugate is finite everywhere.
    ANY = 5


class Piece(NamedTuple):
    """A term in its place: f(map·x[on] + offset)."""

    term: "Term"
    map: Map
    offset: Vector
    on: slice

    @property
    def direct(self) -> bool:
        return isinstance(self.map, Identity)


def stacked(pieces: Sequence[Piece], size: int) -> tuple[Blocks, Vector, list[slice]]:
    """The map and the offset that give all their arguments end to end, and where each one lies."""
    rows = end_to_end([len(piece.offset) for piece in pieces])
    offset = np.concatenate([np.zeros(0), *(piece.offset for piece in pieces)])
    blocks = [(own, piece.map, piece.on) for own, piece in zip(rows, pieces, strict=True)]
    return Blocks((len(offset), size), blocks), offset, rows


class Term(ABC):
    """The arguments that every term ends with.

    Args:
        B: Anything that `open_matrix` takes. By default the identity.
        c: One number for each row of B.
        weight: A factor above 0. Constraints have none.
        on: The stretch of x that the term sees, as a slice. By default all of it.
    """

    _constraint = False
    #: A loss enters Mirror Prox by its conjugate.
    _loss = False
    #: Whether f is a norm, so that its conjugate is 0 on a ball.
    _homogeneous = False
    #: Whether its conjugate is known.
    _conjugable = True
    #: Whether it has a linear-minimisation oracle in the place of a prox mapping.
    _by_oracle = False
    _uptake = Uptake.NONE
    #: How many entries f takes, if that is fixed.
    _length: int | None = None

    def __init__(
        self, B: object = None, c: ArrayLike | None = None, *, weight: float = 1.0, on: On = None
    ) -> None:
        self.B = None if B is None else real_matrix("B", B)
        rows = None if self.B is None else self.B.shape[0]
        self.c = None if c is None else _checks.real_vector("c", c, rows, "rows")
        self.weight, self.on = _checks.number("weight", weight, positive=True), _stretch(on)

    @property
    def _kind(self) -> str:
        """Its name in a run folder."""
        return f"terms.{type(self).__name__}"

    def _arguments(self) -> dict[str, Any]:
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return {name: v for name, v in public.items() if name != "weight" or not self._constraint}

    def __repr__(self) -> str:
        parts = [repr(self.B)] * (self.B is not None) + [f"weight={self.weight:g}"] * (
            self.weight != 1
        )
        return f"{type(self).__name__}({', '.join(parts)})"

    def _size(self) -> int | None:
        """The length of x, if the term tells it."""
        if self.on is not None:
            return None
        return (
            self.B.shape[1] if self.B else self._length or (None if self.c is None else len(self.c))
        )

    def _reach(self) -> int:
        return self.on[1] if self.on else 0

    def _placed(self, size: int, meter: Meter) -> Piece:
        start, stop = self.on or (0, size)
        inner = Stored(Operator(self.B, meter)) if self.B else Identity(stop - start)
        (rows, columns), name = inner.shape, type(self).__name__
        if stop > size:
            raise InputError(f"{self!r} is on x[{start}:{stop}], but x has {size} entries")
        if columns != stop - start:
            raise InputError(f"{self!r} takes {columns} entries, but gets {stop - start}")
        for length in self._length, None if self.c is None else len(self.c):
            if length not in (None, rows):
                raise InputError(f"{name} is made for {length} entries, but gets {rows}")
        return Piece(self, inner, np.zeros(rows) if self.c is None else self.c, slice(start, stop))

    @abstractmethod
    def _value(self, z: Vector) -> float:
        """0 for a constraint, met or not."""

    def _violation(self, z: Vector) -> float:
        """The distance from where f is finite."""
        return 0.0

    @abstractmethod
    def _prox(self, v: Vector, step: float) -> Vector: ...

    def _dual_prox(self, v: Vector, step: float) -> Vector:
        """Of the conjugate, by Moreau's identity. With a step of 0, the nearest point of its domain."""
        return v - step * self._prox(v / step, 1 / step) if step else v

    def _gauge(self, y: Vector) -> float:
        """What y must be divided by to lie where the conjugate is finite."""
        return 0.0

    @abstractmethod
    def _conjugate(self, y: Vector) -> float:
        """For a y where it is finite."""

    def _fenchel_gap(self, z: Vector, y: Vector) -> float:
        return self._value(z) + self._conjugate(y) - float(y @ z)


def _stretch(on: object) -> tuple[int, int] | None:
    if on is None:
        return None
    pair = (on.start or 0, on.stop) if isinstance(on, slice) and on.step in (None, 1) else on
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"on must be a slice(start, stop), not {on!r}")
    start = _checks.integer("the start of on", pair[0], least=0)
    return start, _checks.integer("the stop of on", pair[1], least=start + 1)


def checked(name: str, terms: object) -> list[Term]:
    found = [terms] if isinstance(terms, Term) else terms
    if not (isinstance(found, list | tuple) and found and all(isinstance(t, Term) for t in found)):
        raise InputError(f"{name} must be a list of terms from mpdist.terms, not {terms!r}")
    return list(found)
