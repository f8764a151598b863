"""The runs of a job, one after another under one budget."""

from collections.abc import Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from mpdist._clock import booking, patience
from mpdist.driver.loop import Budget, Run
from mpdist.driver.models import with_models
from mpdist.errors import InputError, LimitError
from mpdist.matrix.matrix import check_ready, identity_of
from mpdist.methods import registry
from mpdist.methods.base import Method, Solver, Solvers, Task
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.batches import Batch, Single, catch_up
from mpdist.problems.formulation import Reduced
from mpdist.problems.problem import matrices_of, naming
from mpdist.problems.regularised.validation import Validation
from mpdist.result import Result
from mpdist.runs.catalogue import public_name
from mpdist.runs.journal import Journal
from mpdist.runs.options import Options
from mpdist.runs.outcome import FINAL, Finished, Outcome

#: A result, and for the fit of a fold its error.
_Done = tuple[Result, float | None]
_NOTHING = np.zeros(0)


class RunSequence:
    def __init__(self, batch: Batch, options: Options, reduced: Reduced | None = None) -> None:
        self._batch, self._options, method = batch, options, registry.checked(options.method)
        self._budget = budget = Budget(options.max_passes, None)
        for matrix in matrices_of(batch):
            check_ready(matrix)
        try:
            # The first look may take its time, but not wait for workers beyond the limit.
            with booking(budget.ledger), patience(Budget(None, options.max_seconds).check_time):
                holding = registry.may_hold_columns(method)
                paths, self._values = batch.formulated(budget.permit, reduced, holding=holding)
        except LimitError as limit:
            raise InputError(f"{limit} in the first look at the matrix; allow more") from None
        budget.seconds, self.paths = options.max_seconds, []
        relative = options.relative_eps if options.eps is None else None
        rounding = max((identity_of(own).rounding for own in matrices_of(batch)), default=0.0)
        for path in paths:
            least = rounding and rounding * path[0].scale
            if (options.eps or least) < least:
                raise InputError(
                    f"the operator works in float32, which allows no eps below {least:.2g}"
                )
            most = options.eps or max(options.relative_eps * path[0].scale, least)
            accuracy = Accuracy(most, relative, least)
            warm = None if options.start is None else path[0].warm(*options.start)
            self.paths.append([Task(one, accuracy, options.seed, warm) for one in path])
        self.choices = [
            registry.choose(method, tasks[0], type(owner).__name__)
            for tasks, owner in zip(self.paths, batch.owners, strict=True)
        ]
        self._early_stopping = (
            batch.has_turned if isinstance(batch, Validation) and batch.stops else None
        )
        self._names = None if batch.matrix is None else batch.matrix.column_names
        self._bind()

    def _bind(self) -> None:
        """Paths with one method get their solvers together, and are run together."""
        teams: dict[Method, list[int]] = {}
        for path, choice in enumerate(self.choices):
            teams.setdefault(choice.options, []).append(path)
        self._places: dict[int, tuple[Solvers, int]] = {}
        for team in teams.values():
            solvers = self.choices[team[0]].solvers(
                [self.paths[path] for path in team], self._early_stopping
            )
            self._places |= {path: (solvers, place) for place, path in enumerate(team)}
        self._order = [
            (path, index) for index in range(len(self.paths[0])) for path in self._places
        ]
        # What a method has against the problem is said before any folder is made.
        self._first: Solver[Any] | None = self._solver(*self._order[0])

    def _solver(self, path: int, index: int) -> Solver[Any]:
        solvers, place = self._places[path]
        return self.choices[path].overseer(solvers.solver(place, index), self.paths[path][index])

    def follow(self, methods: Sequence[Method], reason: str, relative: float | None) -> None:
        """The methods and the kind of eps with which a run was begun, perhaps on another machine."""
        before = [choice.options for choice in self.choices], self.paths[0][0].accuracy.relative
        self.choices = [
            choice._replace(algorithm=registry.algorithm_of(method), options=method)
            for choice, method in zip(self.choices, methods, strict=True)
        ]
        self.choices[0] = self.choices[0]._replace(reason=reason)
        if before != (list(methods), relative):
            self.paths = [
                [
                    task._replace(accuracy=task.accuracy._replace(relative=relative))
                    for task in tasks
                ]
                for tasks in self.paths
            ]
            self._bind()

    def _run(self, position: int) -> Run:
        path, index = self._order[position]
        # The first path has the run folder's sketches, and the last was the last to be prepared.
        before = 0, -1, self._order[position - 1][0]
        catch_up(self.paths[path][index].problem, (self.paths[own][0].problem for own in before))
        solver, self._first = (not position and self._first) or self._solver(path, index), None
        choice, owner = self.choices[path], self._batch.owners[path]
        names = public_name(owner), choice.algorithm.name, choice.reason
        return Run(self.paths[path][index], solver, self._budget, *names, self._options.callback)

    def run(self, journal: Journal | None = None) -> Outcome:
        """The journal keeps the finished results, and the state of the first run that is not."""
        kept = list(journal.finished()) if journal else []
        done: list[_Done] = [(self._named(own.result(None)), own.held_out) for own in kept]
        begun, last = len(done), None
        with ExitStack() as stack:
            for solvers, _ in self._places.values():
                stack.enter_context(closing(solvers))
            while len(done) < len(self._order) and not self._has_enough(done):
                run = self._run(len(done))
                if journal and len(kept) == len(done):
                    run.keeper, journal.earlier = journal, tuple(kept)
                    run.reached = (
                        journal.restore(run.solver.state_kind) if len(done) == begun else None
                    )
                done.append(self._finish(run, len(done)))
                if journal and run.keeper:
                    last = (journal.earlier, run.reached) if run.reached else last
                    kept += [Finished.of(*done[-1])] if done[-1][0].status in FINAL else []
            # The budget may have run out between two runs, where neither has kept the last step.
            if journal and last and len(kept) < len(done):
                journal.earlier = last[0]
                journal.keep(*last[1])
        return self._outcome(done)

    def _finish(self, run: Run, position: int) -> _Done:
        restored, result = run.reached, run.to_the_end()
        path = self._order[position][0]
        if restored and run.reached is restored and self.choices[path].algorithm.joint:
            with suppress(LimitError):  # It took no step, but the next ones share its state.
                run.solver.resume(restored[0])
        if (error := run.best.held_out) is not None:
            return replace(result, x=_NOTHING, y=_NOTHING, history=()), error
        return replace(self._named(result), **naming(self._batch.owners[path])), None

    def _named(self, result: Result) -> Result:
        """With the names of the matrix's columns, if x has an entry for each."""
        fits = np.shape(result.x) == (len(self._names or ()),)
        return replace(result, column_names=self._names if fits else None)

    def _by_path(self, done: Sequence[_Done]) -> list[Sequence[_Done]]:
        order = list(self._places)
        return [done[order.index(path) :: len(order)] for path in range(len(order))]

    def _has_enough(self, done: Sequence[_Done]) -> bool:
        if not (self._early_stopping and done) or len(done) % len(self.paths):
            return False
        stopped = self._budget.stopped or self._budget.spent
        if stopped and any(result.status not in FINAL for result, _ in done):
            return True
        return self._early_stopping([[error for _, error in path] for path in self._by_path(done)])

    def _with_models(self, done: Sequence[_Done]) -> list[_Done]:
        """The fits of folds need none."""
        owners, places = self._batch.owners, [k for k, own in enumerate(done) if own[1] is None]
        fits = [(done[k][0], owners[self._order[k][0]]) for k in places]
        found = dict(zip(places, with_models(fits, self.paths[0][0].problem), strict=True))
        return [(found.get(k, result), error) for k, (result, error) in enumerate(done)]

    def _outcome(self, done: Sequence[_Done]) -> Outcome:
        batch, done = self._batch, self._with_models(done)
        paths = self._by_path(done)
        if isinstance(batch, Single):
            return Outcome(done[0][0])
        results = [result for path in paths for result, error in path if error is None]
        values = None if self._values is None else self._values[: len(paths[0])]
        unfinished = next((result for result, _ in done if result.status not in FINAL), None)
        if not isinstance(batch, Validation):
            result = _with_totals(unfinished or results[-1], done)
            # A run folder gives the names of this result to all, so they must suit all.
            if any(own.column_names is None for own in results):
                result = replace(result, column_names=None)
            return Outcome(result, results, values)
        errors = [[error if own.status in FINAL else None for own, error in path] for path in paths]
        outcome = Outcome(results[0], results, values, batch.errors(errors))
        result = _with_totals(results[outcome.best], done)
        if unfinished:
            message = f"the cross-validation is not finished: {unfinished.message}"
            result = replace(result, status=unfinished.status, message=message)
        return outcome._replace(result=result)


def _with_totals(result: Result, done: Sequence[_Done]) -> Result:
    last, stages = done[-1][0], max(own.stages for own, _ in done)
    work: dict[str, Any] = {
        name: getattr(last, name) for name in ("passes", "calls", "seconds", "timing")
    }
    return replace(result, stages=stages, **work)
