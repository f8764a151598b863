"""Bilinear saddle-point problems, as the methods see them.

A parametric problem seeks the largest ρ with SV(ρ) ≤ 0, where SV(ρ) is the saddle value of a function
φ^ρ that is affine in ρ and in each block of variables. A plain one keeps its ρ, and so has one stage.
Block 0 multiplies A, and block 1 multiplies Aᵀ; further blocks do not touch the matrix.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.errors import LimitError
from mpdist.geometry.base import Geometry
from mpdist.geometry.rank_one import preconditioned
from mpdist.matrix import scales
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.scales import Scales
from mpdist.problems.certificate import Certificate

Blocks: TypeAlias = tuple[Vector, ...]

#: Unbiased samples take the fewest passes while they need less than this share of the shorter side.
_FEW_LINES = 0.01


class Evaluation(NamedTuple):
    """A point with its exact products. The products are linear, so averages keep them for free."""

    blocks: Blocks
    ax: Vector
    aty: Vector

    def zeroed(self) -> "Evaluation":
        zeros = tuple(map(np.zeros_like, self.blocks))
        return Evaluation(zeros, np.zeros_like(self.ax), np.zeros_like(self.aty))

    def toward(self, other: "Evaluation", weight: float) -> "Evaluation":
        *blocks, ax, aty = (
            a + weight * (b - a)
            for a, b in zip(
                (*self.blocks, self.ax, self.aty),
                (*other.blocks, other.ax, other.aty),
                strict=True,
            )
        )
        return Evaluation(tuple(blocks), ax, aty)


class Cut(NamedTuple):
    """An affine function of ρ that lies below SV."""

    offset: float
    slope: float

    def at(self, rho: float) -> float:
        return self.offset + self.slope * rho

    @property
    def root(self) -> float:
        """Beyond this ρ, SV is positive."""
        return -self.offset / self.slope if self.slope > 0 else math.inf


class Bounds(NamedTuple):
    """What one evaluation proves."""

    #: An upper bound on SV at the current ρ.
    upper: float
    cut: Cut
    best: Certificate


class Opening(NamedTuple):
    """What a first pass tells."""

    best: Certificate
    #: The least ρ that is known to be too large, or ∞ for a plain problem.
    root: float
    #: Where to start.
    blocks: Blocks
    first: Evaluation
    #: An estimate of the Lipschitz constant of F.
    lipschitz: float
    #: The ρ of a plain problem.
    rho: float | None = None


class Field(ABC):
    """What a Mirror Prox step needs."""

    geometries: tuple[Geometry, ...]

    def moves(self, y: Array) -> Array:
        """The part of each y along which the domain lets it move."""
        return y

    @abstractmethod
    def field(self, z: Blocks, at: Evaluation, rho: float) -> Blocks:
        """F^ρ(z): the gradient in the minimising blocks, and minus the gradient in the maximising.

        The products are taken from `at`. Terms without the matrix gain nothing by being sampled.
        """


class SaddleForm(Field):
    #: Whether only points of the domain give bounds. Sampled points may lie outside.
    strict = False
    #: A sample of block 0 has this many times the size of one of block 1.
    sample_ratio = 1.0
    #: Whether block 0 is ρ·x.
    scales_with_rho = False

    def __init__(self, operator: LinearMap, geometries: tuple[Geometry, ...]) -> None:
        self.operator, self.geometries = operator, geometries
        #: Whether a first pass should look for uneven rows and columns, and whether it has found any.
        self.looks = not operator.is_even and all(g.order == 2 for g in geometries)
        self.is_uneven = False

    def measured(self) -> Scales:
        (X, Y, *_), whole = self.geometries, [slice(None)]
        rows, columns = ([] if g.weighted(np.ones(g.size)) else whole for g in (Y, X))
        return scales.measured(
            self._plain_pass, np.ones(Y.size), X.size, rows, columns, self.operator.capacity
        )

    def _image(self, ax: Array) -> Array:
        """A·x, from what the operator returns for it."""
        return ax

    def _plain_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        ax, aty = self.operator.full_pass(x, self.moves(y))
        return self._image(ax), aty

    def preconditioned(self, by: Scales) -> Self:
        """A further block meets y entry by entry, so it gets the inverse of y's sizes."""
        other, (X, Y, *further) = copy.copy(self), self.geometries
        other.geometries = (
            preconditioned(X, by.columns, by.direction),
            preconditioned(Y, by.rows, None),
            *(preconditioned(geometry, 1 / by.rows, None) for geometry in further),
        )
        other.looks = False
        return other

    def sample_sizes(self, k: int) -> tuple[int, int]:
        # A term of rank one costs about as much as several rows.
        return math.ceil(k * (1 / 8 if self.geometries[0].low_rank else self.sample_ratio)), k

    @abstractmethod
    def open(self, warm: Certificate | None, origin: Certificate) -> Opening:
        """It makes a whole pass, which shows up any entry that is not finite."""

    def first_pass(self, x: Vector | None, y: Vector) -> tuple[Evaluation, float]:
        """The evaluation at x, or at 0, and y; and an estimate of the Lipschitz constant."""
        X, Y, *others = self.geometries
        # The row that y weighs most shows how large a single sampled line can be.
        spike = np.eye(1, len(y), int(np.abs(y).argmax()))[0]
        duals = np.stack([y, spike])
        points = np.zeros((0, X.size)) if x is None else x[None]
        if self.looks:
            more = scales.riders((Y.size, X.size))
            ax, aty = self.operator.full_pass(
                np.vstack([points, more[0]]), np.vstack([duals, self.moves(more[1])])
            )
            self.is_uneven = not scales.is_even(self._image(ax[len(points) :]), aty[2:])
            aty = aty[:2]
        else:
            ax, aty = self.operator.full_pass(points, duals)
        gain = max(X.dual_norm(g) / Y.norm(v) for g, v in zip(aty, duals, strict=True) if v.any())
        u, *rest = (np.zeros(geometry.size, y.dtype) for geometry in (X, *others))
        blocks = (u if x is None else x, y, *rest)
        return Evaluation(blocks, np.zeros_like(y) if x is None else ax[0], aty[0]), gain or 1.0

    def normalised(self, at: Evaluation) -> Evaluation:
        """A multiple of each block that lies in the domain, where the form knows one."""
        return at

    def tolerance(self, eps: float, rho: float) -> float:
        """eps in the units of SV."""
        return eps

    def couplings(self, rho: float) -> tuple[float, ...]:
        """The norms of the maps that tie each further block to block 1."""
        return ()

    @abstractmethod
    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        """The bounds from `at`, which need not lie in the domain, and `best` improved by it."""


class Saddle(NamedTuple):
    """What Mirror Prox needs of a problem."""

    #: Takes the name of a geometry, and whether the oracle samples.
    form: Callable[[str, bool], SaddleForm]
    #: The lines in a sample, by default.
    multiplicity: int
    #: Why sampling does not fit it, if it does not.
    unsampled: str | None = None
    #: Reads a few lines, and tells how many a sample needs for its noise not to limit the steps.
    lines_needed: Callable[[], int] | None = None

    def default_k(self) -> int:
        return max(self.multiplicity, self._needed())

    def has_high_rank(self, shape: tuple[int, int]) -> bool:
        return self._needed() >= _FEW_LINES * min(shape)

    def _needed(self) -> int:
        try:
            return self.lines_needed() if self.lines_needed else 0
        except LimitError:  # The run meets it again, and ends with what it has.
            return 0


def multiplicity(shape: tuple[int, int]) -> int:
    return 100 if math.prod(shape) >= 10**8 else 40
