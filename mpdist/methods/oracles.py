"""Evaluating the saddle operator: exactly, or at a random point whose mean is the one asked for."""

from abc import ABC, abstractmethod

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.geometry.sampling import sparsify
from mpdist.matrix.operator import Operator, Sparse
from mpdist.problems.saddle import Blocks, Evaluation


class Oracle(ABC):
    #: Whether an evaluation is at the very point asked for.
    exact: bool

    def __init__(self, operator: Operator) -> None:
        self.operator = operator

    @abstractmethod
    def __call__(self, z: Blocks, anchor: Evaluation) -> tuple[Evaluation, Evaluation]:
        """An evaluation for z, and the anchor for the next call."""


class ExactOracle(Oracle):
    exact = True

    def __call__(self, z: Blocks, anchor: Evaluation) -> tuple[Evaluation, Evaluation]:
        return Evaluation(z, *self.operator.products(z[0], z[1])), anchor


class SampledOracle(Oracle):
    """Evaluates at ζ = anchor + a sparse sample of (z − anchor), which takes k columns and k rows.

    The products at the anchor are known, so those at ζ are exact, and E ζ = z for any anchor. With
    the anchor left at 0 this is the paper's oracle. A moving anchor takes over z's value on every
    line that gets read. It thus follows z at no cost in reading, and the variance falls to 0 as z
    converges.
    """

    exact = False

    def __init__(self, operator: Operator, k: int, seed: int, *, anchored: bool) -> None:
        super().__init__(operator)
        self._k = k
        self._seed = seed
        self._stack = 2 if anchored else 1

    def __call__(self, z: Blocks, anchor: Evaluation) -> tuple[Evaluation, Evaluation]:
        uniforms = np.random.default_rng([self._seed, self.operator.calls]).random(2)
        x, y = (self._sample(z[i] - anchor.blocks[i], uniforms[i]) for i in (0, 1))
        ax, aty = self.operator.combine(x, y)
        blocks = [anchor.blocks[0].copy(), anchor.blocks[1].copy()]
        for block, sample in zip(blocks, (x, y), strict=True):
            block[sample.indices] += sample.values[0]
        zeta = Evaluation((*blocks, *z[2:]), anchor.ax + ax[0], anchor.aty + aty[0])
        if self._stack == 1:
            return zeta, anchor
        blocks = [anchor.blocks[0].copy(), anchor.blocks[1].copy()]
        for block, sample, target in zip(blocks, (x, y), z, strict=False):
            block[sample.indices] = target[sample.indices]
        return zeta, Evaluation((*blocks, *z[2:]), anchor.ax + ax[1], anchor.aty + aty[1])

    def _sample(self, difference: Vector, uniform: float) -> Sparse:
        """The sample, and under it the true difference on the same lines."""
        indices, values = sparsify(difference, self._k, uniform)
        stack: Array = np.stack([values, difference[indices]])
        return Sparse(indices, stack[: self._stack])
