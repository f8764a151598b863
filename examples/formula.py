"""A matrix that is never stored: spikes seen through a Gaussian blur. Usage: [samples]"""

import sys

import numpy as np

import mpdist

m = int(sys.argv[1]) if sys.argv[1:] else 5000


def blur(rows, cols):
    """Sample i sees the spike at position j/2."""
    return np.exp(-(((rows[:, None] - cols[None, :] / 2) / 2) ** 2))


A = mpdist.open_matrix(mpdist.generated((m, 2 * m), blur))
spikes = [m // 3, m, m + 25]
b = A.columns(spikes) @ [1.0, 2.0, 1.5]
result = mpdist.solve(mpdist.BasisPursuit(A, b, delta=1e-3, nonnegative=True))
found = np.flatnonzero(result.x > 0.3).tolist()
print("spikes at", found)
assert found == spikes
