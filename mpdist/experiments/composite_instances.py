"""The instances of He, Juditsky and Nemirovski, §4.4 and §5.3, and a planted matrix of low rank."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

from mpdist._arrays import Array, Vector, norm
from mpdist.functions.ball import Ball
from mpdist.functions.l1 import L1
from mpdist.low_rank import LowRank
from mpdist.problems.composite.completion import MatrixCompletion
from mpdist.problems.composite.image import ImageDecomposition
from mpdist.problems.composite.semi_separable import SemiSeparable


def _sparse_low_rank(shape: tuple[int, int], rng: np.random.Generator) -> tuple[Array, float]:
    """Of rank n/4, with a tenth of its entries nonzero; and the level of its noise."""
    rank = max(1, min(shape) // 4)
    kept = math.sqrt(1 - 0.9 ** (1 / rank))
    left, right = (rng.standard_normal((n, rank)) * (rng.random((n, rank)) < kept) for n in shape)
    planted = left @ right.T
    return planted, 0.1 * float(np.abs(planted).mean()) or 0.01


def completion(shape: tuple[int, int], seed: int) -> MatrixCompletion:
    """Table 1: a quarter of the cells, with noise."""
    planted, sigma = _sparse_low_rank(shape, rng := np.random.default_rng(seed))
    rows, cols = np.nonzero(rng.random(shape) < 0.25)
    values = planted[rows, cols] + sigma * rng.standard_normal(len(rows))
    return MatrixCompletion(shape, rows, cols, values, nuclear=10 * sigma, l1=10 * sigma)


def solved_completion(shape: tuple[int, int], seed: int) -> tuple[MatrixCompletion, float]:
    """Table 2: all cells, chosen so that the planted matrix is optimal; and the optimum."""
    planted, sigma = _sparse_low_rank(shape, np.random.default_rng(seed))
    left, values, right = np.linalg.svd(planted, full_matrices=False)
    rank, weight = int((values > 1e-10 * values[0]).sum()), 10 * sigma
    excess = weight * (np.sign(planted) + left[:, :rank] @ right[:rank])
    rows, cols = np.indices(shape).reshape(2, -1)
    problem = MatrixCompletion(
        shape, rows, cols, (planted + excess).ravel(), nuclear=weight, l1=weight
    )
    return problem, float(np.sum(excess**2) / 2 + weight * (np.abs(planted).sum() + values.sum()))


def image(shape: tuple[int, int], seed: int) -> ImageDecomposition:
    """Table 3: rank √n, plus 1% of spikes, plus noise of level 0.01."""
    rng, rank, sigma = np.random.default_rng(seed), math.isqrt(min(shape)), 0.01
    low_rank = (
        rng.standard_normal((shape[0], rank)) @ rng.standard_normal((rank, shape[1])) / rank**0.5
    )
    spikes = rng.standard_normal(shape) * (rng.random(shape) < 0.01)
    observed = low_rank + spikes + sigma * rng.standard_normal(shape)
    return ImageDecomposition(observed, nuclear=10 * sigma, l1=sigma, tv=sigma)


class Pursuit(NamedTuple):
    problem: SemiSeparable
    x: Vector
    #: The norm of the planted multiplier.
    multiplier: float


def pursuit(shape: tuple[int, int], c: float, seed: int) -> Pursuit:
    """Table 4: rows of the unitary Hartley transform, the real form of the DFT, plus a term of rank one
    that makes a planted pair optimal. The paper does not give its sparsity; ours, m/2, is
    too dense to be found without that term."""
    (m, n), rng = shape, np.random.default_rng(seed)
    x, rows, dual = np.zeros(n), np.sort(rng.choice(n, m, replace=False)), rng.standard_normal(m)
    x[rng.choice(n, (m + 1) // 2, replace=False)] = rng.standard_normal((m + 1) // 2)
    x, dual = 0.9 * x / norm(x, 2), c * n * dual / norm(dual, 2)

    def hartley(v: Vector) -> Vector:
        spectrum = scipy.fft.fft(v, norm="ortho")
        return np.asarray(spectrum.real - spectrum.imag)

    def back(y: Vector) -> Vector:
        return hartley(np.asarray(np.bincount(rows, y, n)))

    p, q = dual / norm(dual, 2) ** 2, np.sign(x) - back(dual)
    A = LinearOperator(
        shape,
        lambda v: hartley(v)[rows] + p * (q @ v),
        lambda y: back(y) + q * (p @ y),
        dtype=float,
    )
    return Pursuit(SemiSeparable([([L1(), Ball(1.0)], A)], A.matvec(x)), x, c * n)


def ratings(
    shape: tuple[int, int], count: int, rank: int, seed: int
) -> tuple[MatrixCompletion, LowRank]:
    """Random cells of a matrix whose entries have the variance 1, with noise of 0.1; and that matrix."""
    rng, (m, n) = np.random.default_rng(seed), shape
    planted = LowRank(
        rng.standard_normal((m, rank)), np.full(rank, rank**-0.5), rng.standard_normal((n, rank))
    )
    rows, cols = np.divmod(rng.choice(m * n, count, replace=False), n)
    values = planted.predict(rows, cols) + 0.1 * rng.standard_normal(count)
    # Half as much again as the spectral norm of the noise.
    nuclear = 0.15 * (math.sqrt(count / m) + math.sqrt(count / n))
    return MatrixCompletion(shape, rows, cols, values, nuclear=nuclear), planted
