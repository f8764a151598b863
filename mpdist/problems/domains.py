"""The domains of general saddle-point problems, and the weights of their product."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from mpdist import _checks, geometry
from mpdist._arrays import Array, Vector
from mpdist.errors import InputError
from mpdist.geometry.atoms import Entries
from mpdist.geometry.base import Geometry
from mpdist.geometry.euclidean import EuclideanBall
from mpdist.geometry.product import Factor, Product
from mpdist.geometry.spectral import SymmetricMatrices
from mpdist.matrix.linear_map import LinearMap


class Domain(ABC):
    radius = 1.0

    def __init__(self, n: int) -> None:
        self.n = _checks.integer("the size of a domain", n, least=1)

    @abstractmethod
    def _geometry(self, setup: str) -> Geometry: ...

    def _arguments(self) -> dict[str, Any]:
        return dict(vars(self))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v:g}' for k, v in vars(self).items())})"


class Simplex(Domain):
    """n numbers that are at least 0 and sum to 1."""

    def _geometry(self, setup: str) -> Geometry:
        return geometry.simplex(self.n, setup)


class Ball(Domain):
    """n numbers whose ℓp norm is at most `radius`, for p = 2 or 1."""

    def __init__(self, n: int, p: int = 2, radius: float = 1.0) -> None:
        super().__init__(n)
        if isinstance(p, bool) or p not in (1, 2):
            raise InputError(f"the p of a ball must be 1 or 2, not {p!r}")
        self.p, self.radius = int(p), _checks.number("radius", radius, positive=True)

    def _geometry(self, setup: str) -> Geometry:
        return EuclideanBall(self.n) if self.p == 2 else geometry.ball(Entries(self.n), setup)


class Spectahedron(Domain):
    """The n² entries, row by row, of a symmetric positive semidefinite matrix of trace 1."""

    def _geometry(self, setup: str) -> Geometry:
        return SymmetricMatrices(geometry.simplex(self.n, setup))


def checked(name: str, given: object, length: int, per: str) -> list[Domain]:
    domains = [given] if isinstance(given, Domain) else given
    if not (
        isinstance(domains, list | tuple)
        and domains
        and all(isinstance(d, Domain) for d in domains)
    ):
        raise InputError(f"{name} must be a Simplex, a Ball, a Spectahedron or a list of them")
    if (size := sum(len(factor.places) for factor in factors(domains, "euclidean"))) != length:
        raise InputError(f"{name} has {size} entries, but the matrix has {length} {per}")
    return list(domains)


def factors(domains: Sequence[Domain], setup: str) -> list[Factor]:
    found, start = [], 0
    for domain in domains:
        own = domain._geometry(setup)
        found.append(Factor(own, np.arange(start, start := start + own.size), domain.radius))
    return found


def probes(of: Sequence[Factor]) -> Array:
    """For each factor, a dense vector and a single entry, with zeros in the other factors."""
    rng, stack = np.random.default_rng(0), np.zeros((2 * len(of), of[-1].places[-1] + 1))
    for index, factor in enumerate(of):
        stack[2 * index, factor.places] = rng.standard_normal(len(factor.places))
        stack[2 * index + 1, factor.places[0]] = 1
    return stack


def couplings(xs: Sequence[Factor], ys: Sequence[Factor], ax: Array, aty: Array) -> Array:
    """Estimates of Lᵢⱼ, the norm of A between two factors, from the products of `probes`."""

    def gains(sources: Sequence[Factor], targets: Sequence[Factor], images: Array) -> Array:
        rows = []
        for index, (probe, image) in enumerate(zip(probes(sources), images, strict=True)):
            source = sources[index // 2]
            size = source.geometry.norm(probe[source.places]) / source.scale
            rows.append([t.geometry.dual_norm(t.scale * image[t.places]) / size for t in targets])
        return np.asarray(np.reshape(rows, (len(sources), 2, -1)).max(axis=1))

    return np.asarray(np.maximum(gains(xs, ys, ax), gains(ys, xs, aty).T))


def measure(operator: LinearMap, X: Sequence[Domain], Y: Sequence[Domain]) -> tuple[Array, Array]:
    return operator.sweep(*(probes(factors(domains, "euclidean")) for domains in (X, Y)))


def products(xs: Sequence[Factor], ys: Sequence[Factor], L: Array) -> tuple[Geometry, Geometry]:
    """The weights (64) of Juditsky, Kılınç Karzan and Nemirovski, scaled to give each side Ω = ½."""
    L = np.maximum(L, 1e-3 * L.max()) if L.any() else np.ones(L.shape)

    def side(own: Sequence[Factor], others: Sequence[Factor], L: Array) -> Geometry:
        if len(own) == 1 and own[0].scale == 1:
            return own[0].geometry
        radii, across = (np.array([f.geometry.radius for f in fs]) for fs in (own, others))
        shares: Vector = np.sqrt(radii) * (L @ np.sqrt(across))
        weights = shares / math.fsum(2 * shares) / radii
        return Product([f._replace(weight=float(w)) for f, w in zip(own, weights, strict=True)])

    return side(xs, ys, L), side(ys, xs, L.T)
