"""From problems and options to results: binding a method, with or without a run folder."""

import os
import signal
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpdist._clock import booking
from mpdist.driver.loop import Budget, Run
from mpdist.driver.signals import sigterm_interrupts
from mpdist.errors import InputError, LimitError
from mpdist.matrix.matrix import Matrix, check_ready, identity_of
from mpdist.methods import registry
from mpdist.methods.base import Choice, Task
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.formulation import Reduced
from mpdist.problems.problem import Problem, formulate, matrices_of, path_values, reopened
from mpdist.result import Result
from mpdist.runs.catalogue import public_name
from mpdist.runs.folder import RunFolder
from mpdist.runs.journal import FINAL, Journal
from mpdist.runs.options import Options
from mpdist.runs.recipes import MatrixRecord
from mpdist.runs.record import Recorded, reduced_in
from mpdist.storage.location import Location


def _set_up(
    problem: Problem, options: Options, path: Sequence[float] = (), reduced: Reduced | None = None
) -> tuple[list[Task], Choice, Budget]:
    """One task, or one for each value of the path."""
    budget, method = Budget(options.max_passes, None), registry.checked(options.method)
    for matrix in matrices_of(problem):
        check_ready(matrix)
    solves = max(1, len(path)) if registry.may_hold_columns(method) else 0
    try:
        with booking(budget.ledger):
            first = formulate(problem, budget.permit, reduced, solves)
    except LimitError as limit:
        raise InputError(f"{limit} in the first look at the matrix; allow more") from None
    budget.seconds = options.max_seconds
    problems = [first.at(value) for value in path] or [first]
    relative = options.relative_eps if options.eps is None else None
    accuracy = Accuracy(options.eps or options.relative_eps * problems[0].scale, relative)
    warm = None if options.start is None else problems[0].warm(*options.start)
    tasks = [Task(one, accuracy, options.seed, warm) for one in problems]
    return tasks, registry.choose(method, tasks[0], type(problem).__name__), budget


def _run_all(problem: Problem, options: Options, path: Sequence[float] = ()) -> list[Result]:
    tasks, choice, budget = _set_up(problem, options, path)
    names = public_name(problem), choice.algorithm.name, choice.reason
    return [
        Run(task, solver, budget, *names, options.callback).to_the_end()
        for task, solver in zip(tasks, choice.solvers(tasks), strict=True)
    ]


def solve(problem: Problem, options: Options) -> Result:
    return _run_all(problem, options)[0]


def solve_path(problem: Problem, values: Iterable[float], options: Options) -> list[Result]:
    """For each of these values of its `lam` or `delta`, one after another."""
    return _run_all(problem, options, path_values(problem, values))


def folder_for(
    out: str | os.PathLike[str], options: Mapping[str, Any] | None, problem: Problem | None
) -> RunFolder:
    """Without options of its own, it gets those of a matrix that is reached in the same way."""
    for matrix in matrices_of(problem) if problem and options is None else ():
        if (home := identity_of(matrix).location) and home.protocol == Location(out).protocol:
            return RunFolder(out, home.options)
    return RunFolder(out, options)


def solve_into(
    folder: RunFolder, problem: Problem, options: Options, *, resume: bool, insist: bool = False
) -> Result:
    """With `insist`, the folder must hold this run already."""
    (task,), choice, budget = _set_up(problem, options, reduced=reduced_in(folder))
    solver, asked = choice.solver(task), Recorded.of(problem, options, choice, task)
    with (
        sigterm_interrupts() as signals,
        Journal(folder, matrices_of(problem), resume=resume) as journal,
    ):
        found = journal.open(asked, insist=insist)
        if answer := journal.answer():
            return answer
        # The folder's record goes first. `auto` may have chosen on another machine.
        old, new = found.record, asked.record
        if old.method != new.method or old.default_eps != new.default_eps:
            method = found.method()
            choice = choice._replace(algorithm=registry.algorithm_of(method), options=method)
            relative = options.relative_eps if old.default_eps else None
            task = task._replace(accuracy=Accuracy(task.accuracy.most, relative))
            solver = choice.solver(task)
        task.problem.operator.meter.sketches = list(journal.sketches.values())
        for sketch in journal.sketches.values() if task.problem.reduced else ():
            sketch.finish()  # No pass is left that it could ride on.
        names = public_name(problem), choice.algorithm.name, old.reason
        run = Run(task, solver, budget, *names, options.callback)
        run.keeper, run.reached = journal, journal.restore(solver.state_kind)
        journal.finish(result := run.to_the_end())
    if signals:
        raise SystemExit(128 + signal.SIGTERM)
    return result


def finished(folder: RunFolder) -> Result | None:
    """The result, if resuming could add nothing to it. Raises if there is no run to resume."""
    summary = folder.document("result.json") or {}
    if summary.get("status") in FINAL:
        return folder.result()
    if not folder.has("run.json"):
        kept = "its x.npy and y.npy, but no checkpoint; solve again into a new folder"
        raise InputError(f"{folder} holds {kept}" if summary else f"there is no run at {folder}")
    return None


def resume(
    folder: RunFolder,
    problem: Problem | Callable[[MatrixRecord], Matrix],
    client: object,
    **changes: Any,
) -> Result:
    """`problem` is the problem, or else opens its matrices. `changes` replace recorded options."""
    if (found := Recorded.read(folder)) is None:
        raise InputError(f"{folder} has no run.json to compare the problem with; leave problem out")
    given = {name: value for name, value in changes.items() if value is not None}
    options = replace(found.options(), **given)
    if isinstance(problem, Problem):
        return solve_into(folder, problem, options, resume=True, insist=True)
    matrices = [problem(record) for record in found.record.matrices]
    try:
        return solve_into(
            folder,
            reopened(found.problem(matrices), client=client),
            options,
            resume=True,
            insist=True,
        )
    finally:
        for matrix in matrices:
            matrix.close()
