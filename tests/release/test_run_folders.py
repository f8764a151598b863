"""Half-done run folders of a release carry on from their checkpoints, to the right answer.

Solvers may change, so nothing here expects the iterates or the passes that the release would reach.
"""

import json
import shutil

import cvxpy as cp
import numpy as np
import pytest
from half_done import FOLDERS, RUNS

import mpdist

WORK = "passes", "calls", "stages"
FIGURES = *WORK, "objective", "lower_bound", "upper_bound", "residual"
#: A history of up to this many records is not thinned.
WHOLE_HISTORY = 500

# A damaged checkpoint is only a warning, and the run would then begin again.
pytestmark = pytest.mark.filterwarnings("error::mpdist.StoreWarning")


@pytest.fixture(params=RUNS)
def name(request):
    return request.param


@pytest.fixture
def out(name, tmp_path):
    return shutil.copytree(FOLDERS / name, tmp_path / "run")


def stored(name, file):
    return json.loads((FOLDERS / name / file).read_text())


def figures(record):
    """JSON holds an infinity as text."""
    return {name: float(record[name]) for name in FIGURES if record.get(name) is not None}


def assert_carried_on(name, seen, result):
    before, first = stored(name, "result.json"), seen[0]
    assert (result.eps, result.method) == (before["eps"], before["method"])
    gains = [getattr(first, count) - before[count] for count in WORK]
    assert min(gains) >= 0
    assert max(gains) > 0
    # The counts are the driver's, but the bound shows that the solver's state came back too.
    for bound, sign in ("lower_bound", 1), ("upper_bound", -1):
        if before.get(bound) is not None:
            assert sign * (getattr(first, bound) - before[bound]) >= -1e-12
    old = [figures(record) for record in stored(name, "history.json")["history"]]
    history = [figures({k: getattr(record, k) for k in FIGURES}) for record in result.history]
    # The last record stands for all that have as many calls.
    kept = [record for record in old if record["calls"] < result.calls]
    kept = kept if len(old) + len(seen) <= WHOLE_HISTORY else kept[:1]
    assert [record for record in kept if record not in history] == []


def assert_right(model, result):
    """The answer is as good as cvxpy's, and its bound is on the proper side of that."""
    best, *constraints = model.written(lambda _, shape=(), **kind: cp.Variable(shape, **kind))
    least = cp.Problem(cp.Minimize(model.sense * best), constraints).solve(solver="CLARABEL")
    rounding = 1e-7 * max(1, abs(least))
    value, *constraints = model.written(
        lambda field, shape=(), **_: cp.Constant(np.asarray(getattr(result, field)).reshape(shape))
    )
    assert result.objective == pytest.approx(value.value, rel=1e-8)
    assert model.sense * value.value <= least + result.eps + rounding
    for constraint in constraints:
        assert np.max(constraint.violation()) <= model.slack * result.eps + 1e-9
    bound = result.lower_bound if model.sense > 0 else result.upper_bound
    assert (bound is not None) == model.bounded
    if model.bounded:
        assert (
            model.sense * value.value - result.eps - 1e-9 <= model.sense * bound <= least + rounding
        )


def test_version_1_run_folders_resume(name, out):
    model, seen = RUNS[name].model, []
    problem = None if model.recorded else model.problem()
    result = mpdist.resume(out, problem=problem, callback=seen.append)
    assert result.status == "solved"
    assert_carried_on(name, seen, result)
    assert_right(model, result)


@pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
def test_an_equal_problem_is_the_same_run(name, out):
    seen, problem = [], RUNS[name].model.problem()
    result = mpdist.resume(out, problem=problem, callback=lambda now: seen.append(now) or True)
    assert_carried_on(name, seen, result)


@pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
def test_the_call_that_began_a_run_carries_it_on(name, out):
    run, seen = RUNS[name], []
    options = run.options | {"resume": True, "callback": lambda now: seen.append(now) or True}
    assert_carried_on(name, seen, mpdist.solve(run.model.problem(), out=out, **options))


def test_every_run_has_a_folder_with_one_checkpoint_and_no_trace_of_a_machine():
    assert sorted(folder.name for folder in FOLDERS.iterdir()) == sorted(RUNS)
    for name in RUNS:
        assert len(list((FOLDERS / name).glob("checkpoints/*"))) == 1, name
        driver = stored(name, "drivers/000001.json")
        assert (driver["host"], driver["pid"], driver["realm"]) == ("node1", 1, "node1"), name
        assert "/" not in (FOLDERS / name / "run.json").read_text(), name
