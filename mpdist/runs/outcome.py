"""What a job has found: one result, or many; and the same as records that a run folder can hold."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist._display import largest
from mpdist.result import CrossValidation, Progress, Result, Status

#: The arrays of a result. One that a problem does not have is None.
ARRAYS = "x", "y", "parts", "subspace", "covariate_coef"
FINAL = (Status.SOLVED, Status.INFEASIBLE)


def scalars(result: Result) -> dict[str, Any]:
    """JSON has no infinity, so an infinite bound becomes null."""
    values = ((field.name, getattr(result, field.name)) for field in fields(result) if field.repr)
    return {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in values}


def digest(result: Result) -> dict[str, Any]:
    """What a reader wants to know of an x that is a real vector, without loading it."""
    if not (isinstance(x := result.x, np.ndarray) and x.ndim == 1 and x.dtype.kind == "f"):
        return {}
    names = result.column_names
    top = [{"index": j, "name": names and names[j], "value": float(x[j])} for j in largest(x)]
    return {"nonzeros": int(np.count_nonzero(x)), "largest": top}


def rebuilt(record: Mapping[str, Any], **others: Any) -> Result:
    """From `scalars`, and the fields that those leave out."""
    known = {k: v for k, v in record.items() if k not in ("format_version", "nonzeros", "largest")}
    known["status"] = Status(known["status"])
    if known["least_delta"] is not None and known["lower_bound"] is None:
        known["lower_bound"] = math.inf
    return Result(**known, **others)


class Finished(NamedTuple):
    """A result, in the types that the codec takes."""

    scalars: Any
    arrays: tuple[Array | None, ...]
    history: tuple[Progress, ...]
    timing: Any
    #: For the fit of a fold, its error on the rows left out.
    held_out: float | None = None

    @staticmethod
    def of(result: Result, held_out: float | None = None) -> "Finished":
        arrays = tuple(getattr(result, name) for name in ARRAYS)
        return Finished(scalars(result), arrays, result.history, dict(result.timing), held_out)

    def result(self, column_names: list[str] | None) -> Result:
        others = dict(zip(ARRAYS, self.arrays, strict=False))
        others |= {"history": self.history, "timing": self.timing, "column_names": column_names}  # type: ignore[dict-item]
        return rebuilt(self.scalars, **others)


class Fits(NamedTuple):
    """An `Outcome` but for its leading result."""

    results: tuple[Finished, ...]
    values: Vector | None
    errors: Array | None


class Outcome(NamedTuple):
    #: The one result, or that which stands for all: the chosen, the first unfinished, or the last.
    result: Result
    #: All of a batch, path after path, without those of folds.
    results: Sequence[Result] | None = None
    values: Vector | None = None
    #: Of a cross-validation: problems × folds × values.
    errors: Array | None = None

    def fits(self) -> Fits:
        return Fits(tuple(map(Finished.of, self.results or ())), self.values, self.errors)

    @property
    def best(self) -> int:
        """The value with the least mean error, of those that are finished. A tie goes to the largest."""
        assert self.errors is not None
        assert self.values is not None
        means = np.nan_to_num(self.errors.mean(axis=(0, 1)), nan=np.inf)
        return int(np.lexsort([-self.values, means])[0])

    def answer(self) -> Result | list[Result] | CrossValidation:
        if self.results is None:
            return self.result
        if self.errors is None or self.values is None:
            return list(self.results)
        return CrossValidation(
            lams=self.values,
            errors=self.errors[0],
            best_lam=float(self.values[self.best]),
            path=list(self.results),
            result=self.result,
        )
