"""Half-done run folders of a release carry on from their checkpoints, to the right answer.

Solvers may change, so nothing here expects the iterates or the passes that the release would reach.
"""

import json
import shutil
import zipfile

import half_done
import half_done_v2
import numpy as np
import pytest
from answers import assert_right, optimum
from half_done import FIXTURES
from half_done_v2 import UNREACHABLE, losses, regression

import mpdist


def within(folder, runs):
    return {f"{folder}/{name}": run for name, run in runs.items()}


RUNS = within("run-v1", half_done.RUNS) | within("run-v2", half_done_v2.RUNS)
BATCHES = within("run-v2", half_done_v2.BATCHES)
VALIDATIONS = within("run-v2", half_done_v2.VALIDATIONS)
ALL = RUNS | BATCHES | VALIDATIONS

WORK = "passes", "calls", "stages"
FIGURES = *WORK, "objective", "lower_bound", "upper_bound", "residual"
#: A history of up to this many records is not thinned.
WHOLE_HISTORY = 500

# A damaged checkpoint is only a warning, and the run would then begin again.
pytestmark = pytest.mark.filterwarnings(
    "error::mpdist.StoreWarning", "ignore:1 of the 1800 calls:mpdist.StoreWarning"
)
unfinished = pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")


@pytest.fixture
def out(name, tmp_path, monkeypatch):
    monkeypatch.chdir(FIXTURES)  # The runs on stores name them relative to that.
    return shutil.copytree(FIXTURES / name, tmp_path / "run")


def stored(name, file):
    if not file.endswith(".npz"):
        return json.loads((FIXTURES / name / file).read_text())
    with zipfile.ZipFile(FIXTURES / name / file) as archive:
        return json.loads(archive.read("record.json"))


def figures(record):
    """JSON holds an infinity as text."""
    return {name: float(record[name]) for name in FIGURES if record.get(name) is not None}


def assert_carried_on(name, seen, result):
    before, first = stored(name, "result.json"), seen[0]
    assert result.method == before["method"]
    if (record := stored(name, "run.json")).get("default_eps"):  # It follows the answer.
        assert result.eps <= record["eps"]
    else:
        assert result.eps == before["eps"]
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


def assert_batch_carried_on(name, seen, results):
    """Its fits that were solved are not solved again, and the others keep their stages and bounds."""
    before, checkpoint = stored(name, "result.json"), stored(name, "checkpoints/00000001.npz")
    assert seen[0].passes >= before["passes"]
    assert seen[0].stages >= checkpoint["state"]["stages"]
    fits = [fit["scalars"] for fit in stored(name, "fits.npz")["fits"]["results"]]
    for old, result in zip(fits, results[: len(fits)], strict=True):
        assert result.lower_bound >= old["lower_bound"] - 1e-12
    solved = [fit["scalars"] for fit in checkpoint["earlier"] if fit["held_out"] is None]
    for old, result in zip(solved, results[: len(solved)], strict=True):
        assert (result.objective, result.passes) == (old["objective"], old["passes"])


def assert_same_run(name, call):
    """The call, given a callback, takes one more step of this run."""
    seen = []
    answer = call(lambda now: seen.append(now) or True)
    if name in RUNS:
        assert_carried_on(name, seen, answer)
    else:
        assert_batch_carried_on(name, seen, answer if name in BATCHES else answer.path)


@pytest.mark.parametrize("name", [name for name, run in RUNS.items() if run.eps != UNREACHABLE])
def test_a_run_resumes(name, out):
    model, seen = RUNS[name].model, []
    problem = None if model.recorded else model.problem()
    result = mpdist.resume(out, problem=problem, callback=seen.append)
    assert result.status == "solved"
    assert_carried_on(name, seen, result)
    assert_right(model, result)


@unfinished
@pytest.mark.parametrize("name", [name for name, run in RUNS.items() if run.eps == UNREACHABLE])
def test_a_run_that_rounding_holds_up_keeps_its_answer(name, out):
    seen = []
    result = mpdist.resume(out, callback=lambda now: seen.append(now) or len(seen) == 20)
    assert_carried_on(name, seen, result)
    assert_right(RUNS[name].model, result, eps=1e-7)


