"""Products of second-order cones {(v₀, v₁): v₀ ≥ ‖v₁‖₂}, stored end to end.

Cone k is the stretch starts[k]:starts[k + 1] of a vector. A cone of size 1 is a half-line.
"""

import numpy as np

from mpdist._arrays import Indices, Vector
from mpdist._jit import kernel


@kernel
def _tails(a: Vector, b: Vector, first: int, stop: int) -> float:
    total = 0.0
    for i in range(first + 1, stop):
        total += a[i] * b[i]
    return total


@kernel
def _determinant(v: Vector, first: int, stop: int) -> float:
    tail = np.sqrt(_tails(v, v, first, stop))
    return (v[first] - tail) * (v[first] + tail)  # type: ignore[no-any-return]


@kernel
def scaling(s: Vector, z: Vector, starts: Indices) -> tuple[Vector, Vector]:
    """The Nesterov-Todd scaling W, with W·z = W⁻¹·s, as W² = η²(2wwᵀ − J) for J = diag(1, −I)."""
    w, eta = np.empty(len(s)), np.empty(len(starts) - 1)
    for k in range(len(eta)):
        first, stop = starts[k], starts[k + 1]
        a, b = np.sqrt(_determinant(s, first, stop)), np.sqrt(_determinant(z, first, stop))
        twice = np.sqrt(2 + 2 * (s[first] * z[first] + _tails(s, z, first, stop)) / (a * b))
        for i in range(first + 1, stop):
            w[i] = (s[i] / a - z[i] / b) / twice
        w[first] = np.sqrt(1 + _tails(w, w, first, stop))
        eta[k] = np.sqrt(a / b)
    return w, eta


@kernel
def scale(w: Vector, eta: Vector, starts: Indices, v: Vector, power: int) -> Vector:
    """W·v for power 1, and W⁻¹·v for power −1."""
    out = np.empty(len(v))
    for k in range(len(eta)):
        first, stop = starts[k], starts[k + 1]
        factor = eta[k] if power > 0 else 1 / eta[k]
        overlap = _tails(w, v, first, stop)
        out[first] = factor * (w[first] * v[first] + power * overlap)
        along = power * v[first] + overlap / (1 + w[first])
        for i in range(first + 1, stop):
            out[i] = factor * (v[i] + along * w[i])
    return out


@kernel
def product(a: Vector, b: Vector, starts: Indices) -> Vector:
    """The Jordan product a∘b."""
    out = np.empty(len(a))
    for k in range(len(starts) - 1):
        first, stop = starts[k], starts[k + 1]
        out[first] = a[first] * b[first] + _tails(a, b, first, stop)
        for i in range(first + 1, stop):
            out[i] = a[first] * b[i] + b[first] * a[i]
    return out


@kernel
def quotient(v: Vector, a: Vector, starts: Indices) -> Vector:
    """The b with a∘b = v."""
    out = np.empty(len(a))
    for k in range(len(starts) - 1):
        first, stop = starts[k], starts[k + 1]
        head = (a[first] * v[first] - _tails(a, v, first, stop)) / _determinant(a, first, stop)
        out[first] = head
        for i in range(first + 1, stop):
            out[i] = (v[i] - head * a[i]) / a[first]
    return out


@kernel
def reach(v: Vector, direction: Vector, starts: Indices) -> float:
    """The largest t that keeps v + t·direction in the cones."""
    worst = 0.0
    for k in range(len(starts) - 1):
        first, stop = starts[k], starts[k + 1]
        # The direction, seen from where v is the identity.
        size = np.sqrt(_determinant(v, first, stop))
        head = (v[first] * direction[first] - _tails(v, direction, first, stop)) / size
        along, tail = (head + direction[first]) / (v[first] + size), 0.0
        for i in range(first + 1, stop):
            tail += (direction[i] - along * v[i]) ** 2
        worst = max(worst, (np.sqrt(tail) - head) / size)
    return 1 / worst if worst > 0 else np.inf
