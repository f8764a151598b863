"""The compressed-sensing instances of Juditsky, Kılınç Karzan and Nemirovski, §5."""

import math
from dataclasses import dataclass

import numpy as np

from mpdist import _checks
from mpdist._arrays import Vector, norm
from mpdist.errors import InputError
from mpdist.matrix.opening import open_matrix

DELTA = 0.005
EPS = 0.0025
REFERENCE_SHAPE = (32000, 64000)


@dataclass(frozen=True)
class Instance:
    #: The generator spec of A, whose columns have ℓp norm 1.
    spec: str
    b: Vector
    #: The planted signal, of ℓ1 norm 1. It misses b by exactly DELTA.
    signal: Vector
    p: float

    def errors(self, x: Vector) -> tuple[float, ...]:
        """The relative error of x in the ℓ1, ℓ2 and ℓ∞ norms."""
        return tuple(norm(x - self.signal, r) / norm(self.signal, r) for r in (1, 2, math.inf))


def planted(shape: tuple[int, int], p: object, seed: int, nonzeros: int | None = None) -> Instance:
    """As in the paper, the signal has ⌈√m⌉ nonzeros, but 64 from the reference size up."""
    (m, n), order = shape, _checks.fit_order(p)
    if nonzeros is None:
        nonzeros = min(n, 64 if m >= REFERENCE_SHAPE[0] else math.ceil(math.sqrt(m)))
    if _checks.integer("nonzeros", nonzeros, least=1) > n:
        raise InputError(f"a signal with {n} entries cannot have {nonzeros} nonzeros")
    spec = f"rademacher:{m}x{n}?seed={_checks.integer('seed', seed, least=0)}"
    if order == 2:
        # Rounded to float32, so that a float32 store holds the very same matrix.
        spec += f"&scale={float(np.float32(1 / math.sqrt(m)))!r}"
    rng, matrix = np.random.default_rng(seed), open_matrix(spec)
    signal = np.zeros(n)
    signal[rng.choice(n, nonzeros, replace=False)] = rng.standard_normal(nonzeros)
    signal /= norm(signal, 1)
    noise = rng.standard_normal(m)
    return Instance(spec, matrix.matvec(signal) + DELTA * noise / norm(noise, order), signal, order)
