"""From problems and options to results: binding a method, with or without a run folder."""

import os
import signal
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from mpdist.driver.run_sequence import RunSequence
from mpdist.driver.signals import sigterm_interrupts
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix, identity_of, solving
from mpdist.methods.base import Method
from mpdist.methods.mirror_prox.smp import SMP
from mpdist.problems.batches import Batch, Single
from mpdist.problems.problem import Problem, matrices_of, reopened
from mpdist.result import Result
from mpdist.runs import addresses
from mpdist.runs.addresses import Vetting
from mpdist.runs.folder import RunFolder
from mpdist.runs.journal import Journal
from mpdist.runs.options import Options
from mpdist.runs.outcome import FINAL, Outcome
from mpdist.runs.recipes import MatrixRecord
from mpdist.runs.record import Recorded, reduced_in
from mpdist.storage.location import Location

Job: TypeAlias = Problem | Batch


def _batch(job: Job) -> Batch:
    return job if isinstance(job, Batch) else Single(job)


def solve(problem: Problem, options: Options) -> Result:
    return run(problem, options).result


def run(
    job: Job,
    options: Options,
    out: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    *,
    resume: bool = False,
) -> Outcome:
    if out is not None:
        return _run_into(folder_for(out, storage_options, job), job, options, resume=resume)
    if resume or options.checkpoint_seconds is not None:
        raise InputError("resume and checkpoint_seconds need a run folder; give out")
    with solving(matrices_of(job)):
        return RunSequence(_batch(job), options).run()


def folder_for(
    out: str | os.PathLike[str], options: Mapping[str, Any] | None, problem: Job | None
) -> RunFolder:
    """Without options of its own, it gets those of a matrix that is reached in the same way."""
    for matrix in matrices_of(problem) if problem and options is None else ():
        if (home := identity_of(matrix).location) and home.protocol == Location(out).protocol:
            return RunFolder(out, home.options)
    return RunFolder(out, options)


def _run_into(
    folder: RunFolder, job: Job, options: Options, *, resume: bool, insist: bool = False
) -> Outcome:
    with solving(matrices_of(job)):
        return _journalled(folder, job, options, resume=resume, insist=insist)


def _journalled(
    folder: RunFolder, job: Job, options: Options, *, resume: bool, insist: bool
) -> Outcome:
    """With `insist`, the folder must hold this run already."""
    sequence = RunSequence(_batch(job), options, reduced_in(folder))
    task = sequence.paths[0][0]
    asked = Recorded.of(job, options, sequence.choices, task)
    with (
        sigterm_interrupts() as signals,
        Journal(folder, matrices_of(job), resume=resume) as journal,
    ):
        found = journal.open(asked, insist=insist)
        if answer := journal.answer():
            return answer
        relative = options.relative_eps if found.record.default_eps else None
        methods = [_with_scratch_of(options.method, own) for own in found.methods()]
        sequence.follow(methods, found.record.reason, relative)
        task.problem.operator.meter.sketches = list(journal.sketches.values())
        for sketch in journal.sketches.values() if task.problem.reduced else ():
            sketch.finish()  # No pass is left that it could ride on.
        journal.finish(outcome := sequence.run(journal))
    if signals:
        raise SystemExit(128 + signal.SIGTERM)
    return outcome


def _with_scratch_of(asked: object, recorded: Method) -> Method:
    """A folder's word on where to write counts only if `resume` has vetted it, and so asks for it."""
    if not isinstance(recorded, SMP) or not recorded.preprocess:
        return recorded
    return replace(recorded, scratch=asked.scratch if isinstance(asked, SMP) else None)


def finished(folder: RunFolder) -> Outcome | None:
    """The outcome, if resuming could add nothing to it. Raises if there is no run to resume."""
    summary = folder.document("result.json") or {}
    if summary.get("status") in FINAL:
        return folder.outcome()
    if not folder.has("run.json"):
        kept = "its x.npy and y.npy, but no checkpoint; solve again into a new folder"
        raise InputError(f"{folder} holds {kept}" if summary else f"there is no run at {folder}")
    return None


def vetted(folder: RunFolder, vet: Vetting, *, own_matrices: bool) -> Recorded:
    """The record, once its addresses have been approved. It is not read again, as it might change."""
    if (found := Recorded.read(folder)) is None:
        raise InputError(f"{folder} has no run.json to compare the problem with; leave problem out")
    listed = addresses.recorded(found.document(), folder.options)
    used = (own for own in listed if not (own_matrices and own.role == "matrix"))
    vet(listed, list(filter(None, (own.risk(folder.location) for own in used))))
    return found


def resume(
    folder: RunFolder,
    found: Recorded,
    problem: Sequence[Problem] | Callable[[MatrixRecord], Matrix],
    client: object,
    **changes: Any,
) -> Outcome:
    """`problem` lists the problems, or else opens their matrices. `changes` replace recorded options."""
    given = {name: value for name, value in changes.items() if value is not None}
    options = replace(found.options(), **given)
    if not callable(problem):
        return _run_into(folder, found.job_with(problem), options, resume=True, insist=True)
    matrices = [problem(record) for record in found.record.matrices]
    try:
        job = reopened(found.job(matrices), client=client)
        return _run_into(folder, job, options, resume=True, insist=True)
    finally:
        for matrix in matrices:
            matrix.close()
