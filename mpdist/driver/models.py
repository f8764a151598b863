"""Giving the results of a job their models."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from mpdist._arrays import Indices, Vector
from mpdist.errors import ClusterLostError, LimitError, StoreError
from mpdist.matrix.matrix import Matrix, identity_of
from mpdist.matrix.operator import Operator
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.model.column_means import column_means
from mpdist.model.features import Features
from mpdist.model.model import FitDetails, predicts
from mpdist.problems.formulation import Formulation
from mpdist.problems.problem import MatrixProblem, Problem
from mpdist.problems.regularised.lasso import Lasso
from mpdist.result import Result, Status
from mpdist.runs.models import with_model


def with_models(fits: Sequence[tuple[Result, Problem]], posed: Formulation) -> list[Result]:
    """Each result comes with its problem. They are on one matrix, which `posed` has been reading."""
    own = [(r, p) for r, p in fits if predicts(r.problem) and isinstance(p, MatrixProblem)]
    if not own:
        return [result for result, _ in fits]
    matrix, used = own[0][1].A, np.unique(np.concatenate([np.flatnonzero(r.x) for r, _ in own]))
    means = None
    if all(result.status != Status.INTERRUPTED for result, _ in own):
        first, *others = map(_weights, dict.fromkeys(problem for _, problem in own))
        shared = all(np.array_equal(first, other) for other in others)  # type: ignore[arg-type]
        means = _means(matrix, posed, used, first if shared else None)
    features = Features.of(matrix, used, means)
    details = {problem: _details(problem) for problem in {problem for _, problem in fits}}
    return [with_model(result, features, details[problem]) for result, problem in fits]


def _weights(problem: Problem) -> Vector | None:
    weights = problem.sample_weight if isinstance(problem, Lasso) else None
    return None if weights is None or (weights == 1).all() else weights


def _details(problem: Problem) -> FitDetails:
    if not isinstance(problem, Lasso):
        return FitDetails()
    weights, offset = _weights(problem), problem.offset
    details = FitDetails(problem.loss)
    if problem.covariates is not None:
        means = np.average(problem.covariates.values, 0, weights).tolist()
        details = details._replace(covariate_means=means)
    if offset is not None:
        mean = float(np.average(offset.values[:, 0], weights=weights))
        details = details._replace(
            offset_name=offset.names[0] if offset.names else None, offset_mean=mean
        )
    return details


def _means(
    matrix: Matrix, posed: Formulation, used: Indices, weights: Vector | None
) -> Vector | None:
    """Only genotypes, and real columns with names, can ever be missing from new data."""
    if matrix.dtype.kind == "c" or not (
        identity_of(matrix).form == "packed" or matrix.column_names
    ):
        return None
    operator = Unwrapped.of(posed.operator).operator
    if operator is None or operator.shape != matrix.shape:
        operator = Operator(matrix, posed.operator.meter)
    # The answer must not be lost for the sake of its means.
    with suppress(LimitError, ClusterLostError, StoreError, KeyboardInterrupt):
        return column_means(operator, used, weights)
    return None
