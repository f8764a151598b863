"""Many fits in shared passes: `solve_many`, `cross_validate`, and their run folders."""

import csv
import signal
import subprocess
import sys
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import zarr
from crowded import matrix, response
from regressions import SWITCHES, Model, model
from truth import assert_certified

import mpdist
from mpdist import InputError, Lasso, cross_validate, solve, solve_many, sweep

quiet = pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
SMALL = matrix("neighbours", 90, 40)


def lassos(A, count, source=None, switches=("intercept", "scaled")):
    models = [model(A, switches, seed, planted=30, depth=0.15) for seed in range(count)]
    return models, [own.problem(source) for own in models]


def refitted(data, lams, folds):
    """The errors of fits to copies of the rows outside each fold."""
    errors = []
    for label in np.unique(folds):
        rows, own = folds != label, dict(data.options)
        for name in own.keys() & {"sample_weight", "covariates"}:
            own[name] = own[name][rows]
        fold = Model(data.A[rows], data.b[rows], 1.0, data.groups, data.weights, own)
        share, factor = data.w[rows].sum() / data.w.sum(), 2 if data.signs is None else 1
        each = [
            data.losses(data.predictions(solve(fold.at(lam * share).problem()))) for lam in lams
        ]
        errors.append(factor * np.average(each, axis=1, weights=data.w * ~rows))
    return np.array(errors)


@pytest.mark.filterwarnings("ignore:with chunks of")
@pytest.mark.parametrize("kind", ["array", "sparse", "chunks", "native", "cluster"])
def test_ten_responses_take_about_the_passes_of_one(kind, tmp_path, request):
    source = A = matrix("sparse" if kind == "sparse" else "genotypes", 600, 4000)
    if kind in ("chunks", "cluster"):
        source = zarr.create_array(tmp_path / "A", data=A, chunks=(200, 200))
    if kind == "native":
        mpdist.ingest(A, source := tmp_path / "A")
    if kind == "cluster":
        source = mpdist.open_matrix(source, client=request.getfixturevalue("client"))
    models, problems = lassos(A, 10, source)
    for own, result in zip(models, results := solve_many(problems), strict=True):
        own.check(result)
    assert results[-1].passes <= 1.6 * solve(problems[0]).passes


def test_problems_of_different_kinds_share_their_passes():
    A = matrix("float32", 300, 1200)
    (b, error), opened = response(A, 15), mpdist.open_matrix(A)
    models = [
        model(A, own, depth=0.3) for own in ((), SWITCHES, ("groups",), ("logistic", "intercept"))
    ]
    pursuit = mpdist.BasisPursuit(opened, b, delta := np.linalg.norm(error))
    problems = [
        *(own.problem(opened) for own in models),
        pursuit,
        mpdist.L1SVM(opened, b > 0, radius=1),
    ]
    *fits, fitted, machine = solve_many(iter(problems))
    for own, result in zip(models, fits, strict=True):
        own.check(result)
    assert_certified(fitted, A.astype(float), b, delta, 2)
    alone = list(map(solve, problems))
    assert machine.margin == pytest.approx(alone[-1].margin, rel=1e-3)
    assert machine.passes < 0.5 * sum(result.passes for result in alone)


def test_problems_that_need_different_methods():
    nuclear = Lasso(SMALL, SMALL[:, 0], 5.0, norm=mpdist.Nuclear((5, 8)))
    problems = [Lasso(SMALL, SMALL[:, 1], 5.0), nuclear, Lasso(SMALL, SMALL[:, 2], 9.0)]
    for problem, result in zip(problems, solve_many(problems), strict=True):
        assert (result.method, result.objective) == (
            solve(problem).method,
            pytest.approx(solve(problem).objective, rel=1e-4),
        )


def test_paths_take_turns_where_their_columns_do_not_fit_together():
    models, problems = lassos(matrix("float32", 400, 3000), 6)
    room = 2 * max(np.count_nonzero(solve(problem).x) for problem in problems)
    method = mpdist.WorkingSet(max_columns=room)
    for own, result in zip(models, solve_many(problems, method=method), strict=True):
        own.check(result)
        assert "carried on" not in result.reason
    lams = problems[0].lam * np.geomspace(5, 1, 8)
    tight, ample = (
        cross_validate(problems[0], lams, method=own)
        for own in (mpdist.WorkingSet(max_columns=room), "auto")
    )
    np.testing.assert_allclose(tight.errors, ample.errors, rtol=1e-3)


@pytest.mark.parametrize(
    "wrap", [np.asarray, np.ndarray.tolist, scipy.sparse.csr_array, da.from_array, zarr.array]
)
def test_the_matrix_need_not_be_opened_but_must_be_the_same(wrap):
    A, other = wrap(SMALL), wrap(SMALL + np.eye(90, 40))
    assert len(solve_many([Lasso(A, SMALL[:, j], 5.0) for j in range(2)])) == 2
    with pytest.raises(InputError, match="problem 1 is not on the same matrix"):
        solve_many([Lasso(own, SMALL[:, 0], 5.0) for own in (A, other)])


