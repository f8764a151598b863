"""The optimum by cvxpy, and what a default answer owes it."""

import itertools
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

#: Whether Clarabel gets to full accuracy on a degenerate problem can turn on the processor's rounding.
SOLVERS = [
    {"solver": "CLARABEL", "tol_gap_abs": 1e-13, "max_iter": 400},
    {"solver": "SCS", "eps_abs": 1e-10, "eps_rel": 1e-10, "max_iters": 20_000},
]


class Truth(NamedTuple):
    #: Infinite if the problem is infeasible.
    optimum: float
    atoms: int | None


def counted(sizes):
    return int((sizes > 1e-7 * sizes.max()).sum())


def truth(posed, data):
    """By the first solver that reaches full accuracy in either of two units of x, or else None."""
    size = posed.size or data.n
    scalings = [1 / data.sizes] * (posed.size is None) + [np.ones(size)]
    for options, units in itertools.product(SOLVERS, scalings):
        u = cp.Variable(size)
        objective, *constraints = posed.model(cp.multiply(units, u))
        problem = cp.Problem(cp.Minimize(objective), constraints)
        with warnings.catch_warnings(action="ignore"):
            try:
                problem.solve(**options)
            except cp.SolverError:
                continue
        if problem.status == "infeasible":
            return Truth(np.inf, None)
        if problem.status == "optimal":
            return Truth(problem.value, posed.atoms and counted(posed.atoms(units * u.value)))
    return None


def faults(posed, result, truth):
    """What is wrong with a default answer. One that is not finished must still have a true bound."""
    objective, found = posed.sense * result.objective, []
    bound = result.lower_bound if posed.sense > 0 else -result.upper_bound
    allowed = abs(truth.optimum) + posed.nil
    if bound is not None and bound > truth.optimum + 1e-4 * allowed:
        found.append("false bound")
    if result.status == "infeasible" and truth.optimum < np.inf:
        found.append("false status")
    if result.status != "solved":
        return found
    if truth.optimum == np.inf:
        return ["false status"]
    if bound is None:
        found.append("no proof")
    if abs(objective - truth.optimum) > 1e-3 * abs(truth.optimum) + posed.nil:
        found.append("far from the optimum")
    x = np.ravel(result.x)
    if posed.delta and posed.misfit(x) > 1.01 * posed.delta * (1 + 1e-9):
        found.append("beyond delta")
    if posed.atoms:
        sizes = posed.atoms(x)
        # Singular values are exact only to rounding.
        if (sizes > 1e-13 * sizes.max()).sum() > 2 * max(truth.atoms, 1):
            found.append("too many nonzeros")
    return found
