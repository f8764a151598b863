"""Small seeded matrices that are shaped like the data that people bring."""

import numpy as np
from skimage.data import camera
from sklearn import datasets


def _size(rng):
    """Wide or tall, with a number of columns that makes a matrix of 4 rows."""
    return [(40, 80), (60, 120), (120, 24), (200, 40)][rng.integers(4)]


def scales(rng):
    A = rng.standard_normal(_size(rng))
    return A * 10 ** rng.uniform(-3, 3, A.shape[1])


def means(rng):
    A = rng.standard_normal(_size(rng))
    return A + 10 ** rng.uniform(1, 3.5, A.shape[1])


def counts(rng):
    """Half of the columns are counts, and the others code factors of 4 levels."""
    m, n = _size(rng)
    one_hot = np.eye(4)[rng.integers(0, 4, (m, n // 8))].reshape(m, -1)
    return np.hstack([rng.poisson(10 ** rng.uniform(-0.5, 2, n // 2), (m, n // 2)), one_hot])


def heavy_tails(rng):
    A = rng.standard_t(1.5, _size(rng))
    return A * rng.lognormal(0, 1, (len(A), 1))


def low_rank(rng):
    (m, n), noise = _size(rng), rng.choice([0, 1e-3])
    A = rng.standard_normal((m, 6)) @ rng.standard_normal((6, n))
    return A + noise * rng.standard_normal((m, n))


def correlated(rng):
    A = rng.standard_normal(_size(rng))
    for j in range(1, A.shape[1]):
        A[:, j] = 0.99 * A[:, j - 1] + np.sqrt(1 - 0.99**2) * A[:, j]
    return A


def tall(rng):
    A = rng.standard_normal((1500, 3)) @ rng.standard_normal((3, 16)) + rng.random((1500, 16))
    return (A + rng.uniform(0, 20, 16)) * 10 ** rng.uniform(-1, 2, 16)


def sparse(rng):
    A = rng.lognormal(size=_size(rng))
    return A * (rng.random(A.shape) < 10 ** rng.uniform(-1.7, -0.3, A.shape[1]))


def pixels(rng):
    picture, (m, side) = camera(), [(60, 10), (150, 6)][rng.integers(2)]
    corners = rng.integers(0, 500, (m, 2))
    return np.array([picture[i : i + side, j : j + side].ravel() for i, j in corners], float)


def _rows(rng, table, count):
    return table[np.sort(rng.choice(len(table), count, replace=False))]


def wine(rng):
    return _rows(rng, datasets.load_wine().data[:, 1:], 160)


def diabetes(rng):
    return _rows(rng, datasets.load_diabetes(scaled=False).data, 300)


def cancer(rng):
    return _rows(rng, datasets.load_breast_cancer().data, 200)


SHAPES = {
    make.__name__: make
    for make in (
        *(scales, means, counts, heavy_tails, low_rank, correlated),
        *(tall, sparse, pixels, wine, diabetes, cancer),
    )
}
