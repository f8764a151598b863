"""What the built-in generators share: a seed, a scale and a counter-based hash."""

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist._jit import kernel
from mpdist.sources.costs import Costs
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.source import Source
from mpdist.sources.windows import Axis

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


@kernel
def mix(z: np.uint64) -> np.uint64:
    """The output function of SplitMix64 (Steele, Lea and Flood), a bijection of 64-bit words."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@kernel
def _keys(seed: np.uint64, stream: np.uint64, positions: Array) -> Array:
    base = mix(mix(seed + _GOLDEN) + stream * _GOLDEN)
    keys = np.empty(len(positions), np.uint64)
    for i in range(len(positions)):
        keys[i] = mix(base + np.uint64(positions[i]) * _GOLDEN)
    return keys


class SeededGenerator(Source):
    """A matrix whose entry (i, j) is a function of the seed, i and j alone.

    Each row and each column has a pseudo-random key, and `mix(row key + column key)` is the
    randomness of the place where they cross.
    """

    #: Keeps generators of different kinds independent when they share a seed.
    stream: int
    is_even = True

    def __init__(self, shape: tuple[int, int], seed: int, scale: float) -> None:
        self.shape, self.dtype = shape, np.dtype(np.float64)
        self.seed, self.scale = seed, scale
        self.costs = Costs(shape)
        # Run folders record this, so the name of a subclass must never change.
        kind = f"generator {type(self).__name__}, seed {seed}, scale {scale!r}"
        self.identity = SourceIdentity(kind, content_id=kind, self_contained=True)

    def keys(self, axis: int, positions: Indices | range) -> Array:
        if isinstance(positions, range):
            positions = np.arange(positions.start, positions.stop)
        return _keys(np.uint64(self.seed), np.uint64(2 * self.stream + axis), positions)

    def combines(self, axis: Axis) -> bool:
        return True
