"""Inexact prox mappings by composite conditional gradient: §3.2 of He and Harchaoui.

Both forms are fully corrective: each call of the linear-minimisation oracle is followed by the best
point in the span of what it has returned.
"""

from collections.abc import Callable

import numpy as np

from mpdist._arrays import Array, Vector, dot
from mpdist._jit import summing_kernel
from mpdist.functions.base import Function

#: The most calls of a user's oracle for one prox mapping.
_CALLS = 60


def prox(f: Function, v: Vector, step: float, start: Vector) -> Vector:
    """From a start in the domain, until the certificate δ is small beside the distance moved."""
    atoms, costs, weights, z = start[None], np.array([step * f.value(start)]), np.ones(1), start
    for _ in range(_CALLS):
        vertex = f.linear_minimiser((z - v) / step)
        cost = step * f.value(vertex)
        if dot(z - v, z - vertex) + weights @ costs - cost <= 0.01 * dot(z - start, z - start):
            break
        atoms, costs = np.vstack([atoms, vertex]), np.append(costs, cost)
        shifted = atoms - start
        weights = _mixture(
            shifted @ shifted.T, costs + shifted @ (start - v), np.append(weights, 0.0)
        )
        z = weights @ atoms
    return z


@summing_kernel
def _mixture(gram: Array, linear: Vector, weights: Vector) -> Vector:
    """Minimises ½wᵀGw + linearᵀw on the simplex, moving weight from the worst atom to the best."""
    slopes = linear + (gram * weights).sum(axis=1)
    for _ in range(100 * len(weights)):
        best = worst = slopes.argmin()
        for atom in range(len(weights)):
            if weights[atom] > 0 and slopes[atom] > slopes[worst]:
                worst = atom
        curvature = gram[best, best] + gram[worst, worst] - 2 * gram[best, worst]
        fall = slopes[worst] - slopes[best]
        if fall <= 1e-15 * abs(curvature):
            break
        moved = min(weights[worst], fall / curvature) if curvature > 0 else weights[worst]
        weights[best] += moved
        weights[worst] -= moved
        slopes += moved * (gram[best] - gram[worst])
    return weights


def leading(
    times: Callable[[Array], Array], transposed_times: Callable[[Array], Array], basis: Array
) -> tuple[Array, Vector, Array]:
    """One block power step from the columns of `basis`: the leading singular triplets in its span.

    For the nuclear norm these are the atoms, and shrinking their values is the full correction.
    """
    left = np.linalg.qr(times(basis))[0]
    right, values, rotation = np.linalg.svd(transposed_times(left), full_matrices=False)
    return left @ rotation.T, values, right


def widened(basis: Array, rank: int, most: int, rng: np.random.Generator) -> Array:
    """The leading columns, with a few to spare in which new atoms can show up."""
    wanted = min(most, rank + max(4, rank // 4))
    fresh = rng.standard_normal((len(basis), max(0, wanted - basis.shape[1]))) / len(basis) ** 0.5
    return np.hstack([basis[:, :wanted], fresh])


def shrunk(matrix: Array, level: float) -> Vector:
    """The nuclear prox mapping of a matrix that is held whole, from its leading triplets alone."""
    rng, right, rank, z = np.random.default_rng(0), np.zeros((matrix.shape[1], 0)), 0, 0 * matrix
    for _ in range(_CALLS):
        basis = widened(right, 2 * rank, min(matrix.shape), rng)
        left, values, right = leading(matrix.__matmul__, matrix.T.__matmul__, basis)
        before = z
        rank = int((values > level).sum())
        z = (left * np.maximum(values - level, 0)) @ right.T
        settled = z.any() and np.linalg.norm(z - before) <= 1e-7 * np.linalg.norm(z)
        if settled or len(values) == min(matrix.shape):
            break
    return np.ravel(z)
