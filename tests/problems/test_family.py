"""Every problem, by every method that fits it, against cvxpy and plain NumPy."""

import itertools
import json

import numpy as np
import pytest
import scipy.sparse
import zarr
from family import BLOCKS, CASES, A, B
from scipy.sparse.linalg import aslinearoperator
from truth import dense

import mpdist
from mpdist import SA, SMP, InputError, NotSolvedWarning, solve
from mpdist._public import arguments, rebuilt
from mpdist.methods.registry import METHODS

GRADIENT = ["fast-gradient", "primal-gradient", "dual-gradient"]


def fitting(name):
    sparse = not any(word in name for word in ("nuclear", "sum", "blocks"))
    dense = ["ssnal"] * (
        not any(word in name for word in ("complex", "svm", "parametric", "subspace"))
    )
    if name.startswith("lasso"):
        return ["working-set"] * sparse + GRADIENT + dense
    sparse &= name.startswith(("pursuit", "dantzig", "svm"))
    return (
        ["working-set"] * sparse
        + ["pdhg"] * (name.startswith("pursuit") and name.endswith("-2"))
        + ["dmp"]
        + ["smp", "sa"] * ("sum" not in name and "dantzig" not in name)
        + dense
    )


def default_eps(problem):
    """Before anything is known of the answer."""
    with pytest.warns(NotSolvedWarning):
        result = solve(problem, callback=lambda _: True)
    # That of a lasso is far smaller for as long as x = 0.
    return 1e-4 * result.objective if isinstance(problem, mpdist.Lasso) else result.eps


def solved(case, method, looser=1, source=None, **options):
    problem = case.problem(case.matrix if source is None else source)
    eps = None if looser == 1 else looser * default_eps(case.problem(case.matrix))
    result = solve(problem, method=method, eps=eps, **options)
    case.verify(result)
    return result


@pytest.mark.parametrize(("name", "method"), [(n, m) for n in CASES for m in fitting(n)])
def test_every_method_that_fits_agrees_with_cvxpy(name, method):
    looser = {"sa": 1000, "smp": 30, "dual-gradient": 10}.get(method, 1)
    result = solved(CASES[name], {"smp": SMP(k=16), "sa": SA(k=16)}.get(method, method), looser)
    assert result.objective == pytest.approx(CASES[name].optimum, abs=10 * result.eps)
    assert "carried on" not in result.reason


@pytest.mark.parametrize("name", CASES)
def test_the_other_methods_are_refused_with_the_list(name):
    for method in METHODS.keys() - fitting(name):
        with pytest.raises(
            InputError, match=f"{method} does not fit .*; use {' or '.join(fitting(name))}$"
        ):
            solve(CASES[name].problem(CASES[name].matrix), method=method)


@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(
            (f"lasso-{n}", mpdist.FastGradient(geometry="power"))
            for n in ("l1", "group", "nuclear", "sum")
        ),
        ("lasso-group", mpdist.PrimalGradient(geometry="power")),
        ("lasso-l1", mpdist.DualGradient(geometry="power")),
        *(
            (n, mpdist.DMP(restart="B25P"))
            for n in ("pursuit-group-blocks", "pursuit-nuclear-2", "pursuit-sum-inf")
        ),
        ("penalized-group-blocks", mpdist.DMP(geometry="power")),
        *(
            (n, mpdist.DMP(geometry="entropy"))
            for n in ("game", "saddle", "parametric", "svm", "subspace")
        ),
    ],
    ids=str,
)
def test_other_geometries(name, method):
    assert solved(CASES[name], method, 50).status == "solved"


@pytest.mark.parametrize("name", ["game", "svm", "subspace", "pursuit-nuclear-inf"])
@pytest.mark.parametrize("kind", [SMP, SA])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"implementation": "basic"},
        {"steps": "offline"},
        {"steps": "offline", "implementation": "basic", "horizon": 300},
    ],
    ids=str,
)
@pytest.mark.sweep
def test_the_papers_forms_of_sa_and_smp(name, kind, options):
    method = kind(
        k=16, restart="C00E" if name != "pursuit-nuclear-inf" else "L100", anchored=False, **options
    )
    assert solved(CASES[name], method, 1500).status == "solved"


@pytest.mark.parametrize("name", CASES)
def test_from_zarr_on_workers_with_a_stop_and_a_resume(name, client, tmp_path):
    case, steps = CASES[name], itertools.count(1)
    zarr.create_array(
        tmp_path / "A", data=case.matrix, chunks=(10, 4 if name == "subspace" else 16)
    )
    whole = solved(case, "auto", 30)
    with (
        mpdist.open_matrix(tmp_path / "A", client=client) as matrix,
        pytest.warns(NotSolvedWarning),
    ):
        solve(
            case.problem(matrix),
            eps=whole.eps,
            out=tmp_path / "run",
            callback=lambda _: next(steps),
        )
    again = case.problem(tmp_path / "A") if "contrast" in name else None
    result = mpdist.resume(tmp_path / "run", client=client, problem=again)
    assert result.status == "solved"
    case.verify(result)
    case.verify(mpdist.resume(tmp_path / "run"))
    assert result.objective == pytest.approx(whole.objective, abs=2 * whole.eps)


@pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
@pytest.mark.parametrize(
    ("name", "method"),
    [
        *(("lasso-standardized", method) for method in ["working-set", *GRADIENT]),
        ("lasso-l1", mpdist.WorkingSet(max_columns=2)),
        ("svm", mpdist.WorkingSet(max_columns=2)),
        ("dantzig", mpdist.WorkingSet(max_columns=2)),
        ("saddle", SMP(k=8)),
        ("game", SA(k=8, implementation="basic")),
        ("subspace", "smp"),
    ],
    ids=str,
)
def test_a_resumed_run_equals_an_uninterrupted_one(name, method, tmp_path):
    case, options = CASES[name], {"method": method, "eps": 0.05}
    whole, problem = solve(case.problem(case.matrix), **options), case.problem(case.matrix)
    solve(problem, out=tmp_path, callback=lambda _: True, **options)
    for _ in range(5):
        mpdist.resume(tmp_path, problem=problem, callback=lambda _: True)
    case.verify(result := mpdist.resume(tmp_path, problem=problem))
    np.testing.assert_array_equal(result.x, whole.x)
    assert result.status == "solved"


def source_of(kind, matrix, folder):
    if kind == "native":
        mpdist.ingest(matrix, folder / "A")
    return {
        "native": folder / "A",
        "sparse": scipy.sparse.csr_array(matrix),
        "operator": aslinearoperator(matrix),
        "formula": mpdist.generated(
            matrix.shape, lambda rows, columns: matrix[np.ix_(rows, columns)]
        ),
        "fortran": np.asfortranarray(matrix),
    }[kind]


@pytest.mark.parametrize("kind", ["native", "sparse", "operator", "formula", "fortran"])
@pytest.mark.parametrize("name", ["dantzig", "lasso-standardized", "game", "svm", "subspace"])
def test_every_kind_of_source(name, kind, tmp_path):
    assert solved(CASES[name], "auto", 100, source_of(kind, CASES[name].matrix, tmp_path)).calls


@pytest.mark.parametrize(
    "name", ["lasso-nuclear", "penalized-l1-2", "saddle", "svm", "subspace", "dantzig"]
)
def test_a_warm_start_saves_work(name):
    method = "fast-gradient" if "lasso" in name else "dmp"
    cold = solved(CASES[name], method)
    assert solved(CASES[name], method, 10, start=cold).calls < solved(CASES[name], method, 10).calls


@pytest.mark.parametrize("name", ["dantzig", "lasso-group", "penalized-l1-2", "game", "svm"])
def test_rescaling_changes_only_the_units(name):
    case = CASES[name]
    problem = case.problem(case.matrix * 1e6)
    for parameter in {"lam", "delta"} & arguments(problem).keys():
        value = getattr(problem, parameter) * 1e6 ** (1 - 2 * ("pen" in name))
        problem = rebuilt(problem, **{parameter: value})
    unit = {"dantzig": 1e-6, "lasso-group": 1, "penalized-l1-2": 1e-6}.get(name, 1e6)
    assert solve(problem).objective / unit == pytest.approx(case.optimum, rel=5e-3)


@pytest.mark.parametrize("method", ["working-set", "fast-gradient"])
def test_a_lasso_path_shares_its_passes(method):
    matrix = dense("gaussian:200x3000")
    b = matrix[:, :12] @ np.arange(1.0, 13) + 5
    problem = mpdist.Lasso(matrix, b, 1.0, intercept=True)
    assert problem.lam_max() == pytest.approx(np.abs((b - b.mean()) @ matrix).max())
    lams = problem.lam_max() * np.geomspace(1, 1 / 20, 100 if method == "working-set" else 5)
    path = mpdist.sweep(problem, lams, method=method)
    for lam, result in zip(lams, path, strict=True):
        value = (
            np.sum((matrix @ result.x + result.intercept - b) ** 2) / 2
            + lam * np.abs(result.x).sum()
        )
        assert np.abs(result.y @ matrix).max() <= lam * (1 + 1e-9)
        assert value - (b @ result.y - result.y @ result.y / 2) <= result.eps * (1 + 1e-6)
    assert not path[0].x.any()
    assert method != "working-set" or path[-1].passes <= 5


def test_constant_columns_and_a_constant_b():
    matrix = np.hstack([A, np.full((len(A), 1), 0.1), np.zeros((len(A), 1))])
    result = solve(mpdist.Lasso(matrix, B, 1e-3, intercept=True, standardize=True))
    assert not result.x[-2:].any()
    flat = solve(mpdist.Lasso(matrix, np.full(len(A), 0.1), 1.0, intercept=True))
    assert (flat.x.any(), flat.intercept) == (False, pytest.approx(0.1))
    assert solve(mpdist.MatrixGame(np.full((3, 4), 2.5))).objective == pytest.approx(2.5)


