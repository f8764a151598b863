"""The one solve loop: budgets, progress and status."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

from mpdist import _checks
from mpdist.errors import InputError, LimitError, NotSolvedWarning
from mpdist.result import Progress, Result, Status

if TYPE_CHECKING:
    from mpdist.matrix.operator import Operator
    from mpdist.methods.base import Method, Solver
    from mpdist.problems.base import Certificate, Problem
    from mpdist.problems.basis_pursuit import BasisPursuit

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
    start: Result | None = None,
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
        start: The result of a similar problem, to start from.
        storage_options: Passed to fsspec for `out`. By default, those of the matrix.

    Returns:
        The result. With any status but `solved` it holds the best point so far, and
        `NotSolvedWarning` is issued. Ctrl-C gives the status `interrupted`.
    """
    common = _Options(method, eps, seed, max_passes, max_seconds, callback, start)
    return _solve_all([_checked(problem)], common, out, storage_options)[0]


def sweep(
    problem: "Problem",
    deltas: Iterable[float],
    *,
    method: "str | Method" = "auto",
    eps: float | None = None,
    seed: int = 0,
    max_passes: float | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    start: Result | None = None,
) -> list[Result]:
    """Solve a problem for each of several values of δ, which replace its own.

    Working sets share their columns and price all values in the same passes. The arguments are those
    of `solve`. Budgets hold for the whole sweep, and `passes`, `calls` and `seconds` count from its
    beginning, so the last result has the totals.
    """
    base = _checked(problem)
    if not isinstance(deltas, Iterable) or not (values := list(deltas)):
        raise InputError(f"deltas must list at least one number, not {deltas!r}")
    common = _Options(method, eps, seed, max_passes, max_seconds, callback, start)
    return _solve_all([base._like(base.A, base.b, delta) for delta in values], common, None, None)


class _Options(NamedTuple):
    method: "str | Method"
    eps: float | None
    seed: int
    max_passes: float | None
    max_seconds: float | None
    callback: Callable[[Progress], object] | None
    start: Result | None


def _checked(problem: object) -> "BasisPursuit":
    from mpdist.problems.basis_pursuit import BasisPursuit

    if not isinstance(problem, BasisPursuit):
        raise InputError(f"expected a problem such as BasisPursuit, not {type(problem).__name__}")
    return problem


def _solve_all(
    problems: "Sequence[BasisPursuit]",
    options: _Options,
    out: str | os.PathLike[str] | None,
    storage_options: Mapping[str, Any] | None,
) -> list[Result]:
    # Imported here, so that `import mpdist` stays quick.
    from mpdist import methods
    from mpdist.matrix.operator import Operator
    from mpdist.methods.base import Task
    from mpdist.runs.folder import RunFolder

    first, callback, start = problems[0], options.callback, options.start
    if callback is not None and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r}")
    if start is not None and not isinstance(start, Result):
        raise InputError(f"start must be an earlier Result, not {type(start).__name__}")
    seed = _checks.integer("seed", options.seed, least=0)
    eps = _positive("eps", options.eps) or _RELATIVE_EPS * first._scale()
    warm = None if start is None else first._warm(start.x, start.y)
    tasks = [Task(problem, eps, seed, warm) for problem in problems]
    budget = _Budget(
        _positive("max_passes", options.max_passes), _positive("max_seconds", options.max_seconds)
    )
    first.A._engine.check_unchanged()
    operator = Operator(first.A, budget.permit, first._factors)
    method, reason = methods.choose(options.method, tasks[0], operator)
    solvers = method._bind_all(tasks, operator)
    folder = None if out is None else RunFolder(out, storage_options, first.A)

    results = []
    for problem, solver in zip(problems, solvers, strict=True):
        run = _Run(
            problem,
            operator,
            budget,
            method._name,
            eps,
            callback,
            solver.known() or problem._origin(),
        )
        results.append(result := run.to_the_end(solver, reason))
        if folder is not None:
            folder.write(result)
        if result.status != Status.SOLVED:
            warnings.warn(f"{result.status}: {result.message}", NotSolvedWarning, stacklevel=3)
    return results


def _positive(name: str, value: float | None) -> float | None:
    return None if value is None else _checks.number(name, value, positive=True)


@dataclass
class _Budget:
    passes: float | None
    seconds: float | None
    started: float = field(default_factory=time.perf_counter)
    #: Why the user wants no more, which holds for the rest of a sweep too.
    stopped: str | None = None

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def permit(self, passes: float) -> None:
        if self.passes is not None and passes > self.passes:
            raise LimitError(f"max_passes = {self.passes:g} ran out")
        if self.seconds is not None and self.elapsed() > self.seconds:
            raise LimitError(f"max_seconds = {self.seconds:g} ran out")

    def after_step(self, passes: float, calls: int) -> None:
        self.permit(passes)
        # A step at a standstill reads nothing, so passes alone might never run out.
        if self.seconds is None and calls >= max(_MOST_CALLS, 1000 * (self.passes or 0)):
            raise LimitError(f"{calls} calls were not enough (give max_seconds to allow more)")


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
    problem: "BasisPursuit"
    operator: "Operator"
    budget: _Budget
    method: str
    eps: float
    callback: Callable[[Progress], object] | None
    best: "Certificate"
    stages: int = 0
    remark: str = ""
    history: _History = field(default_factory=_History)

    def to_the_end(self, solver: "Solver[Any]", reason: str) -> Result:
        from mpdist.cluster.threads import single_threaded_blas

        try:
            with single_threaded_blas(), closing(solver):
                status, message = self._loop(solver)
        except LimitError as limit:
            status, message = self._unfinished(Status.LIMIT, str(limit))
        except KeyboardInterrupt:
            self.budget.stopped = "stopped by Ctrl-C"
            status, message = self._unfinished(Status.INTERRUPTED, self.budget.stopped)
        last = self._progress()
        return Result(
            x=self.best.x,
            y=self.best.y,
            status=status,
            message=message,
            reason="; ".join(filter(None, [reason, self.remark])),
            eps=self.eps,
            least_delta=self.problem._least_delta(self.best)
            if status == Status.INFEASIBLE
            else None,
            history=(
                *(record for record in self.history.records if record.calls < last.calls),
                last,
            ),
            **asdict(last),
        )

    def _loop(self, solver: "Solver[Any]") -> tuple[Status, str]:
        state = None
        while not (verdict := self.problem._verdict(self.best, self.eps, self.operator)):
            if self.budget.stopped:
                return self._unfinished(Status.INTERRUPTED, self.budget.stopped)
            self.budget.after_step(self.operator.passes, self.operator.calls)
            state = solver.start() if state is None else solver.step(state)
            self.best, self.stages, self.remark = state.best, state.stages, solver.remark(state)
            progress = self._progress()
            self.history.add(progress)
            if self.callback is not None and self.callback(progress):
                self.budget.stopped = "stopped by the callback"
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
