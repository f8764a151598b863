"""A term weight·f(B·x[on] + c): as users write it, and as the methods get it."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Vector
from mpdist._public import PublicClass
from mpdist.errors import InputError
from mpdist.functions.base import Function
from mpdist.matrix.maps import BlockMap, Identity, Map, Stored, end_to_end
from mpdist.matrix.meter import Meter
from mpdist.matrix.opening import real_matrix
from mpdist.matrix.operator import Operator

On: TypeAlias = slice | tuple[int, int] | None


class PlacedTerm(NamedTuple):
    """function(map·x[on] + offset)"""

    function: Function
    map: Map
    offset: Vector
    on: slice
    #: A loss enters Mirror Prox by its conjugate.
    is_loss: bool = False

    @property
    def direct(self) -> bool:
        """Whether it acts on x itself."""
        return isinstance(self.map, Identity)


class Extent(NamedTuple):
    """What terms tell of the length of x."""

    exact: int | None
    least: int


class Term(PublicClass):
    """A subclass checks its own arguments, and gives its `_function`."""

    _is_loss = False
    #: How many entries f takes, if that is fixed.
    _length: int | None = None

    def __init__(
        self, B: object = None, c: ArrayLike | None = None, *, weight: float = 1.0, on: On = None
    ) -> None:
        self.B = None if B is None else real_matrix("B", B)
        rows = None if self.B is None else self.B.shape[0]
        self.c = None if c is None else _checks.real_vector("c", c, rows, "rows")
        self.weight, self.on = _checks.number("weight", weight, positive=True), _stretch(on)

    def __repr__(self) -> str:
        matrix = [] if self.B is None else [repr(self.B)]
        weight = [] if self.weight == 1 else [f"weight={self.weight:g}"]
        return f"{type(self).__name__}({', '.join(matrix + weight)})"

    def _function(self, length: int) -> Function:
        raise NotImplementedError

    def _extent(self) -> Extent:
        if self.on is not None:
            return Extent(None, self.on[1])
        own = self._length or (None if self.c is None else len(self.c))
        return Extent(self.B.shape[1] if self.B else own, 0)

    def _placed(self, size: int, meter: Meter) -> PlacedTerm:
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
        offset = np.zeros(rows) if self.c is None else self.c
        return PlacedTerm(self._function(rows), inner, offset, slice(start, stop), self._is_loss)


class Constraint(Term):
    """A term that is 0 on a set and infinite off it, and so has no weight."""

    def __init__(self, B: object = None, c: ArrayLike | None = None, *, on: On = None) -> None:
        super().__init__(B, c, on=on)


def place(term: Term, size: int, meter: Meter) -> PlacedTerm:
    """On an x of this size. Reading its matrix goes on this meter."""
    return term._placed(size, meter)  # noqa: SLF001 - kept off the public class


def extent(terms: Sequence[Term]) -> Extent:
    each = [term._extent() for term in terms]  # noqa: SLF001 - kept off the public class
    return Extent(next((e.exact for e in each if e.exact), None), max(e.least for e in each))


def stacked(terms: Sequence[PlacedTerm], size: int) -> tuple[BlockMap, Vector, list[slice]]:
    """The map and the offset that give all their arguments end to end, and where each one lies."""
    rows = end_to_end([len(term.offset) for term in terms])
    offset = np.concatenate([np.zeros(0), *(term.offset for term in terms)])
    blocks = [(own, term.map, term.on) for own, term in zip(rows, terms, strict=True)]
    return BlockMap((len(offset), size), blocks), offset, rows


def _stretch(on: object) -> tuple[int, int] | None:
    if on is None:
        return None
    pair = (on.start or 0, on.stop) if isinstance(on, slice) and on.step in (None, 1) else on
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"on must be a slice(start, stop), not {on!r}")
    start = _checks.integer("the start of on", pair[0], least=0)
    return start, _checks.integer("the stop of on", pair[1], least=start + 1)
