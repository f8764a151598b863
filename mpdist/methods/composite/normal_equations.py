"""Solving with Σ σᵢ·BᵢᵀBᵢ, where x is a few arrays, and Bᵢ adds some up or takes differences in one.

The cosine transform makes differences diagonal, which leaves one small system for each frequency.
"""

from typing import Self

import numpy as np
import scipy.fft

from mpdist._arrays import Array, Vector
from mpdist.functions.public.term import PlacedTerm
from mpdist.matrix.maps import BlockMap, Differences, Identity
from mpdist.problems.composite.stack import TermStack

#: The most arrays. The inverses take their square, times the memory of one.
_MOST_PARTS = 4
#: What no term sees stays where it is, through a ridge of this share of the least σ.
_RIDGE = 1e-9


def _parts_of(term: PlacedTerm, size: int) -> list[int] | None:
    """The numbers of the arrays that it adds up, if it is of these kinds."""
    if term.on.start % size:
        return None
    first = term.on.start // size
    if isinstance(term.map, Identity | Differences):
        return [first] if term.map.shape[1] == size else None
    if not isinstance(term.map, BlockMap) or term.map.shape[0] != size:
        return None
    for _, block, columns in term.map.blocks:
        if not isinstance(block, Identity) or block.shape[0] != size or columns.start % size:
            return None
    return [first + columns.start // size for _, _, columns in term.map.blocks]


class NormalEquations:
    def __init__(self, differences: Differences, sums: Array, smoothed: list[bool]) -> None:
        #: For each term, a 1 for each array that it sees.
        self._sums = sums
        self._differences, self._smoothed = differences, np.array(smoothed)
        self._inverted: tuple[tuple[float, ...], Array] = (), np.zeros(0)

    @classmethod
    def of(cls, stack: TermStack) -> Self | None:
        maps = [term.map for term in stack.terms if isinstance(term.map, Differences)]
        if len({own.sides for own in maps}) != 1:
            return None
        count, rest = divmod(stack.shape[1], size := maps[0].shape[1])
        parts = [_parts_of(term, size) or [] for term in stack.terms]
        if rest or count > _MOST_PARTS or not all(parts):
            return None
        sums = np.array([np.bincount(own, minlength=count) for own in parts], float)
        return cls(maps[0], sums, [isinstance(term.map, Differences) for term in stack.terms])

    def _inverses(self, sigmas: tuple[float, ...]) -> Array:
        if self._inverted[0] != sigmas:
            plain, waved = (
                self._sums.T * np.where(self._smoothed == kind, sigmas, 0) @ self._sums
                for kind in (False, True)
            )
            plain += _RIDGE * min(sigmas) * np.eye(len(plain))
            inverses = np.linalg.inv(plain + self._differences.spectrum.reshape(-1, 1, 1) * waved)
            self._inverted = sigmas, np.ascontiguousarray(inverses.transpose(1, 2, 0))
        return self._inverted[1]

    def solved(self, right: Vector, sigmas: tuple[float, ...], near: Vector) -> Vector:
        shape = -1, *self._differences.sides
        axes, right = range(1, len(shape)), right + _RIDGE * min(sigmas) * near
        waves = scipy.fft.dctn(right.reshape(shape), axes=axes, overwrite_x=True)
        waves = np.einsum("ijk,jk->ik", self._inverses(sigmas), waves.reshape(len(waves), -1))
        return np.ravel(scipy.fft.idctn(waves.reshape(shape), axes=axes, overwrite_x=True))
