"""Judging a result by cvxpy, or by weak duality in NumPy."""

import cvxpy as cp
import numpy as np
import pytest


def optimum(model):
    """The least value of the model as a minimisation, and the variables at it, by their fields."""
    variables = {}

    def variable(field, shape=(), **kind):
        return variables.setdefault(field, cp.Variable(shape, **kind))

    best, *constraints = model.written(variable)
    least = cp.Problem(cp.Minimize(model.sense * best), constraints).solve(solver="CLARABEL")
    return least, variables


def assert_right(model, result, eps=None):
    """The answer is within eps of the best, and its bound is on the proper side of that."""
    least, eps = model.dual(result.y) if model.dual else optimum(model)[0], eps or result.eps
    rounding = 1e-7 * max(1, abs(least))
    value, *constraints = model.written(
        lambda field, shape=(), **_: cp.Constant(np.asarray(getattr(result, field)).reshape(shape))
    )
    assert result.objective == pytest.approx(value.value, rel=1e-8)
    assert model.sense * value.value <= least + eps + rounding
    for constraint in constraints:
        assert np.max(constraint.violation()) <= model.slack * eps + 1e-9
    bound = result.lower_bound if model.sense > 0 else result.upper_bound
    assert (bound is not None) == model.bounded
    if model.bounded:
        assert model.sense * value.value - eps - 1e-9 <= model.sense * bound <= least + rounding
