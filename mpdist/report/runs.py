"""A run as the report sees it, finished or not."""

from typing import Any, NamedTuple

from mpdist.result import Progress, Result
from mpdist.runs.catalogue import KINDS
from mpdist.runs.checkpoints import Checkpoints
from mpdist.runs.folder import RunFolder
from mpdist.runs.marks import Mark
from mpdist.runs.status import status_of


class Run(NamedTuple):
    label: str
    #: The status of its result, or running or dead.
    state: str
    result: Result | None
    history: tuple[Progress, ...]
    #: The name of the problem's class if it is known, its arguments that are numbers, and its matrices.
    kind: str | None
    numbers: dict[str, Any]
    matrices: list[str]


def read(folder: RunFolder) -> Run:
    state, result, record = status_of(folder).state, folder.result(), folder.document("run.json")
    history = result.history if result else ()
    if result is None and (found := Checkpoints(folder.location).newest(mark=Mark)):
        history = found[0].history.records
    named = result and result.problem
    problem: Any = record["problem"] if record else {"kind": named, "arguments": {}}
    numbers = {k: v for k, v in problem["arguments"].items() if type(v) in (int, float, str)}
    matrices = [
        f"{matrix['source'] or 'a matrix without a path'} ({matrix['shape'][0]}×{matrix['shape'][1]})"
        for matrix in (record["matrices"] if record else [])
    ]
    return Run(
        str(folder),
        result.status if result else state,
        result,
        history,
        problem["kind"] if problem["kind"] in list(KINDS) else None,
        numbers,
        matrices,
    )