@pytest.mark.parametrize("left_out", [*SWITCHES, "all"])
def test_the_errors_are_those_of_fits_without_each_fold(left_out):
    data = model(SMALL, () if left_out == "all" else set(SWITCHES) - {left_out}, 2, depth=0.1)
    lams, folds = data.lam * np.array([2, 20, 0.5, 5]), np.array(list("cab"))[np.arange(90) % 3]
    found = cross_validate(data.problem(), lams, folds=folds)
    np.testing.assert_allclose(found.errors, expected := refitted(data, lams, folds), rtol=1e-4)
    assert (found.lams.tolist(), found.best_lam) == (
        lams.tolist(),
        lams[expected.mean(axis=0).argmin()],
    )
    for lam, result in [*zip(lams, found.path, strict=True), (found.best_lam, found.result)]:
        data.at(lam).check(result)


@pytest.mark.parametrize("kind", ["operator", "tall", "tall on workers"])
@pytest.mark.parametrize("switches", [(), ("weights", "ridge", "signs", "intercept", "scaled")])
def test_the_same_by_streaming_and_from_gram_matrices(kind, switches, tmp_path, request):
    source = A = SMALL if kind == "operator" else matrix("means", 3000, 12)
    if kind == "operator":
        source = scipy.sparse.linalg.aslinearoperator(A)
    elif kind == "tall on workers":
        stored = zarr.create_array(tmp_path, data=A, chunks=(500, 12))
        source = mpdist.open_matrix(stored, client=request.getfixturevalue("client"))
    data, folds = model(A, switches, 1, depth=0.2), np.arange(len(A)) * 3 // len(A)
    found = cross_validate(
        data.problem(source), lams := data.lam * np.array([8, 2, 1]), folds=folds
    )
    np.testing.assert_allclose(found.errors, refitted(data, lams, folds), rtol=2e-3)
    data.check(found.path[-1])
    assert kind == "operator" or found.result.passes == 2


@pytest.mark.parametrize("switches", [("intercept", "scaled"), ("logistic", "covariates")])
def test_its_own_grid_stops_once_the_error_has_turned(switches):
    data = model(A := matrix("genotypes", 600, 4000), switches, planted=30)
    found, problem = cross_validate(data.problem(A)), data.problem(A)
    np.testing.assert_allclose(
        found.lams, problem.lam_max() * np.geomspace(1, 1e-3, 100)[: len(found.lams)]
    )
    means, best = found.errors.mean(axis=0), found.lams.tolist().index(found.best_lam)
    assert (best + 5 < len(means) < 60, means[-1] > means[best] == means.min()) == (True, True)
    data.at(found.best_lam).check(found.result)
    assert found.result.passes <= 2 * sweep(problem, found.lams)[-1].passes


def test_random_folds_follow_the_seed_and_share_out_a_rare_class():
    problem = Lasso(SMALL, np.arange(90) < 3, 1.0, loss="logistic", intercept=True)
    first, again, other = (
        cross_validate(problem, [1e3, 1], folds=3, seed=seed).errors for seed in (0, 0, 1)
    )
    assert (np.array_equal(first, again), np.array_equal(first, other)) == (True, False)
    np.testing.assert_allclose(first[:, 0], -(np.log(1 / 30) + 29 * np.log(29 / 30)) / 30)


def test_a_covariate_that_separates_within_one_fold_only():
    labels, rare = np.arange(90) % 2, np.arange(90) < 3
    found = cross_validate(
        Lasso(SMALL, labels, 1.0, loss="logistic", covariates=rare), [9, 3], folds=np.arange(90) % 3
    )
    assert (found.result.status, np.isfinite(found.errors).all()) == ("solved", True)


def calls(source):
    data = model(
        matrix("float32", 300, 900), ("intercept", "scaled", "weights"), planted=30, depth=0.1
    )
    problem, lams = data.problem(source), data.lam * np.geomspace(8, 1, 5)
    others = [replace(data, b=np.roll(data.b, k), lam=3 * data.lam).problem(source) for k in (1, 2)]
    return {
        "sweep": (problem, lambda **run: sweep(problem, lams, **run)),
        "many": ([problem, *others], lambda **run: solve_many([problem, *others], **run)),
        "folds": (problem, lambda **run: cross_validate(problem, lams, folds=3, **run)),
    }


def assert_same(got, expected, tolerance=0):
    if isinstance(expected, mpdist.CrossValidation):
        np.testing.assert_allclose(got.errors, expected.errors, rtol=tolerance)
        assert got.best_lam == expected.best_lam
        got, expected = [got.result, *got.path], [expected.result, *expected.path]
    assert {result.status for result in got} == {"solved"}
    np.testing.assert_allclose([r.x for r in got], [r.x for r in expected], rtol=0, atol=tolerance)


