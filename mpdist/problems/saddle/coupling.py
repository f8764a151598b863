"""How strongly A couples the factors of two products of domains, and the weights that follow."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.geometry.base import Geometry
from mpdist.geometry.product import Factor, Product
from mpdist.matrix.linear_map import LinearMap


class Probed(NamedTuple):
    """The products of the `probes` of each side."""

    ax: Array
    aty: Array


def probes(of: Sequence[Factor]) -> Array:
    """For each factor, a dense vector and a single entry, with zeros in the other factors."""
    rng, stack = np.random.default_rng(0), np.zeros((2 * len(of), of[-1].places[-1] + 1))
    for index, factor in enumerate(of):
        stack[2 * index, factor.places] = rng.standard_normal(len(factor.places))
        stack[2 * index + 1, factor.places[0]] = 1
    return stack


def probed(operator: LinearMap, xs: Sequence[Factor], ys: Sequence[Factor]) -> Probed:
    return Probed(*operator.full_pass(probes(xs), probes(ys)))


def _gains(sources: Sequence[Factor], targets: Sequence[Factor], images: Array) -> Array:
    """Estimates of Lᵢⱼ, the norm of A between two factors."""
    rows = []
    for index, (probe, image) in enumerate(zip(probes(sources), images, strict=True)):
        source = sources[index // 2]
        size = source.geometry.norm(probe[source.places]) / source.scale
        rows.append([t.geometry.dual_norm(t.scale * image[t.places]) / size for t in targets])
    return np.asarray(np.reshape(rows, (len(sources), 2, -1)).max(axis=1))


def weighted(xs: Sequence[Factor], ys: Sequence[Factor], by: Probed) -> tuple[Geometry, Geometry]:
    """The weights (64) of Juditsky, Kılınç Karzan and Nemirovski, scaled to give each side Ω = ½."""
    L = np.maximum(_gains(xs, ys, by.ax), _gains(ys, xs, by.aty).T)
    L = np.maximum(L, 1e-3 * L.max()) if L.any() else np.ones(L.shape)

    def side(own: Sequence[Factor], others: Sequence[Factor], L: Array) -> Geometry:
        if len(own) == 1 and own[0].scale == 1:
            return own[0].geometry
        radii, across = (np.array([f.geometry.radius for f in fs]) for fs in (own, others))
        shares: Vector = np.sqrt(radii) * (L @ np.sqrt(across))
        weights = shares / math.fsum(2 * shares) / radii
        return Product([f._replace(weight=float(w)) for f, w in zip(own, weights, strict=True)])

    return side(xs, ys, L), side(ys, xs, L.T)
