"""Recover a photograph from a quarter of its DCT coefficients. Usage: [side]

It needs scikit-image and matplotlib, and writes recovery.png.
"""

import sys

import numpy as np
from matplotlib.image import imsave
from scipy.fft import dctn, idctn
from scipy.sparse.linalg import LinearOperator
from skimage import data, transform

import mpdist
from mpdist import terms

side = int(sys.argv[1]) if sys.argv[1:] else 256
image = transform.resize(data.camera(), (side, side))
# Low frequencies are the likelier to be measured.
frequency = np.hypot(*np.indices(image.shape)).ravel()
measured = np.argsort(np.random.default_rng(0).random(image.size) * frequency**2)[: image.size // 4]


def measure(x):
    return dctn(x.reshape(image.shape), norm="ortho").ravel()[measured]


def spread(y):
    return idctn(np.bincount(measured, y, image.size).reshape(image.shape), norm="ortho").ravel()


A, b = LinearOperator((len(measured), image.size), measure, spread, dtype=float), measure(image)
fit, variation = terms.Squared(A, -b), terms.TotalVariation(image.shape, weight=2e-3)
result = mpdist.solve(mpdist.Composite([fit, variation, terms.Box(0, 1)]), eps=1e-6 * image.size)

pictures = [image, spread(b).reshape(image.shape), result.x.reshape(image.shape)]
plain, ours = (np.linalg.norm(picture - image) / np.linalg.norm(image) for picture in pictures[1:])
print(f"error {ours:.3f}, against {plain:.3f} with the missing coefficients set to 0")
imsave("recovery.png", np.hstack(pictures), cmap="gray", vmin=0, vmax=1)
assert ours < plain