@quiet
@pytest.mark.parametrize("name", ["sweep", "many", "folds"])
@pytest.mark.parametrize("steps", [1, 2, 3, 5])
def test_a_stopped_batch_resumes_to_the_same_bits(name, steps, tmp_path):
    np.save(tmp_path / "A.npy", matrix("float32", 300, 900))
    call, seen = calls(tmp_path / "A.npy")[name][1], []
    call(out=tmp_path / "run", callback=lambda now: seen.append(now) or len(seen) == steps)
    assert_same(mpdist.resume(tmp_path / "run"), whole := call())
    assert_same(mpdist.resume(tmp_path / "run"), whole)
    assert_same(call(out=tmp_path / "run", resume=True), whole)


@quiet
@pytest.mark.parametrize("name", ["sweep", "many", "folds"])
@pytest.mark.parametrize("method", ["auto", "fast-gradient"])
def test_a_batch_in_memory_resumes_after_each_limit(name, method, tmp_path):
    problem, call = calls(None)[name]
    whole = call(method=method)
    total = (whole.result if name == "folds" else whole[-1]).passes
    first = call(method=method, out=tmp_path, max_passes=0.4 * total)
    assert (first.result if name == "folds" else first[-1]).status == "limit"
    mpdist.resume(tmp_path, problem=problem, max_passes=0.8 * total)
    assert_same(mpdist.resume(tmp_path, problem=problem, max_passes=1.5 * total), whole, 2e-3)


KILLED = """
import os, signal, sys, numpy as np, mpdist
problem = mpdist.Lasso(sys.argv[1], np.load(sys.argv[2]), 1.0, loss="logistic", intercept=True)
def kill(now):
    if now.stages == 3:
        os.kill(os.getpid(), signal.SIGKILL)
mpdist.cross_validate(problem, out=sys.argv[3], checkpoint_seconds=0, callback=kill)
"""


@pytest.mark.servers
def test_a_killed_cross_validation_resumes_to_the_same_answer(tmp_path):
    np.save(tmp_path / "A.npy", A := matrix("genotypes", 500, 3000))
    np.save(tmp_path / "b.npy", b := model(A, {"logistic"}, planted=20).b)
    paths = [tmp_path / name for name in ("A.npy", "b.npy", "run")]
    assert subprocess.run([sys.executable, "-c", KILLED, *paths]).returncode == -signal.SIGKILL
    seen, whole = [], cross_validate(Lasso(paths[0], b, 1.0, loss="logistic", intercept=True))
    assert_same(resumed := mpdist.resume(paths[2], callback=seen.append), whole)
    assert (seen[0].stages >= 3, resumed.result.passes < whole.result.passes + 2) == (True, True)


@quiet
def test_another_batch_is_not_taken_for_this_one(tmp_path):
    problem = Lasso(SMALL, SMALL[:, 0], 1.0)
    cross_validate(problem, [9, 3], out=tmp_path, callback=lambda now: True)
    for call, name in (
        (lambda **run: cross_validate(problem, [9, 2], **run), "the list of values"),
        (lambda **run: cross_validate(problem, [9, 3], folds=4, **run), "the choice of folds"),
        (lambda **run: sweep(problem, [9, 3], **run), "problem"),
    ):
        with pytest.raises(InputError, match=f"^{name} is not what it was"):
            call(out=tmp_path, resume=True)


def test_the_tables_of_a_run_folder(tmp_path):
    found = cross_validate(
        Lasso(SMALL, SMALL[:, 0] + SMALL[:, 30], 1.0), [50, 5], folds=2, out=tmp_path
    )
    path, errors = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("path.csv", "errors.csv")
    )
    xs = np.zeros((2, 40))
    for row in path:
        xs[int(row["fit"]), int(row["index"])] = float(row["value"])
    np.testing.assert_array_equal(xs, [result.x for result in found.path])
    assert [[float(row[f"fold {k}"]) for row in errors] for k in (0, 1)] == found.errors.tolist()


PLAIN = Lasso(SMALL, SMALL[:, 0], 1.0)
HALVES = np.arange(90) < 45


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: solve_many([]), "at least one problem"),
        (lambda: solve_many(PLAIN), "at least one problem"),
        (lambda: solve_many([PLAIN, 3]), "expected a problem"),
        (
            lambda: solve_many([mpdist.Composite([mpdist.terms.L1()], size=3)]),
            "cannot share passes",
        ),
        (lambda: cross_validate(mpdist.BasisPursuit(SMALL, HALVES)), "needs a Lasso"),
        (lambda: cross_validate(PLAIN, [1, -1]), "above 0"),
        (lambda: cross_validate(PLAIN, 10), "lams must list"),
        (lambda: cross_validate(PLAIN, folds=1), "at least 2"),
        (lambda: cross_validate(PLAIN, folds=91), "91 folds"),
        (lambda: cross_validate(PLAIN, folds=np.ones(90)), "two different labels"),
        (lambda: cross_validate(PLAIN, folds=[0, 1]), "2 entries"),
        (
            lambda: cross_validate(Lasso(SMALL, HALVES, 1, loss="logistic"), folds=HALVES),
            "folds have only one class",
        ),
        (
            lambda: cross_validate(Lasso(SMALL, HALVES, 1, sample_weight=HALVES), folds=HALVES),
            "weight above 0",
        ),
    ],
)
def test_refusals(action, cause):
    with pytest.raises(InputError, match=cause):
        action()