@pytest.mark.parametrize("method", ["dmp", SMP(k=16)], ids=str)
def test_rank_one_measurements_recover_a_matrix(method):
    rng = np.random.default_rng(0)
    P = rng.standard_normal((90, 2, 8))
    Q = rng.standard_normal((90, 2, 9))
    X = np.outer(B[:8], B[:9])
    formed, source = np.einsum("mki,mkj->mij", P, Q).reshape(90, 72), mpdist.rank_one(P, Q)
    np.testing.assert_allclose(dense(source), formed)
    np.testing.assert_allclose(mpdist.open_matrix(source).columns([5, 70]), formed[:, [5, 70]])
    problem = mpdist.BasisPursuit(
        source, formed @ X.ravel(), 0, "inf", norm=mpdist.Nuclear(X.shape)
    )
    result = solve(problem, method=method, eps=0.1)
    assert np.abs(formed @ result.x - problem.b).max() == pytest.approx(result.residual)
    np.testing.assert_allclose(result.x, X.ravel(), atol=0.1)
    assert method == "dmp" or result.passes < 0.7 * result.calls


def test_a_parametric_problem_with_no_feasible_rho_or_no_first_bound():
    X, Y = mpdist.Simplex(40), mpdist.Simplex(24)
    with pytest.warns(NotSolvedWarning, match="infeasible"):
        solve(mpdist.ParametricSaddle(A, X, Y, constant=5, constant_rho=1))
    with pytest.raises(InputError, match="give rho_max"):
        solve(mpdist.ParametricSaddle(A, X, Y, constant=-5))
    assert solve(mpdist.ParametricSaddle(A, X, Y, constant=-5, rho_max=7)).objective == 7


def test_the_reference_optima_of_real_data(public_data):
    cases = json.loads((public_data / "reference.json").read_text())
    cases = [case for case in cases if case["problem"] != "BasisPursuit"]
    assert len(cases) == 8
    for case in cases:
        if case["data"] == "heart_scale":
            problem = mpdist.L1SVM(public_data / "heart_scale")
        else:
            with np.load(public_data / case["data"]) as data:
                X, y = data["X"].astype(float), data["y"].astype(float)
            centred = X - X.mean(axis=0)
            unit = (
                centred / np.linalg.norm(centred, axis=0),
                y - y.mean(),
                case.get("lam", case.get("delta")),
            )
            problem = (
                mpdist.L1SVM(X, y)
                if case["problem"] == "L1SVM"
                else getattr(mpdist, case["problem"])(*unit)
            )
        result = solve(problem, eps=1e-2 * default_eps(problem))
        assert result.objective == pytest.approx(case["optimum"], rel=1e-4), case
        assert result.passes < 30, case


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: mpdist.Lasso(A, B, 0), "lam"),
        (lambda: mpdist.Lasso(A * 1j, B, 1), "A must be real"),
        (lambda: mpdist.Lasso(A, B, 1, norm=mpdist.Nuclear((5, 8)), standardize=True), "rank"),
        (lambda: mpdist.Lasso(A, B, 1, norm=mpdist.Nuclear((5, 9))), "40 columns"),
        (lambda: mpdist.Lasso(A, B, 1, norm=mpdist.GroupL2([1, 2])), "groups has 2 entries"),
        (lambda: mpdist.GroupL2([1.0, np.nan]), "without NaN"),
        (lambda: mpdist.GroupL2(["a", "b", "a"], [1]), "1 weights for 2 groups"),
        (lambda: mpdist.BasisPursuit(A, B, blocks=BLOCKS), "needs p = inf"),
        (lambda: mpdist.Dantzig(A, B, 1, contrast=A[1:]), "contrast has 23 rows"),
        (lambda: solve(mpdist.Dantzig(A, B, 1), max_passes=0.5), "first look"),
        (lambda: mpdist.L1SVM(A, np.ones(24)), "two kinds, but there are 1"),
        (lambda: mpdist.L1SVM(A), "labels are needed"),
        (lambda: solve(mpdist.L1SVM(A * np.nan, B > 0)), r"A\[0, 0\] is nan"),
        (lambda: mpdist.LowDimApprox(A, 41), "only 40 entries"),
        (lambda: solve(mpdist.LowDimApprox(A, 2)), "row 0 of V has the length"),
        (lambda: mpdist.BilinearSaddle(A, mpdist.Simplex(4), mpdist.Ball(24)), "X has 4 entries"),
        (lambda: mpdist.Ball(3, p=3), "1 or 2"),
        (lambda: solve(mpdist.MatrixGame(A), method=mpdist.DMP(geometry="power")), "for balls"),
        (lambda: mpdist.sweep(mpdist.MatrixGame(A), [1]), "no parameter"),
        (lambda: SA(horizon=5), "offline"),
        (lambda: mpdist.rank_one(A, A[1:]), "must have the shapes"),
    ],
)
def test_bad_input(action, cause):
    with pytest.raises(InputError, match=cause):
        action()
