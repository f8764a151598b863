"""From problems and options to results: binding a method, with or without a run folder."""

import os
import signal
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from mpdist import _checks, methods
from mpdist._clock import booking
from mpdist.driver.journal import FINAL, Journal
from mpdist.driver.loop import Budget, Run
from mpdist.driver.options import Options
from mpdist.driver.record import Recorded
from mpdist.driver.signals import sigterm_interrupts
from mpdist.errors import InputError, LimitError
from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.matrix import Matrix
from mpdist.methods.base import Method, Task
from mpdist.problems.base import Problem
from mpdist.result import Result
from mpdist.runs.folder import RunFolder
from mpdist.runs.recipes import MatrixRecord
from mpdist.storage.location import Location


def checked(problem: object) -> Problem:
    if not isinstance(problem, Problem):
        raise InputError(f"expected a problem such as BasisPursuit, not {type(problem).__name__}")
    return problem


def _set_up(
    problems: Sequence[Problem], options: Options
) -> tuple[list[Task[Any]], LinearMap, Budget]:
    first, budget = problems[0], Budget(options.max_passes, None)
    if not isinstance(options.method, Method):  # Before any pass.
        _checks.choice("method", options.method, ["auto", *methods.METHODS])
    for matrix in first._matrices():
        matrix._engine.check_ready()
    try:
        with booking(budget.ledger):
            operator = first._operator(budget.permit)
            for problem in problems:
                problem._prepare(operator)
    except LimitError as limit:
        raise InputError(f"{limit} in the first look at the matrix; allow more") from None
    budget.seconds = options.max_seconds
    eps = options.eps or options.relative_eps * first._scale()
    warm = None if options.start is None else first._warm(*options.start)
    tasks = [Task[Any](problem, eps, options.seed, warm) for problem in problems]
    return tasks, operator, budget


def solve_all(problems: Sequence[Problem], options: Options) -> list[Result]:
    """Problems that differ in one number, one after another."""
    tasks, operator, budget = _set_up(problems, options)
    method, reason = methods.choose(options.method, tasks[0], operator)
    return [
        Run(task, solver, operator, budget, method._name, reason, options.callback).to_the_end()
        for task, solver in zip(tasks, method._bind_all(tasks, operator), strict=True)
    ]


def folder_for(
    out: str | os.PathLike[str], options: Mapping[str, Any] | None, problem: Problem | None
) -> RunFolder:
    """Without options of its own, it gets those of a matrix that is reached in the same way."""
    for matrix in problem._matrices() if problem and options is None else ():
        home = matrix._engine.source.identity.location
        if home and home.protocol == Location(out).protocol:
            return RunFolder(out, home.options)
    return RunFolder(out, options)


def solve_into(
    folder: RunFolder, problem: Problem, options: Options, *, resume: bool, insist: bool = False
) -> Result:
    """With `insist`, the folder must hold this run already."""
    (task,), operator, budget = _set_up([problem], options)
    method, reason = methods.choose(options.method, task, operator)
    solver = method._bind(task, operator)
    asked = Recorded.of(problem, options, method, reason, task.eps)
    with (
        sigterm_interrupts() as signals,
        Journal(folder, problem._matrices(), resume=resume) as journal,
    ):
        found = journal.open(asked, insist=insist)
        if answer := journal.answer():
            return answer
        if found.record.method != asked.record.method:  # `auto` chose on another machine.
            method = found.method()
            solver = method._bind(task, operator)
        operator.meter.sketches = list(journal.sketches.values())
        run = Run(
            task, solver, operator, budget, method._name, found.record.reason, options.callback
        )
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
            found.problem(matrices)._reopened(client=client),
            options,
            resume=True,
            insist=True,
        )
    finally:
        for matrix in matrices:
            matrix.close()
