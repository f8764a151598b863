"""Other solvers, and the outside check that holds every solver to the same accuracy.

A point is accurate if its residual is within δ + eps and its norm is at most the optimum. A peer may
aim at the relaxed radius that mpdist aims at, and gets the fastest of its settings that is accurate.
It need not prove its answer.
"""

import logging
import time

import numpy as np
import scipy.sparse as sp
import spgl1
from scipy.optimize import linprog

import mpdist

logging.getLogger("spgl1").setLevel(logging.CRITICAL)


class Check:
    def __init__(self, A, b, delta, p, eps):
        self.A, self.b, self.delta, self.p, self.eps = A, b, delta, p, eps
        # Any y gives a true bound, whoever found it. This one is within 1% of eps of the best.
        y = mpdist.solve(mpdist.BasisPursuit(A, b, delta, p), eps=eps / 100).y
        q = 2 if p == 2 else 1
        self.bound = (b @ y - delta * np.linalg.norm(y, q)) / np.abs(y @ A).max()

    def __call__(self, x):
        if x is None:
            return False
        support = np.flatnonzero(x)
        residual = np.linalg.norm(self.A[:, support] @ x[support].astype(float) - self.b, self.p)
        return residual <= self.delta + self.eps and np.abs(x).sum(dtype=float) <= self.bound

    def fastest(self, settings):
        """The name, function and seconds of the fastest accurate one, or None."""
        found = []
        for name, function in settings.items():
            start = time.perf_counter()
            x = function()
            took = time.perf_counter() - start
            if self(x):
                found.append((name, function, took))
        return min(found, key=lambda item: item[2], default=None)


def spgl1_settings(A, check, tolerances=(1e-2, 3e-3, 1e-3, 1e-4, 1e-6), shares=(0.5, 0.9)):
    def run(tolerance, share):
        radius, b = check.delta + share * check.eps, check.b.astype(A.dtype)
        return spgl1.spgl1(A, b, sigma=radius, opt_tol=tolerance, iter_lim=5000)[0]

    return {
        f"spgl1, opt_tol {tolerance:g}, δ + {share} eps": lambda t=tolerance, s=share: run(t, s)
        for tolerance in tolerances
        for share in shares
    }


def _linear_program(check, share):
    """[A, −A, I]·(x⁺, x⁻, r) = b with |r| ≤ radius."""
    (m, n), radius = check.A.shape, check.delta + share * check.eps
    rows = sp.hstack([sp.csc_array(check.A), sp.csc_array(-check.A), sp.eye_array(m)], "csc")
    lower, upper = np.r_[np.zeros(2 * n), [-radius] * m], np.r_[[np.inf] * (2 * n), [radius] * m]
    return np.r_[np.ones(2 * n), np.zeros(m)], rows, lower, upper


def highs_settings(check):
    (cost, rows, lower, upper), n = _linear_program(check, 0.9), check.A.shape[1]

    def run(method):
        options = {"presolve": False, "time_limit": 40}
        x = linprog(cost, None, None, rows, check.b, np.c_[lower, upper], method, options=options).x
        return None if x is None else x[:n] - x[n : 2 * n]

    return {f"HiGHS, {name}": lambda name=name: run(name) for name in ("highs-ds", "highs-ipm")}


def pdlp_settings(check):
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    n = check.A.shape[1]

    def run(tolerance, share):
        program = pdlp.QuadraticProgram()
        cost, rows, lower, upper = _linear_program(check, share)
        program.objective_vector, program.constraint_matrix = cost, sp.csc_matrix(rows)
        program.variable_lower_bounds, program.variable_upper_bounds = lower, upper
        program.constraint_lower_bounds = program.constraint_upper_bounds = check.b
        options = solvers_pb2.PrimalDualHybridGradientParams(num_threads=2)
        criteria = options.termination_criteria.simple_optimality_criteria
        criteria.eps_optimal_relative = criteria.eps_optimal_absolute = tolerance
        options.termination_criteria.time_sec_limit = 30
        x = pdlp.primal_dual_hybrid_gradient(program, options).primal_solution
        return x[:n] - x[n : 2 * n]

    return {
        f"PDLP, tolerance {tolerance:g}, δ + 0.5 eps": lambda t=tolerance: run(t, 0.5)
        for tolerance in (1e-2, 3e-3, 1e-3, 1e-4)
    }
