"""The one solve loop: budgets, progress and status."""

import time
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Protocol

from mpdist._clock import Ledger, booking, compiling_seconds, patience
from mpdist.driver.signals import Terminated
from mpdist.errors import ClusterLostError, LimitError, StalledError, StoreError
from mpdist.execution.threads import single_threaded_blas
from mpdist.methods.base import Solver, Task
from mpdist.problems.certificate import Certificate
from mpdist.result import Progress, Result, Status
from mpdist.runs.marks import History, Mark

#: A run with no budget of its own stops after this many calls.
_MOST_CALLS = 1_000_000


@dataclass
class Budget:
    passes: float | None
    seconds: float | None
    started: float = field(default_factory=time.perf_counter)
    ledger: Ledger = field(default_factory=Ledger)
    #: Why no more is wanted, which holds for the rest of a path too.
    stopped: str | None = None
    #: The same, if a limit was the reason.
    spent: str | None = None
    #: The compiling that came before. That since then is not held against `seconds`.
    compiled: float = field(default_factory=compiling_seconds)

    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    def permit(self, passes: float) -> None:
        if self.passes is not None and passes > self.passes:
            raise LimitError(f"max_passes = {self.passes:g} ran out")
        self.check_time()

    def check_time(self) -> None:
        late = self.elapsed() - self.seconds if self.seconds is not None else 0.0
        if late > 0 and late > compiling_seconds() - self.compiled:
            raise LimitError(f"max_seconds = {self.seconds:g} ran out")

    def after_step(self, passes: float, calls: int) -> None:
        if self.spent:
            raise LimitError(self.spent)
        self.permit(passes)
        # A step at a standstill reads nothing, so passes alone might never run out.
        if self.seconds is None and calls >= max(_MOST_CALLS, 1000 * (self.passes or 0)):
            raise LimitError(f"{calls} calls were not enough (give max_seconds to allow more)")


class Keeper(Protocol):
    def after_step(self, state: Any, mark: Mark, progress: Progress) -> None: ...

    def keep(self, state: Any, mark: Mark) -> None: ...


@dataclass
class Run:
    task: Task
    solver: Solver[Any]
    budget: Budget
    problem: str
    method: str
    reason: str
    callback: Callable[[Progress], object] | None
    keeper: Keeper | None = None
    #: The state and the mark after the last whole step, replaced together.
    reached: tuple[Any, Mark] | None = None

    def to_the_end(self) -> Result:
        try:
            blas = single_threaded_blas() if self.solver.makes_passes else nullcontext()
            with (
                blas,
                booking(self.budget.ledger),
                patience(self.budget.check_time),
                closing(self.solver),
            ):
                status, message = self._loop()
        except LimitError as limit:
            self.budget.spent = None if isinstance(limit, StalledError) else str(limit)
            status, message = self._unfinished(Status.LIMIT, str(limit))
        except (KeyboardInterrupt, ClusterLostError) as stop:
            signal = "SIGTERM" if isinstance(stop, Terminated) else "Ctrl-C"
            self.budget.stopped = str(stop) or f"stopped by {signal}"
            status, message = self._unfinished(Status.INTERRUPTED, self.budget.stopped)
        except Exception:
            with suppress(StoreError):  # The first error is the one to report.
                self._keep()
            raise
        if status in (Status.LIMIT, Status.INTERRUPTED):
            self._keep()
        return self._result(status, message)

    def _loop(self) -> tuple[Status, str]:
        operator, budget = self.task.problem.operator, self.budget
        state, history, restored = None, History(), self.reached
        if restored:
            state, (usage, seconds, history, ledger) = restored
            vars(budget.ledger).update(vars(ledger or Ledger()))
            operator.restore(usage)
            budget.started = time.perf_counter() - seconds
        while not (verdict := self.task.verdict(self._best(state))):
            if budget.stopped:
                return self._unfinished(Status.INTERRUPTED, budget.stopped)
            budget.after_step(operator.passes, operator.calls)
            if restored:
                self.solver.resume(state)
                restored = None
            state = self.solver.start() if state is None else self.solver.step(state)
            progress = self._progress(state, state.best)
            history = history.after(progress)
            self.reached = (
                state,
                Mark(operator.usage(), progress.seconds, history, replace(budget.ledger)),
            )
            if self.keeper:
                self.keeper.after_step(*self.reached, progress)
            if self.callback is not None and self.callback(progress):
                budget.stopped = "stopped by the callback"
        return verdict

    def _keep(self) -> None:
        if self.keeper and self.reached:
            self.keeper.keep(*self.reached)

    def _best(self, state: Any) -> Certificate:
        if state is None:
            return self.solver.known() or self.task.problem.origin()
        best: Certificate = state.best
        return best

    @property
    def _state(self) -> Any:
        return self.reached[0] if self.reached else None

    @property
    def best(self) -> Certificate:
        return self._best(self._state)

    def _unfinished(self, status: Status, cause: str) -> tuple[Status, str]:
        best = self.best
        return status, f"{cause}; {self.task.problem.shortfall(best, self.task.eps_for(best))}"

    def _progress(self, state: Any, best: Certificate) -> Progress:
        problem = self.task.problem
        return Progress(
            method=self.method,
            objective=best.objective,
            lower_bound=best.lower_bound if problem.has_bound and not problem.maximises else None,
            upper_bound=best.upper_bound if problem.maximises else None,
            residual=best.residual,
            passes=problem.operator.passes,
            calls=problem.operator.calls,
            stages=0 if state is None else state.stages,
            seconds=self.budget.elapsed(),
        )

    def _result(self, status: Status, message: str) -> Result:
        state, problem = self._state, self.task.problem
        eps = self.task.eps_for(self._best(state))
        best = problem.presented(self.solver.presented(self._best(state)), status)
        extras = {"x": best.x} | problem.extras(best, status)
        last, spent = self._progress(state, best), asdict(self.budget.ledger)
        records = self.reached[1].history.records if self.reached else ()
        return Result(
            y=best.y,
            status=status,
            message=message,
            problem=self.problem,
            reason="; ".join(filter(None, [self.reason, state and self.solver.remark(state)])),
            eps=eps,
            history=(*(record for record in records if record.calls < last.calls), last),
            timing=spent | {"driver": max(0.0, last.seconds - sum(spent.values()))},
            **asdict(last),
            **extras,
        )
