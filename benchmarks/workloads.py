"""Seeded instances shaped like the data that people bring. Each returns (A, b)."""

import numpy as np
import scipy.fft
import scipy.sparse
import scipy.sparse.linalg
from scipy.special import ndtri


def signal(rng, n, nonzeros):
    x = np.zeros(n)
    x[rng.choice(n, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    return x


def noisy(rng, clean, share):
    """Adds noise whose variance is `share` times that of the clean response."""
    return clean + rng.standard_normal(len(clean)) * clean.std() * share**0.5


def sensing(m, n, nonzeros, seed=0):
    """Random signs and a crowded signal. The noise is 1% of b, so take delta = 0.01·‖b‖₂."""
    rng = np.random.default_rng(seed)
    A = (rng.integers(0, 2, (m, n), dtype=np.int8) * 2 - 1).astype("f4") / np.float32(m**0.5)
    return A, noisy(rng, (A @ signal(rng, n, nonzeros).astype("f4")).astype(float), 1e-4)


def genotypes(m, n, causal, seed=0, linkage=0.95):
    """Counts 0, 1, 2 as int8, with neighbouring columns in linkage, and a trait half explained."""
    rng = np.random.default_rng(seed)
    frequency = np.clip(rng.beta(0.6, 1.5, n) / 2, 0.01, 0.5)
    level, AT = ndtri(frequency), np.empty((n, m), np.int8)
    z = rng.standard_normal((2, m), "f4")
    for j in range(n):
        keep = 0.0 if rng.random() < 0.02 else linkage
        z = keep * z + np.float32((1 - keep**2) ** 0.5) * rng.standard_normal((2, m), "f4")
        AT[j] = (z < level[j]).sum(axis=0)
    x = signal(rng, n, causal) / np.sqrt(frequency * (1 - frequency))
    used = np.flatnonzero(x)
    return AT.T, noisy(rng, x[used] @ AT[used], 1.0)


def words(m, n, per_row, seed=0):
    """Sparse tf-idf rows of length 1, with Zipf's law over the columns."""
    rng = np.random.default_rng(seed)
    columns = (n ** rng.random(m * per_row)).astype(np.int32) - 1
    rows = np.repeat(np.arange(m, dtype=np.int32), per_row)
    A = scipy.sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (m, n))
    A.data = (1 + np.log(A.data)) * np.log(m / np.bincount(A.indices, minlength=n)[A.indices] + 1)
    A = scipy.sparse.diags(1 / scipy.sparse.linalg.norm(A, axis=1)) @ A
    x = np.zeros(n)
    x[: n // 50] = signal(rng, n // 50, n // 250)
    return A.tocsc(), noisy(rng, A @ x, 0.25)


def table(m, n, seed=0):
    """A tall table: a few shared factors, and columns with their own units and offsets."""
    rng = np.random.default_rng(seed)
    A = rng.standard_normal((m, 10), "f4") @ rng.standard_normal((10, n), "f4")
    A += rng.standard_normal((m, n), "f4")
    b = noisy(rng, (A @ signal(rng, n, n // 2).astype("f4")).astype(float), 0.25)
    units = (10 ** rng.uniform(-2, 3, n)).astype("f4")
    A += rng.uniform(0, 20, n).astype("f4")
    A *= units
    return A, b + 100


def picture(side, seed=0):
    """An operator: a third of the pixels of a picture, from its cosine coefficients, which decay."""
    rng, shape = np.random.default_rng(seed), (side, side)
    known = np.sort(rng.choice(side**2, side**2 // 3, replace=False))

    def pixels(x):
        return scipy.fft.idctn(x.reshape(shape), norm="ortho").ravel()[known]

    def coefficients(y):
        canvas = np.zeros(shape)
        canvas.ravel()[known] = y.ravel()
        return scipy.fft.dctn(canvas, norm="ortho").ravel()

    A = scipy.sparse.linalg.LinearOperator((len(known), side**2), pixels, coefficients, dtype=float)
    return A, pixels(rng.laplace(size=shape) / (1 + np.hypot(*np.indices(shape))) ** 1.3)


def duel(n):
    """The payoffs of a silent duel in which each side fires at one of n moments. There is no b."""
    t = np.linspace(0, 1, n, dtype=np.float32)
    return np.sign(t - t[:, None]) * t * t[:, None] + t[:, None] - t
