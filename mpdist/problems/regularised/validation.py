"""Cross-validation: a path on all the rows and one without each fold, for each of some responses."""

import math
from collections.abc import Sequence

import numpy as np

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist.errors import InputError
from mpdist.matrix.meter import Permit
from mpdist.matrix.operator import Sharing
from mpdist.matrix.row_data import by_row
from mpdist.problems.batches import GRID_DEPTH, GRID_LENGTH, Batch
from mpdist.problems.formulation import Formulation
from mpdist.problems.problem import Problem, drafted, path_values
from mpdist.problems.regularised.lasso import Lasso, family_of, regression

#: The error has turned if its least lies so many values back, and the last few are clearly above that.
_BEHIND, _ABOVE = 5, 3
#: Where the folds differ too much for that, it has turned if a gain lies so many values back.
_FAR_BEHIND = 20


class Validation(Batch):
    """`fitted` and `left_out` have a row for each fold, of how often each of the matrix's rows counts.

    The problems have one matrix and the same weights. If it `stops`, that is once it `has_turned`.
    """

    def __init__(
        self,
        problems: Sequence[Lasso],
        values: Vector | int,
        fitted: Array,
        left_out: Array,
        depth: float = GRID_DEPTH,
        stops: bool = False,
    ) -> None:
        self.problems, self.values, self.depth = list(problems), values, depth
        self.fitted, self.left_out, self.stops = fitted, left_out, stops
        for rows, where in (fitted, "outside"), (left_out, "of"):
            if len(empty := np.flatnonzero(rows @ self._weights == 0)):
                raise InputError(
                    f"no row {where} fold {empty[0]} has a weight above 0; choose other folds"
                )

    @property
    def _weights(self) -> Vector:
        weights = self.problems[0].sample_weight
        return np.ones(self.fitted.shape[1]) if weights is None else weights

    @property
    def owners(self) -> Sequence[Problem]:
        return [problem for problem in self.problems for _ in range(1 + len(self.fitted))]

    def drafts(self, permit: Permit) -> list[Formulation]:
        shared, weights, drafts = Sharing(self.problems[0].A, permit), self._weights, []
        folds = [
            (weights * a, weights * b) for a, b in zip(self.fitted, self.left_out, strict=True)
        ]
        for problem in self.problems:
            drafts.append(drafted(problem, shared))
            drafts += [regression(problem, shared.operator, *fold) for fold in folds]
        return drafts

    def _on_all_rows(self, firsts: Sequence[Formulation]) -> Sequence[Formulation]:
        return firsts[:: 1 + len(self.fitted)]

    def _paths(self, firsts: Sequence[Formulation], values: Vector) -> list[list[Formulation]]:
        shares = [1.0, *(self.fitted @ self._weights / self._weights.sum())] * len(self.problems)
        each = zip(firsts, shares, strict=True)
        return [[first.at(value) for value in (share * values).tolist()] for first, share in each]

    def errors(self, paths: Sequence[Sequence[float | None]]) -> Array:
        """Problems × folds × values, from the `held_out` along each path. NaN stands for None."""
        return np.array(paths, float).reshape(len(self.problems), 1 + len(self.fitted), -1)[:, 1:]

    def has_turned(self, paths: Sequence[Sequence[float | None]]) -> bool:
        """Whether the mean error has stayed a standard error above its least, or above it for long."""
        errors = self.errors(paths).mean(axis=0)
        best = int((means := errors.mean(axis=0)).argmin())
        spread = errors[:, best].std() / math.sqrt(max(len(errors) - 1, 1))
        if 0 < best < len(means) - _FAR_BEHIND:
            return True
        return best + _BEHIND < len(means) and bool(means[-_ABOVE:].min() > means[best] + spread)


def validation(lasso: object, lams: Sequence[float] | None, folds: object, seed: int) -> Validation:
    if not isinstance(lasso, Lasso):
        raise InputError(f"cross-validation needs a Lasso, not {type(lasso).__name__}")
    left_out = _left_out(folds, lasso, _checks.integer("seed", seed, least=0))
    values = GRID_LENGTH if lams is None else np.array(path_values(lasso, lams))
    return Validation([lasso], values, ~left_out, left_out, stops=lams is None)


def _left_out(folds: object, lasso: Lasso, seed: int) -> Array:
    """For each fold, whether each row is in it. Random folds have equal shares of each class."""
    m = lasso.A.shape[0]
    if folds is None or np.isscalar(folds):
        count = _checks.integer("folds", folds, least=2)
        counting = np.ones(m, bool) if lasso.sample_weight is None else lasso.sample_weight > 0
        if count > counting.sum():
            raise InputError(f"{count} folds need as many rows, but there are {counting.sum()}")
        order, numbers = np.random.default_rng(seed).permutation(m), np.empty(m, np.int64)
        classes = family_of(lasso).strata(lasso.b)[order]
        numbers[order[np.lexsort([classes, ~counting[order]])]] = np.arange(m) % count
    else:
        unused = None if lasso.sample_weight is None else lasso.sample_weight == 0
        numbers = _checks.labels("folds", by_row(lasso.A, folds, "folds", unused), m, "rows")
        if numbers.max() == 0:
            raise InputError("folds must have at least two different labels")
    return np.asarray(numbers == np.arange(numbers.max() + 1)[:, None])
