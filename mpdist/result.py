"""What a run reports, on the way and at the end."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from enum import StrEnum
from itertools import zip_longest
from typing import TYPE_CHECKING, Any

import numpy as np

from mpdist._arrays import Array
from mpdist._display import fact_lines, html_table, label, largest

if TYPE_CHECKING:
    from mpdist.model.model import Model


class Status(StrEnum):
    """Why a run ended. Each is also the string of its name in lower case.

    Attributes:
        SOLVED: The answer is as accurate as was asked.
        LIMIT: A budget ran out first.
        INFEASIBLE: No x meets the constraints, and y proves it.
        INTERRUPTED: The run was stopped by a signal, by the callback, or by the loss of its cluster.

    Examples:
        >>> status = mpdist.solve(mpdist.Lasso(np.eye(2), [3.0, 0.0], 1.0)).status
        >>> status is mpdist.Status.SOLVED, status == "solved"
        (True, True)
    """

    SOLVED = "solved"
    LIMIT = "limit"
    INFEASIBLE = "infeasible"
    INTERRUPTED = "interrupted"


@dataclass(frozen=True, slots=True, kw_only=True)
class Progress:
    """The best point so far and the work spent, after one step. A `callback` gets one.

    Attributes:
        method: The name of the method that is running.
        objective: The objective at the best point so far.
        lower_bound: A proven lower bound on the optimum, or None for a maximisation and
            where none can be had.
        upper_bound: For a maximisation, a proven upper bound.
        residual: The misfit, such as ‖Ax − b‖_p. For a saddle-point problem, the gap.
        passes: Entries of A read or generated, divided by m·n.
        calls: Evaluations of the saddle operator, rejected ones included.
        stages: Saddle-point problems, or working sets, worked on.
        seconds: Wall-clock time.

    Examples:
        >>> seen = []
        >>> result = mpdist.solve(mpdist.Lasso(np.eye(2), [3.0, 0.0], 1.0), callback=seen.append)
        >>> seen[0].objective, seen[-1].objective
        (4.5, 2.5)
    """

    method: str
    objective: float
    lower_bound: float | None
    residual: float
    passes: float
    calls: int
    stages: int
    seconds: float
    upper_bound: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class Result:
    """The outcome of `solve`.

    Attributes:
        x: The best point found: an array, or a `LowRank`.
        y: The dual point that proves the bound.
        status: Why the run ended.
        message: The same in words, with the figures.
        problem: The name of the problem's class, or None if a run folder does not record it.
        method: The name of the method that ran.
        reason: Why that one.
        objective: The objective at `x`.
        lower_bound: A proven lower bound on the optimum, or None for a maximisation and
            where none can be had.
        upper_bound: For a maximisation, a proven upper bound.
        residual: The misfit, such as ‖Ax − b‖_p. For a `Lasso`, the root of twice its loss. For a
            saddle-point problem, the gap.
        eps: The accuracy that was enforced: the one asked for, or the default for this answer.
        least_delta: For an infeasible problem, an estimate from below of the least δ that can be met.
        passes: Entries of A read or generated, divided by m·n.
        calls: Evaluations of the saddle operator, rejected ones included.
        stages: Saddle-point problems, or working sets, worked on.
        seconds: Wall-clock time.
        history: Evenly thinned records of progress, the last one included.
        timing: The seconds spent `reading`, `computing` and `waiting` in work on the matrix, as the mean
            thread saw it, and the rest, which is the `driver`'s.
        intercept: The constant of a `Lasso` that has one, or of an `L1SVM`.
        covariate_coef: The coefficients of the covariates of a `Lasso` that has some.
        column_names: The name of each entry of x, if the matrix has names for its columns. For a
            `MatrixCompletion`, that of each column of x.
        row_names: For a `MatrixCompletion` with names, that of each row of x.
        covariate_names: The same for `covariate_coef`.
        classes: For the logistic loss, the two labels. A positive prediction stands for the second.
        bias: For an `L1SVM`, the same as `intercept`.
        margin: For an `L1SVM`, the same as `objective`.
        parts: Where x is a sum of parts, those, one a row.
        subspace: For `LowDimApprox`, an orthonormal basis in its columns.
        deviation: For `LowDimApprox`, the largest distance of a vector from the subspace.
        model: For a regression or a classifier, the `Model` that predicts for new rows.

    Examples:
        >>> result = mpdist.solve(mpdist.Lasso(np.eye(2), [3.0, 0.0], 1.0))
        >>> result.x, result.objective, result.objective - result.lower_bound <= result.eps
        (array([2., 0.]), 2.5, True)
    """

    x: Any = field(repr=False)
    y: Array = field(repr=False)
    status: Status
    message: str
    method: str
    reason: str
    objective: float
    lower_bound: float | None
    residual: float
    eps: float
    least_delta: float | None = None
    passes: float
    calls: int
    stages: int
    seconds: float
    history: tuple[Progress, ...] = field(repr=False)
    upper_bound: float | None = None
    intercept: float | None = None
    bias: float | None = None
    margin: float | None = None
    deviation: float | None = None
    parts: Array | None = field(default=None, repr=False)
    subspace: Array | None = field(default=None, repr=False)
    timing: Mapping[str, float] = field(default_factory=dict, repr=False)
    problem: str | None = None
    covariate_coef: Array | None = field(default=None, repr=False)
    column_names: list[str] | None = field(default=None, repr=False)
    covariate_names: list[str] | None = None
    classes: list[Any] | None = None
    row_names: list[str] | None = field(default=None, repr=False)
    model: "Model | None" = field(default=None, repr=False)

    def __setstate__(self, state: list[Any]) -> None:
        """A pickle has the fields in order. One of an earlier release lacks the last, which are None."""
        for own, value in zip_longest(fields(self), state):
            object.__setattr__(self, own.name, value)

    def _coefficients(self) -> dict[str, str]:
        def listed(pairs: list[tuple[str, Any]]) -> str:
            width = max(len(name) for name, _ in pairs)
            return "\n".join(f"{name:<{width}}  {value: .6g}" for name, value in pairs)

        facts, x = {}, self.x
        if link := in_words(self)[0]:
            facts["linear score"] = link
        if (z := self.covariate_coef) is not None:
            names = self.covariate_names or [f"z[{j}]" for j in range(len(z))]
            facts["covariates"] = listed([(label(names, j), z[j]) for j in range(len(z))])
        if isinstance(x, np.ndarray) and x.ndim == 1:
            count = int(np.count_nonzero(x))
            facts["nonzeros"] = f"{count} of {len(x)}" if count else f"none of {len(x)}: x = 0"
            if count:
                facts["largest"] = listed([(label(self.column_names, j), x[j]) for j in largest(x)])
        return facts

    def _facts(self) -> dict[str, str]:
        names = "objective", "lower_bound", "upper_bound", "residual", "intercept", "deviation"
        figures = {name.replace("_", " "): getattr(self, name) for name in names}
        return {name: f"{value:.8g}" for name, value in figures.items() if value is not None} | {
            "method": f"{self.method}: {self.reason}",
            "work": f"{self.passes:.4g} passes, {self.calls} calls, {self.stages} stages, "
            f"{self.seconds:.2f} s",
            **self._coefficients(),
        }

    def __repr__(self) -> str:
        return "\n".join([f"{self.status}: {self.message}", *fact_lines(self._facts())])

    def _repr_html_(self) -> str:
        return html_table("mpdist.Result", {str(self.status): self.message} | self._facts())


def in_words(result: Result) -> tuple[str | None, str]:
    """What its linear predictor is, unless that is the response; and what its folds measure."""
    if result.model is None:
        return None, "error"
    return result.model._in_words()  # noqa: SLF001 - kept off the public class


@dataclass(frozen=True, slots=True, kw_only=True, eq=False, repr=False)
class CrossValidation:
    """The outcome of `cross_validate`.

    Attributes:
        lams: The values of lam that were tried.
        errors: Folds × lams: the mean squared error, log-loss or Poisson deviance on the rows left
            out. It is NaN where a budget ran out first.
        best_lam: The lam whose errors have the least mean.
        path: The fit on all rows, for each lam.
        result: The fit on all rows at `best_lam`. Its `passes` and `seconds` are the totals, and it is
            `solved` only if every fit is.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> A = rng.standard_normal((100, 30))
        >>> lasso = mpdist.Lasso(A, 3 * A[:, 7] + rng.standard_normal(100), lam=1.0)
        >>> found = mpdist.cross_validate(lasso, [300, 20, 0.1])
        >>> found.errors.shape, found.best_lam, int(np.abs(found.result.x).argmax())
        ((5, 3), 20.0, 7)
    """

    lams: Array
    errors: Array
    best_lam: float
    path: list[Result]
    result: Result

    def _facts(self) -> dict[str, str]:
        errors = self.errors[:, self.lams.tolist().index(self.best_lam)]
        if np.isnan(errors).any():
            return {"best lam": "not known, as no value was finished in every fold"}
        spread = errors.std() / max(len(errors) - 1, 1) ** 0.5
        kind = in_words(self.result)[1]
        span = f"from {self.lams.max():.6g} down to {self.lams.min():.6g}"
        return {
            "best lam": f"{self.best_lam:.6g}, of {len(self.lams)} values {span}",
            "held out": f"a mean {kind} of {errors.mean():.6g} ± {spread:.2g}, in {len(errors)} folds",
        }

    def __repr__(self) -> str:
        return "\n".join([repr(self.result), *fact_lines(self._facts())])

    def _repr_html_(self) -> str:
        return html_table("mpdist.CrossValidation", self._facts()) + self.result._repr_html_()