@unfinished
@pytest.mark.parametrize("name", ["run-v2/working-set-rounding"])
def test_a_run_remembers_that_rounding_stopped_its_working_set(out):
    """Streaming then gets some hundreds of steps, where another cause would give it millions."""
    assert mpdist.resume(out, callback=lambda now: now.calls > 3000).status != "interrupted"


@pytest.mark.parametrize("name", BATCHES)
def test_a_batch_resumes(name, out):
    seen = []
    results = mpdist.resume(out, callback=seen.append)
    assert_batch_carried_on(name, seen, results)
    for model, result in zip(BATCHES[name].models, results, strict=True):
        assert result.status == "solved"
        assert_right(model, result)


@pytest.mark.parametrize("name", VALIDATIONS)
def test_a_cross_validation_resumes(name, out):
    run, seen = VALIDATIONS[name], []
    found = mpdist.resume(out, callback=seen.append)
    assert found.result.status == "solved"
    assert_batch_carried_on(name, seen, found.path)
    data, options, lams = run.data, run.options, found.lams.tolist()
    weights = options.get("sample_weight", np.ones(data.m))
    best = int(found.errors.mean(axis=0).argmin())
    assert found.best_lam == lams[best]
    if run.lams:
        assert lams == run.lams
    else:
        lam_max = np.abs((data.b - data.b.mean()) @ data.A).max()
        np.testing.assert_allclose(lams, lam_max * np.logspace(0, -3, 100)[: len(lams)], rtol=1e-6)
    for i in range(len(lams)) if run.lams else (0, best, -1):
        assert_right(regression(data, lams[i], **options), found.path[i])
        for fold, error in enumerate(found.errors[:, i]):
            rows = run.folds != fold
            share = weights[rows].sum() / weights.sum()
            _, at = optimum(regression(data, share * lams[i], rows, **options))
            each = losses(data, options, lambda field, *_: at[field]).value
            each *= 1 if options.get("loss") == "logistic" else 2
            # A gap of eps leaves x in doubt by about its square root.
            assert error == pytest.approx(np.average(each, weights=weights * ~rows), rel=3e-3)


@pytest.mark.servers
@pytest.mark.parametrize("name", [name for name, run in ALL.items() if run.cramped])
def test_a_working_set_goes_back_to_the_workers(name, out, client):
    """Under the recorded budget, the driver alone has no room for the columns of the answer."""
    run, seen = ALL[name], []
    answer = mpdist.resume(out, client=client, callback=seen.append)
    (assert_carried_on if name in RUNS else assert_batch_carried_on)(name, seen, answer)
    fits = [(run.model, answer)] if name in RUNS else zip(run.models, answer, strict=True)
    for model, result in fits:
        assert (result.status, "carried on" in result.reason) == ("solved", False)
        assert_right(model, result)


@unfinished
@pytest.mark.parametrize("name", ALL)
def test_an_equal_problem_is_the_same_run(name, out):
    problem = ALL[name].model.problem()
    assert_same_run(name, lambda callback: mpdist.resume(out, problem=problem, callback=callback))


@unfinished
@pytest.mark.parametrize("name", ALL)
def test_the_call_that_began_a_run_carries_it_on(name, out):
    run, problem = ALL[name], ALL[name].model.problem()
    assert_same_run(name, lambda stop: run.call(problem, out=out, resume=True, callback=stop))


def test_every_run_has_a_folder_with_one_checkpoint():
    assert sorted(f"{run.parent.name}/{run.name}" for run in FIXTURES.glob("run-*/*")) == sorted(
        ALL
    )
    for name in ALL:
        assert len(list((FIXTURES / name).glob("checkpoints/*"))) == 1, name


def test_no_run_has_a_trace_of_a_machine():
    for record in FIXTURES.glob("*/*/run.json"):
        driver = json.loads((record.parent / "drivers/000001.json").read_text())
        assert (driver["host"], driver["pid"], driver["realm"]) == ("node1", 1, "node1"), record
        assert "/" not in record.read_text(), record
