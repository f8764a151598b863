"""Sparse random vectors with a given mean."""

import numpy as np

from mpdist._arrays import Indices, Vector
from mpdist._jit import kernel
from mpdist._samples import Sparse


def sample_entries(v: Vector, k: int, uniform: float) -> Sparse:
    """A sample of v, and under it v's own values on the entries drawn."""
    indices, values = sparsify(v, k, uniform)
    return Sparse(indices, np.stack([values, v[indices]]))


@kernel
def sparsify(v: Vector, k: int, uniform: float) -> tuple[Indices, Vector]:
    """At most k entries of a random vector with mean v and the ℓ1 norm of v, for `uniform` in [0, 1).

    Entry i is drawn with probability min(1, |vᵢ|/level), where the level makes these sum to k, and
    is divided by that probability. No other unbiased choice of k entries has less variance. The
    draws are systematic: k equally spaced points, shifted together by `uniform`.
    """
    support, count = np.empty(len(v) + 1, np.int64), 0
    for i in range(len(v)):
        support[count] = i
        count += v[i] != 0
    support = support[:count]
    if count <= k:
        return support.copy(), v[support]
    sizes = np.abs(v[support])
    level, certain = sizes.sum() / k, 0
    while True:
        large, rest = 0, 0.0
        for size in sizes:
            large += size >= level
            rest += size if size < level else 0.0
        if large <= certain or large >= k:
            break
        level, certain = rest / (k - large), large
    indices, values = np.empty(k, np.int64), np.empty(k)
    taken, draws, position = 0, k - large, uniform * level
    for at in range(count):
        value = v[support[at]]
        if sizes[at] < level:
            position += sizes[at]
            if position < level or draws <= 0:
                continue
            position, draws, value = position - level, draws - 1, np.sign(value) * level
        if taken < k:
            indices[taken], values[taken] = support[at], value
            taken += 1
    return indices[:taken], values[:taken]
