"""Symmetric matrices whose eigenvalues lie in a simplex."""

import numpy as np

from mpdist._arrays import Array, Step, Vector
from mpdist._samples import Factored, Thin
from mpdist.functions.base import SLACK, ConvexSet
from mpdist.functions.derivatives import Derivative, divided_differences, on_level_set
from mpdist.functions.nuclear import NuclearNorm
from mpdist.functions.simplex import CappedSimplex, Probabilities
from mpdist.geometry.base import Geometry
from mpdist.geometry.sampling import sparsify
from mpdist.geometry.spectral import Spectral


class _Eigenvalues(NuclearNorm):
    """Of the symmetric part of a square matrix. `decompose` keeps their signs."""

    def _squares_well(self, v: Vector) -> bool:
        return False

    def symmetric(self, v: Vector) -> Array:
        matrix = v.reshape(self.matrix_shape)
        return np.asarray(matrix + matrix.T) / 2

    def factors(self, v: Vector) -> tuple[Array, Vector, Array]:
        values, vectors = np.linalg.eigh(self.symmetric(v))
        return vectors.T, values, vectors.T

    def signed(self, v: Vector) -> Vector:
        return np.asarray(np.linalg.eigvalsh(self.symmetric(v)))

    def sizes(self, v: Vector) -> Vector:
        return np.abs(self.signed(v))


class SpectralSimplex(ConvexSet):
    low_rank = True

    def __init__(self, simplex: Probabilities) -> None:
        super().__init__(simplex.size**2)
        self._simplex, self._atoms = simplex, _Eigenvalues((simplex.size, simplex.size))

    def project(self, v: Vector, steps: Vector | None = None) -> Vector:
        values, resized = self._atoms.decompose(v)
        return resized(self._simplex.project(values))

    def prox_derivative(self, v: Vector, step: Step) -> Derivative:
        vectors, values, _ = self._atoms.factors(v)
        z, side = self._simplex.project(values), len(values)
        moving = (z > 0) & ((z < 1) | (self._simplex.mass == 1))
        slopes = divided_differences(values, z, moving)

        def derivative(stack: Array) -> Array:
            core = vectors @ stack.reshape(-1, side, side) @ vectors.T
            change = vectors.T @ (slopes * (core + core.swapaxes(1, 2)) / 2) @ vectors
            return np.reshape(change, stack.shape)

        return on_level_set(derivative, np.eye(side).ravel())

    def support(self, g: Vector) -> float:
        return self._simplex.support(self._atoms.signed(g))

    def contains(self, v: Vector) -> bool:
        values = self._atoms.signed(v)
        symmetric = np.abs(self._atoms.symmetric(v).ravel() - v).max() <= SLACK
        positive = symmetric and values.min() >= -SLACK
        return bool(positive and self._simplex.contains(np.maximum(values, 0)))

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        return self._atoms.sample(v, k, uniform)

    def geometry(self, setup: str) -> Geometry:
        return Spectral(self, self._atoms, self._simplex.geometry(setup))


class Fantope(SpectralSimplex):
    """The convex hull of the projectors of one rank."""

    _simplex: CappedSimplex

    def __init__(self, side: int, rank: int) -> None:
        super().__init__(CappedSimplex(side, rank))

    def sample(self, v: Vector, k: int, uniform: float, *, inside: bool) -> Thin:
        """A point of the set gives the mean of random projectors, k directions in all."""
        if not inside:
            return super().sample(v, k, uniform, inside=inside)
        vectors, values, _ = self._atoms.factors(v)
        vertices, weights = self._simplex.vertices(values)
        picks, shares = sparsify(np.array(weights), max(1, k // self._simplex.mass), uniform)
        mean = shares @ np.array(vertices)[picks]
        used = np.flatnonzero(mean)
        return Factored(vectors[used], vectors[used], np.stack([mean[used], values[used]]))
