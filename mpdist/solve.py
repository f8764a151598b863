"""The one solve loop: budgets, progress and status."""

import os
import time
import warnings
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

from mpdist import _checks
from mpdist.errors import InputError, NotSolvedWarning
from mpdist.result import Progress, Result, Status

if TYPE_CHECKING:
    from mpdist.matrix.operator import Operator
    from mpdist.methods.base import Method, Solver
    from mpdist.problems.base import Certificate, Problem

#: The default eps, as a fraction of the problem's scale.
_RELATIVE_EPS = 1e-4
#: A run with no budget of its own stops after this many calls.
_MOST_CALLS = 1_000_000
#: The history holds between half this many records and this many.
_HISTORY = 1000


def solve(
    problem: "Problem",
    *,
    method: "str | Method" = "auto",
    eps: float | None = None,
    seed: int = 0,
    max_passes: float | None = None,
    max_seconds: float | None = None,
    out: str | os.PathLike[str] | None = None,
    callback: Callable[[Progress], object] | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Result:
    """Solve a problem, and prove the answer.

    Args:
        problem: What to solve.
        method: A method's name, its options object, or `"auto"`.
        eps: The absolute accuracy. The default is 1e-4 of the problem's own scale.
        seed: Equal seeds give equal runs on the same set-up.
        max_passes: No read starts that would take the passes beyond this.
        max_seconds: No read starts after this time.
        out: A folder or URL that gets `x.npy`, `y.npy` and `result.json`.
        callback: Called with a `Progress` after every step. Returning True stops the run.
        storage_options: Passed to fsspec for `out`. By default, those of the matrix.

    Returns:
        The result. With any status but `solved` it holds the best point so far, and
        `NotSolvedWarning` is issued. Ctrl-C gives the status `interrupted`.
    """
    # Imported here, so that `import mpdist` stays quick.
    from mpdist import methods
    from mpdist.matrix.operator import Operator
    from mpdist.problems.basis_pursuit import BasisPursuit
    from mpdist.runs.folder import RunFolder

    if not isinstance(problem, BasisPursuit):
        raise InputError(
            f"solve takes a problem such as BasisPursuit, not {type(problem).__name__}"
        )
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    seed = _checks.integer("seed", seed, least=0)
    eps = _positive("eps", eps) or _RELATIVE_EPS * problem._scale()
    budget = _Budget(_positive("max_passes", max_passes), _positive("max_seconds", max_seconds))
    operator = Operator(problem.A, budget.permit)
    chosen = methods.choose(method, operator)
    solver = chosen._bind(problem, operator, seed)
    folder = None if out is None else RunFolder(out, storage_options, problem.A)

    run = _Run(problem, operator, budget, chosen._name, eps, callback, problem._origin())
    result = run.to_the_end(solver)
    if folder is not None:
        folder.write(result)
    if result.status != Status.SOLVED:
        warnings.warn(f"{result.status}: {result.message}", NotSolvedWarning, stacklevel=2)
    return result


def _positive(name: str, value: float | None) -> float | None:
    return None if value is None else _checks.number(name, value, positive=True)


class _LimitError(Exception):
    """A budget has run out."""


@dataclass
class _Budget:
    passes: float | None
    seconds: float | None
    started: float = field(default_factory=time.perf_counter)

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def permit(self, passes: float) -> None:
        if self.passes is not None and passes > self.passes:
            raise _LimitError(f"max_passes = {self.passes:g} ran out")
        if self.seconds is not None and self.elapsed() > self.seconds:
            raise _LimitError(f"max_seconds = {self.seconds:g} ran out")

    def after_step(self, passes: float, calls: int) -> None:
        self.permit(passes)
        # A step at a standstill reads nothing, so passes alone might never run out.
        if self.seconds is None and calls >= max(_MOST_CALLS, 1000 * (self.passes or 0)):
            raise _LimitError(f"{calls} calls were not enough (give max_seconds to allow more)")


class _History:
    """Every 2ᵏ-th record, with k rising as the run goes on."""

    def __init__(self) -> None:
        self.records: list[Progress] = []
        self._seen = 0
        self._stride = 1

    def add(self, record: Progress) -> None:
        if self._seen % self._stride == 0:
            self.records.append(record)
        self._seen += 1
        if len(self.records) == _HISTORY:
            del self.records[1::2]
            self._stride *= 2


@dataclass
class _Run:
    problem: "Problem"
    operator: "Operator"
    budget: _Budget
    method: str
    eps: float
    callback: Callable[[Progress], object] | None
    best: "Certificate"
    stages: int = 0
    history: _History = field(default_factory=_History)

    def to_the_end(self, solver: "Solver[Any]") -> Result:
        from mpdist.cluster.threads import single_threaded_blas

        try:
            with single_threaded_blas(), closing(solver):
                status, message = self._loop(solver)
        except _LimitError as limit:
            status, message = self._unfinished(Status.LIMIT, str(limit))
        except KeyboardInterrupt:
            status, message = self._unfinished(Status.INTERRUPTED, "stopped by Ctrl-C")
        last = self._progress()
        return Result(
            x=self.best.x,
            y=self.best.y,
            status=status,
            message=message,
            eps=self.eps,
            history=(
                *(record for record in self.history.records if record.calls < last.calls),
                last,
            ),
            **asdict(last),
        )

    def _loop(self, solver: "Solver[Any]") -> tuple[Status, str]:
        state, stop = None, False
        while not (verdict := self.problem._verdict(self.best, self.eps)):
            if stop:
                return self._unfinished(Status.INTERRUPTED, "stopped by the callback")
            self.budget.after_step(self.operator.passes, self.operator.calls)
            state = solver.start() if state is None else solver.step(state)
            self.best, self.stages = state.best, state.stages
            progress = self._progress()
            self.history.add(progress)
            stop = self.callback is not None and bool(self.callback(progress))
        return verdict

    def _unfinished(self, status: Status, cause: str) -> tuple[Status, str]:
        return status, f"{cause}; {self.problem._shortfall(self.best, self.eps)}"

    def _progress(self) -> Progress:
        return Progress(
            method=self.method,
            objective=self.best.objective,
            lower_bound=self.best.lower_bound,
            residual=self.best.residual,
            passes=self.operator.passes,
            calls=self.operator.calls,
            stages=self.stages,
            seconds=self.budget.elapsed(),
        )
