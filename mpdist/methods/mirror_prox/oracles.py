"""Evaluating the saddle operator: exactly, or at a random point whose mean is the one asked for."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Self

import numpy as np

from mpdist._arrays import norm
from mpdist.geometry.base import Geometry
from mpdist.matrix.linear_map import LinearMap
from mpdist.problems.saddle.form import Blocks, Evaluation


class Oracle(ABC):
    #: Whether an evaluation is at the very point asked for.
    exact: bool
    #: Whether its anchor may be any evaluation, and not only 0.
    anchored: bool

    def __init__(self, operator: LinearMap) -> None:
        self.operator = operator

    @abstractmethod
    def __call__(self, z: Blocks, anchor: Evaluation) -> tuple[Evaluation, Evaluation]:
        """An evaluation for z, and the anchor for the next call."""

    def in_geometries(self, geometries: Sequence[Geometry]) -> Self:
        return self

    def exactly(self, z: Blocks) -> Evaluation:
        return Evaluation(z, *self.operator.products(z[0], z[1]))


class ExactOracle(Oracle):
    # It ignores its anchor, where alternating steps keep their last evaluation.
    exact = anchored = True

    def __call__(self, z: Blocks, anchor: Evaluation) -> tuple[Evaluation, Evaluation]:
        return self.exactly(z), anchor


class SampledOracle(Oracle):
    """Evaluates at ζ = anchor + a thin sample of (z − anchor), such as k columns and k rows.

    The products at the anchor are known, so those at ζ are exact, and E ζ = z for any anchor. With
    the anchor left at 0 this is the paper's oracle. A moving anchor takes over z's value on every
    line that gets read. It thus follows z at no cost in reading, and the variance falls to 0 as z
    converges.
    """

    exact = False

    def __init__(
        self,
        operator: LinearMap,
        geometries: Sequence[Geometry],
        sizes: tuple[int, int],
        seed: int,
        *,
        anchored: bool,
    ) -> None:
        super().__init__(operator)
        self.geometries, self.sizes, self._seed, self.anchored = geometries, sizes, seed, anchored

    def in_geometries(self, geometries: Sequence[Geometry]) -> Self:
        other = copy.copy(self)
        other.geometries = geometries
        return other

    def __call__(self, z: Blocks, anchor: Evaluation) -> tuple[Evaluation, Evaluation]:
        uniforms = np.random.default_rng([self._seed, self.operator.calls]).random(2)
        anchor = _nearer(anchor, z) if self.anchored else anchor
        old, moving = anchor.blocks, self.anchored
        x, y = (
            self.geometries[i].sample(z[i] - old[i], self.sizes[i], uniforms[i], inside=not moving)
            for i in (0, 1)
        )
        ax, aty = self.operator.combine(
            *(s._replace(values=s.values[: 1 + moving]) for s in (x, y))
        )
        blocks = x.added(old[0], 0), y.added(old[1], 0), *z[2:]
        zeta = Evaluation(blocks, anchor.ax + ax[0], anchor.aty + aty[0])
        if not moving:
            return zeta, anchor
        blocks = x.moved(old[0], z[0]), y.moved(old[1], z[1]), *z[2:]
        return zeta, Evaluation(blocks, anchor.ax + ax[1], anchor.aty + aty[1])


def _nearer(anchor: Evaluation, z: Blocks) -> Evaluation:
    """Where a block has left its anchor far behind, 0 is the better one, and costs nothing."""
    blocks, products = list(anchor.blocks), [anchor.ax, anchor.aty]
    for i in 0, 1:
        if norm(z[i] - blocks[i], 1) > norm(z[i], 1):
            blocks[i], products[i] = np.zeros_like(blocks[i]), np.zeros_like(products[i])
    return Evaluation(tuple(blocks), *products)
