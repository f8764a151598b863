"""Table 1.1 of Nesterov and Nemirovski, "On first-order algorithms for ℓ1/nuclear norm minimization"."""

import math

import numpy as np
import scipy.fft
from scipy.sparse.linalg import LinearOperator

from mpdist._arrays import Vector, norm
from mpdist.driver import launch
from mpdist.experiments.output import Row
from mpdist.experiments.trials import Experiment, Plot, Trial, whole
from mpdist.problems.constrained.basis_pursuit import BasisPursuit
from mpdist.runs.options import Options

_DELTA = 0.006
#: For each m, ‖x‖₁ and the seconds of the paper's Mirror Prox, and those of its interior-point solver.
_PUBLISHED = {
    256: (0.977, 2.0, 1.2),
    512: (0.967, 2.3, 9.1),
    1024: (0.954, 10.7, 71.3),
    2048: (0.957, 20.1, 644.9),
    4096: (0.937, 53.0, 5768.5),
    8192: (0.931, 53.5, None),
}


def fourier(m: int) -> list[Row]:
    """The real and imaginary parts of m/2 rows of the unitary DFT of length 2m."""
    n, rng, count = 2 * m, np.random.default_rng(0), math.ceil(math.sqrt(m))
    rows, signal, noise = rng.choice(n, m // 2, replace=False), np.zeros(n), rng.standard_normal(m)
    signal[rng.choice(n, count, replace=False)] = rng.standard_normal(count)

    def forward(x: Vector) -> Vector:
        return np.asarray(scipy.fft.fft(x, norm="ortho")[rows].view(float))

    def backward(y: Vector) -> Vector:
        spectrum = np.zeros(n, complex)
        spectrum[rows] = y[::2] + 1j * y[1::2]
        return np.asarray(scipy.fft.ifft(spectrum, norm="ortho").real)

    b = forward(signal / norm(signal, 1)) + _DELTA * noise / norm(noise, 2)
    problem = BasisPursuit(LinearOperator((m, n), forward, backward, dtype=float), b, _DELTA)
    result = whole(
        [launch.solve(problem, Options(method="dmp", eps=eps)) for eps in (0.1, 1e-4)][1]
    )
    size, seconds, interior = _PUBLISHED[m]
    ours = {
        "shape": f"{m}x{n}",
        "status": result.status,
        "calls": result.calls,
        "l1 norm": result.objective,
    }
    return [
        ours
        | {
            "paper's l1 norm": size,
            "seconds": result.seconds,
            "paper's seconds": seconds,
            "its IPM's seconds": interior,
        }
    ]


def table(full: bool) -> Experiment:
    note = (
        "DMP to eps = 1e-4. The paper gives neither its signal nor its accuracy; our signal has √m "
        "nonzeros and an l1 norm of 1. Its times are from a Core i7 M620."
    )
    trials = [Trial(fourier, {"m": m}) for m in list(_PUBLISHED)[: None if full else 2]]
    return Experiment(
        trials, Plot("shape", [["seconds", "paper's seconds", "its IPM's seconds"]]), note
    )
