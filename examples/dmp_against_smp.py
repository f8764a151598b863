"""Deterministic against stochastic Mirror Prox, and working sets. Usage: [rows]"""

import sys

import numpy as np

import mpdist

m = int(sys.argv[1]) if sys.argv[1:] else 8000
A, rng = mpdist.open_matrix(f"rademacher:{m}x{2 * m}"), np.random.default_rng(0)
signal = np.zeros(2 * m)
signal[rng.choice(2 * m, 10, replace=False)] = rng.standard_normal(10)
problem = mpdist.BasisPursuit(A, A.matvec(signal) + rng.uniform(-0.05, 0.05, m), 0.05, p="inf")

for method in "dmp", "smp", "working-set":
    result = mpdist.solve(problem, method=method, eps=0.025)
    error = np.linalg.norm(result.x - signal) / np.linalg.norm(signal)
    print(f"{method:<12}{result.calls:>6} calls {result.passes:>7.1f} passes, error {error:.3f}")
    assert error < 0.1
