"""Split a photograph into low-rank, sparse and smooth parts. Usage: [side]

It needs scikit-image and matplotlib, and writes parts.png.
"""

import sys

import numpy as np
from matplotlib.image import imsave
from skimage import data, transform

import mpdist

side = int(sys.argv[1]) if sys.argv[1:] else 128
image = transform.resize(data.camera(), (side, side))
# With these weights each of the three parts has something to do, at any size.
weights = {"nuclear": 0.45 / side**0.5, "l1": 0.4 / side, "tv": 0.4 / side}
result = mpdist.solve(mpdist.ImageDecomposition(image, **weights), eps=1e-3 * np.linalg.norm(image))
low_rank, sparse, smooth = result.x

print(result)
imsave(
    "parts.png",
    np.hstack([image, low_rank + 0.5, sparse + 0.5, smooth]),
    cmap="gray",
    vmin=0,
    vmax=1,
)
assert np.linalg.norm(low_rank + sparse + smooth - image) < 0.1 * np.linalg.norm(image)
