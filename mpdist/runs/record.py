"""`run.json`: what was asked, in enough detail to ask it again."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.matrix.matrix import Matrix
from mpdist.methods.base import Choice, Method, Task
from mpdist.problems.batches import Batch, Many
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
    #: The method as it was asked for, which may be "auto", and as it was chosen: a list, for many paths.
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
    def of(
        job: Problem | Batch, options: Options, choices: Sequence[Choice], task: Task
    ) -> "Recorded":
        """`task` is the first."""
        arrays, matrices, (_, first, reason, _) = codec.Arrays(), matrices_of(job), choices[0]
        asked = "auto" if options.method == "auto" else first
        method = first if len(choices) == 1 else [choice.options for choice in choices]
        described, asked, chosen, start = (
            recipes.describe(item, arrays, matrices) for item in (job, asked, method, options.start)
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

    def document(self) -> dict[str, Any]:
        return dict(codec.encode(self.record, codec.Arrays()))

    def difference(self, other: "Recorded") -> str | None:
        """The name of the first thing, the entries of matrices aside, in which two runs differ."""
        # A default eps is computed from the data, and processors round that differently.
        ours, theirs = self.record, other.record
        is_rounded = theirs.default_eps and math.isclose(ours.eps, theirs.eps, rel_tol=1e-9)
        for name in "problem", "asked", *([] if is_rounded else ["eps"]), "seed":
            pair = ((getattr(one.record, name), one.arrays) for one in (self, other))
            if found := recipes.difference("method" if name == "asked" else name, *pair):
                return found
        return None

    def job(self, matrices: Sequence[Matrix]) -> Problem | Batch:
        job: Problem | Batch = recipes.build(self.record.problem, self.arrays, matrices, KINDS)
        return job

    def job_with(self, problems: Sequence[Problem]) -> Problem | Batch:
        """With these in the place of its own."""
        tree = self.record.problem
        if (kind := KINDS.get(tree["kind"])) is Many:
            return Many(problems)
        if len(problems) != 1:
            raise InputError(f"the run is of one problem, but {len(problems)} were given")
        if kind is None or not issubclass(kind, Batch):
            return problems[0]
        given = {"problem": problems[0], "problems": problems}
        own = {
            name: given[name] if name in given else recipes.build(item, self.arrays, (), KINDS)
            for name, item in tree["arguments"].items()
        }
        return kind(**own)

    def methods(self) -> list[Method]:
        """That of each path."""
        built = recipes.build(self.record.method, self.arrays, (), METHOD_KINDS)
        return built if isinstance(built, list) else [built]

    def options(self) -> Options:
        record = self.record
        return Options(
            method="auto" if record.asked == "auto" else self.methods()[0],
            eps=None if record.default_eps else record.eps or None,
            seed=record.seed,
            max_passes=record.max_passes,
            max_seconds=record.max_seconds,
            checkpoint_seconds=record.checkpoint_seconds,
            start=recipes.build(record.start, self.arrays, (), KINDS),
        )
