"""The largest size of an atom: ℓ∞, ℓ2, or the largest ℓ2 norm of a block. Misfits are measured so."""

import math

from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Indices, Step, Vector, conjugate, per_entry
from mpdist.errors import InputError
from mpdist.functions.atomic import AtomicNorm
from mpdist.functions.base import Norm
from mpdist.functions.derivatives import Derivative, complement
from mpdist.functions.group import GroupNorm
from mpdist.functions.l1 import L1Norm
from mpdist.functions.l2 import L2Norm


class MaxNorm(Norm):
    def __init__(self, atoms: AtomicNorm) -> None:
        #: Its dual norm.
        self.atoms = atoms
        self.size, self.order = atoms.size, atoms.order and conjugate(atoms.order)

    def __call__(self, v: Vector) -> float:
        return self.atoms.dual(v)

    def dual(self, y: Vector) -> float:
        return self.atoms(y)

    def shrink(self, v: Vector, level: Step) -> Vector:
        if (levels := per_entry(level)) is not None:
            return v - levels * self.atoms.project(v / levels, 1.0, 1 / levels)
        return v - self.atoms.project(v, float(level)) if level else v

    def shrink_derivative(self, v: Vector, level: Step) -> Derivative:
        return complement(self.atoms.project_derivative(v, float(level)))

    def project(self, v: Vector, radius: float, steps: Vector | None = None) -> Vector:
        return self.atoms.project_dual(v, radius, steps)

    def project_derivative(self, v: Vector, radius: float) -> Derivative:
        return complement(self.atoms.shrink_derivative(v, radius))

    def project_dual(self, v: Vector, radius: float, steps: Vector | None = None) -> Vector:
        return self.atoms.project(v, radius, steps)

    def excess(self, b: Vector, level: float) -> Vector:
        """A dual point that sees where b exceeds the level."""
        return b if self.order == 2 else self.atoms.shrink(b, level)


def checked_blocks(p: float, blocks: ArrayLike | None, rows: int) -> Indices | None:
    if blocks is None:
        return None
    labels = _checks.labels("blocks", blocks, rows, "rows")
    if p != math.inf:
        raise InputError("blocks needs p = inf: the fit is the largest ℓ2 norm of a block")
    return labels


def fit_norm(p: float, blocks: Indices | None, rows: int) -> MaxNorm:
    if blocks is not None:
        return MaxNorm(GroupNorm(blocks))
    return MaxNorm(L2Norm(rows) if p == 2 else L1Norm(rows))
