"""A run as the report sees it, finished or not."""

from typing import Any, NamedTuple

from mpdist.result import Progress, Result
from mpdist.runs.catalogue import KINDS
from mpdist.runs.checkpoints import Checkpoints
from mpdist.runs.folder import RunFolder
from mpdist.runs.marks import Mark
from mpdist.runs.outcome import Outcome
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
    #: With all its fits, if it is a path, a cross-validation or many problems, and has ended.
    outcome: Outcome | None = None


def read(folder: RunFolder) -> Run:
    state, outcome, record = status_of(folder).state, folder.outcome(), folder.document("run.json")
    result = outcome and outcome.result
    history = result.history if result else ()
    if result is None and (found := Checkpoints(folder.location).newest(mark=Mark)):
        history = found[0].history.records
    named = result and result.problem
    problem: Any = record["problem"] if record else {"kind": named, "arguments": {}}
    varying: tuple[str, ...] = ()
    given = problem["arguments"]
    if inner := given.get("problem") or (given.get("problems") or [None])[-1]:
        varying = ("lam", "delta") if "values" in given else tuple(inner["arguments"])
        problem = inner | {"kind": named or inner["kind"]}
    numbers = {
        name: value
        for name, value in problem["arguments"].items()
        if type(value) in (int, float, str) and name not in varying
    }
    matrices = [
        f"{_address(matrix['source'])} ({matrix['shape'][0]}×{matrix['shape'][1]})"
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
        outcome,
    )


def _address(source: object) -> str:
    if isinstance(source, dict):
        return "hstack of " + ", ".join(_address(block["source"]) for block in source["hstack"])
    return str(source or "a matrix without a path")
