"""`run.json`: what was asked, in enough detail to ask it again."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mpdist._arrays import Array
from mpdist.matrix.matrix import Matrix
from mpdist.methods.base import Choice, Method, Task
from mpdist.problems.formulation import Reduced
from mpdist.problems.problem import Problem, matrices_of
from mpdist.runs import codec, recipes
from mpdist.runs.catalogue import KINDS, METHOD_KINDS
from mpdist.runs.checkpoints import Checkpoints
from mpdist.runs.folder import RunFolder, damaged
from mpdist.runs.options import Options
from mpdist.runs.recipes import MatrixRecord


class Record(NamedTuple):
    problem: Any
    matrices: tuple[MatrixRecord, ...]
    #: The method as it was asked for, which may be "auto", and as it was chosen.
    asked: Any
    method: Any
    reason: str
    eps: float
    seed: int
    start: Any
    max_passes: float | None
    max_seconds: float | None
    checkpoint_seconds: float | None
    #: The checksum of `arguments.npz`, which holds the arrays that the other fields refer to.
    data: str = ""
    #: Whether `eps` is only the most that the default may be. Format 1 has no such runs.
    default_eps: bool = False
    reduced: Reduced = ()


def reduced_in(folder: RunFolder) -> Reduced | None:
    """The terms that the checkpoints in this folder have smaller, or None if there are none."""
    if not (folder.has("drivers") and Checkpoints(folder.location).numbers):
        return None
    found = Recorded.read(folder)
    return found.record.reduced if found else None


class Recorded(NamedTuple):
    record: Record
    arrays: Mapping[str, Array]

    @staticmethod
    def of(problem: Problem, options: Options, choice: Choice, task: Task) -> "Recorded":
        arrays, matrices, (_, method, reason, _) = codec.Arrays(), matrices_of(problem), choice
        asked = "auto" if options.method == "auto" else method
        described, asked, chosen, start = (
            recipes.describe(item, arrays, matrices)
            for item in (problem, asked, method, options.start)
        )
        sources = tuple(map(MatrixRecord.of, matrices))
        budgets = options.max_passes, options.max_seconds, options.checkpoint_seconds
        record = Record(
            described,
            sources,
            asked,
            chosen,
            reason,
            task.accuracy.most,
            options.seed,
            start,
            *budgets,
        )
        record = record._replace(default_eps=options.eps is None, reduced=task.problem.reduced)
        return Recorded(record, arrays)

    @staticmethod
    def read(folder: RunFolder) -> "Recorded | None":
        if (document := folder.document("run.json")) is None:
            return None
        del document["format_version"]
        try:
            record: Record = codec.decode(Record, document, {})
        except codec.DAMAGE as error:
            raise damaged(folder.location / "run.json", repr(error)) from None
        return Recorded(record, folder.arrays("arguments.npz", record.data))

    def write(self, folder: RunFolder) -> None:
        record = self.record
        if not record.data:
            record = record._replace(data=folder.write_arrays("arguments.npz", self.arrays))
        folder.write_document("run.json", codec.encode(record, codec.Arrays()))

    def difference(self, other: "Recorded") -> str | None:
        """The name of the first thing, the entries of matrices aside, that makes these two runs."""
        for name in "problem", "asked", "eps", "seed":
            pair = ((getattr(one.record, name), one.arrays) for one in (self, other))
            if found := recipes.difference("method" if name == "asked" else name, *pair):
                return found
        return None

    def problem(self, matrices: Sequence[Matrix]) -> Problem:
        problem: Problem = recipes.build(self.record.problem, self.arrays, matrices, KINDS)
        return problem

    def method(self) -> Method:
        method: Method = recipes.build(self.record.method, self.arrays, (), METHOD_KINDS)
        return method

    def options(self) -> Options:
        record = self.record
        return Options(
            method="auto" if record.asked == "auto" else self.method(),
            eps=None if record.default_eps else record.eps or None,
            seed=record.seed,
            max_passes=record.max_passes,
            max_seconds=record.max_seconds,
            checkpoint_seconds=record.checkpoint_seconds,
            start=recipes.build(record.start, self.arrays, (), KINDS),
        )
