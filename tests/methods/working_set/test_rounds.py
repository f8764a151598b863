import json

import crowded
import numpy as np
import pytest
import scipy.sparse as sp
import seeded_paths
import zarr
from commands import run
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog, nnls
from scipy.sparse.linalg import aslinearoperator
from truth import FITS, assert_certified, dense, optimum, sparse_instance

import mpdist
from mpdist import L1, BasisPursuit, InputError, NotSolvedWarning, WorkingSet, open_matrix, solve
from mpdist.driver.loop import Budget
from mpdist.experiments.instances import DELTA, EPS, planted
from mpdist.methods.working_set.subproblems import restricted
from mpdist.sources.cache import BlockCache


def assert_exact(A, b, delta, p, value=None, **options):
    """Solved to a tight eps by the small problems alone, at the outside solver's optimum."""
    eps = 1e-7 * np.linalg.norm(b, p)
    result = solve(BasisPursuit(A, b, delta, p, **options), method="working-set", eps=eps)
    A = A.astype(np.result_type(A, float))
    assert "dmp" not in result.reason
    assert_certified(result, A, b, delta, p, **options)
    assert result.objective == pytest.approx(value or optimum(A, b, delta, p, **options), rel=1e-4)
    return result


@settings(max_examples=150)
@given(
    seed=st.integers(0, 10**6),
    m=st.integers(1, 40),
    n=st.integers(1, 90),
    nonzeros=st.integers(1, 40),
    p=st.sampled_from(FITS),
    noise=st.sampled_from([0, 1e-3, 0.3]),
    kind=st.sampled_from(["plain", "weights", "nonnegative", "complex", "complex b", "correlated"]),
)
def test_random_problems(seed, m, n, nonzeros, p, noise, kind):
    rng = np.random.default_rng(seed)
    A, x, options = rng.standard_normal((m, n)), rng.standard_normal(n), {}
    x[nonzeros:] = 0
    if kind == "weights":
        options["norm"] = L1(10 ** rng.uniform(-1, 1, n))
    elif kind == "nonnegative":
        x, options["nonnegative"] = np.abs(x), True
    elif kind == "complex":
        A = A + 1j * rng.standard_normal((m, n))
    elif kind == "complex b":
        x = x * np.exp(1j * rng.random(n))
    elif kind == "correlated":
        A = A[:, :1] + 0.01 * A.cumsum(axis=1)
    delta, error = noise * np.linalg.norm(A @ x, p), rng.standard_normal(m)
    assert_exact(A, A @ x + 0.8 * delta * error / np.linalg.norm(error, p), delta, p, **options)


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize(("of_a", "of_b"), [(1e8, 1), (1e-8, 1), (1, 1e8), (1, 1e-8)])
def test_scaling(p, of_a, of_b):
    A, b, delta = sparse_instance(30, 90, p)
    assert_exact(of_a * A, of_b * b, of_b * delta, p, optimum(A, b, delta, p) * of_b / of_a)


def with_zeros(A):
    return A * (np.arange(90) % 3 > 0) * (np.arange(30) % 4 > 0)[:, None]


AWKWARD = {
    "six decades": lambda A: A * np.logspace(-3, 3, 90),
    "zero lines": with_zeros,
    "duplicates": lambda A: np.hstack([A[:, :30], A[:, :30], -A[:, :30]]),
    "one row": lambda A: A[:1],
    "one column": lambda A: A[:, :1],
    "one entry": lambda A: A[:1, :1],
    "integer": lambda A: (3 * A).astype(int),
    "boolean": lambda A: A > 0,
    "float32": lambda A: A.astype("f4"),
    "low rank": lambda A: A[:, :5] @ A[:5],
    "square": lambda A: A[:, :30],
}


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("noise", [0, 0.05])
@pytest.mark.parametrize("nonzeros", [3, 90])
@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_matrices(kind, nonzeros, noise, p):
    rng = np.random.default_rng(1)
    A = AWKWARD[kind](rng.standard_normal((30, 90)))
    b = A[:, :nonzeros] @ rng.standard_normal(min(nonzeros, A.shape[1]))
    size = np.linalg.norm(b, p)
    assert_exact(A, b, noise * size, p, size * optimum(A.astype(float), b / size, noise, p))


def test_rows_are_generated_for_a_tall_uniform_fit():
    A, b, delta = sparse_instance(3000, 60, np.inf)
    result = assert_exact(A, b, delta, np.inf)
    assert np.count_nonzero(result.y) < 1500


def test_the_solution_has_exact_zeros():
    A, b, delta = sparse_instance(200, 400, 2)
    assert np.count_nonzero(solve(BasisPursuit(A, b, 2 * delta)).x) == 4


@pytest.mark.parametrize("case", range(9))
def test_real_data(public_data, case):
    cases = json.loads((public_data / "reference.json").read_text())
    case = [c for c in cases if c["problem"] == "BasisPursuit"][case]
    with np.load(public_data / case["data"]) as data:
        A, b = data["X"] - data["X"].mean(axis=0), data["y"] - data["y"].mean()
    assert_exact(A / np.linalg.norm(A, axis=0), b, case["delta"], float(case["p"]), case["optimum"])


def least_misfit(A, b, p, nonnegative):
    if p == 2:
        x = nnls(A, b)[0] if nonnegative else np.linalg.lstsq(A, b)[0]
        return np.linalg.norm(A @ x - b)
    ones, bounds = np.ones((len(b), 1)), (0 if nonnegative else None, None)
    rows = np.block([[A, -ones], [-A, -ones]])
    return linprog(np.eye(A.shape[1] + 1)[-1], rows, np.r_[b, -b], bounds=bounds).fun


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("nonnegative", [False, True])
@pytest.mark.parametrize("share", [0, 0.5, 0.99])
@pytest.mark.parametrize("shape", [(30, 8), (1500, 50), (100, 70)])
def test_an_infeasible_problem_gets_a_witness_and_the_least_delta(shape, share, nonnegative, p):
    rng = np.random.default_rng(0)
    A, b = rng.standard_normal(shape), rng.standard_normal(shape[0])
    least = least_misfit(A, b, p, nonnegative)
    with pytest.warns(NotSolvedWarning, match="raise delta to at least"):
        result = solve(BasisPursuit(A, b, share * least, p, nonnegative=nonnegative))
    margin = b @ result.y - share * least * np.linalg.norm(result.y, 2 if p == 2 else 1)
    prices = result.y @ A
    assert (result.status, "dmp" in result.reason) == ("infeasible", False)
    assert (prices if nonnegative else np.abs(prices)).max() < 1e-8 * margin
    assert result.least_delta == pytest.approx(least, rel=1e-3)


def test_a_tall_sparse_file_is_infeasible(public_data):
    done = run("solve", public_data / "well1850.npz", public_data / "well1850.npz", "--json")
    with np.load(public_data / "well1850.npz") as f:
        A = sp.csc_array((f["data"], f["indices"], f["indptr"]), f["shape"]).toarray()
        least = least_misfit(A, f["b"].ravel(), 2, False)
    assert (done.returncode, json.loads(done.stdout)["least_delta"]) == (4, pytest.approx(least))


@pytest.mark.parametrize(("p", "most"), [(2, 4.1), (np.inf, 6)])
@pytest.mark.parametrize("kind", ["generator", "native", "squares", "squares on workers"])
def test_a_handful_of_passes(kind, p, most, tmp_path, request):
    instance = planted((2000, 3000), p, seed=0, nonzeros=12)
    A, source = dense(instance.spec), instance.spec if kind == "generator" else tmp_path
    if kind == "native":
        mpdist.ingest(instance.spec, tmp_path, dtype="f4")
    elif kind != "generator":
        zarr.create_array(tmp_path, data=A.astype("f4"), chunks=(500, 500), compressors=None)
    client = request.getfixturevalue("client") if "workers" in kind else None
    with open_matrix(source, client=client) as matrix:
        result = solve(BasisPursuit(matrix, instance.b, DELTA, p), eps=EPS)
    assert_certified(result, A, instance.b, DELTA, p)
    assert (result.method, "memory holds" in result.reason) == ("working-set", True)
    assert result.passes <= most


def test_passes_count_every_entry_read(monkeypatch):
    monkeypatch.setattr(BlockCache, "offer", lambda *_: None)
    A, b, delta = sparse_instance(256, 700, 2)
    read = []
    source = mpdist.generated(A.shape, lambda i, j: read.append(len(i) * len(j)) or A[np.ix_(i, j)])
    read.clear()
    result = solve(BasisPursuit(source, b, 2 * delta))
    assert result.passes == pytest.approx(sum(read) / A.size)


@pytest.mark.parametrize("p", FITS)
def test_streaming_carries_on_when_the_set_outgrows_its_room(p):
    A, b, delta = sparse_instance(40, 80, p, nonzeros=20)
    problem = BasisPursuit(A, b, delta, p)
    result = solve(problem, method=WorkingSet(max_columns=12), eps=0.01)
    assert f"outgrew 12 columns, so {'pdhg' if p == 2 else 'dmp'} carried on" in result.reason
    assert_certified(result, A, b, delta, p)
    assert (np.diff([record.lower_bound for record in result.history]) >= 0).all()


def test_auto_streams_when_it_must():
    instance = planted((1000, 2000), np.inf, seed=0, nonzeros=3)
    cramped = BasisPursuit(open_matrix(instance.spec, memory="13kB"), instance.b, DELTA, np.inf)
    result = solve(cramped, eps=EPS)
    assert (result.method, "memory holds only 2 columns" in result.reason) == ("dmp", True)
    with pytest.raises(InputError, match="only products"):
        solve(BasisPursuit(aslinearoperator(np.eye(3)), np.ones(3)), method="working-set")


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("method", ["working-set", "dmp", "smp"])
def test_a_warm_start_saves_passes(method, p):
    A, b, _ = sparse_instance(150, 600, p, nonzeros=20)
    earlier = solve(BasisPursuit(A, b, 1.0, p), eps=0.01)
    problem = BasisPursuit(A, b, 0.98, p)
    cold, warm = (solve(problem, method=method, eps=0.01, start=s) for s in (None, earlier))
    assert_certified(warm, A, b, 0.98, p)
    assert warm.passes < 0.8 * cold.passes
    with pytest.raises(InputError, match=r"start\.x has 600 entries"):
        solve(BasisPursuit(A[:, :9], b), start=earlier)


@pytest.mark.parametrize("p", FITS)
def test_a_sweep_shares_its_passes(p):
    A, b, _ = sparse_instance(150, 600, p, nonzeros=10)
    deltas = np.linalg.norm(b, p) * np.array([0.5, 0.02, 2, 0.2, 0.1, 0.05])
    results = mpdist.sweep(BasisPursuit(A, b, p=p), deltas)
    assert not results[2].x.any()
    for delta, result in zip(np.delete(deltas, 2), results[:2] + results[3:], strict=True):
        assert_certified(result, A, b, delta, p)
    alone = [solve(BasisPursuit(A, b, delta, p)).passes for delta in deltas]
    assert results[-1].passes < max(alone) + 2.5 < sum(alone)


def test_stopping_a_sweep_stops_all_of_it():
    A, b, _ = sparse_instance(40, 80, 2)
    with pytest.warns(NotSolvedWarning):
        results = mpdist.sweep(
            BasisPursuit(A, b), [0.1, 0.2], method="dmp", callback=lambda _: True
        )
    assert [(result.status, result.passes) for result in results] == [("interrupted", 1)] * 2


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("method", ["working-set", "dmp", mpdist.SMP(k=10)], ids=str)
@pytest.mark.parametrize("options", [{"nonnegative": True}, {"norm": L1(np.linspace(0.5, 2, 60))}])
def test_weights_and_signs_by_every_method(method, p, options, tmp_path):
    A, b, delta = sparse_instance(20, 60, p)
    zarr.create_array(tmp_path, data=A, chunks=(10, 20))
    result = solve(BasisPursuit(tmp_path, b, delta, p, **options), method=method, eps=1e-3)
    assert_certified(result, A, b, delta, p, **options)
    assert result.objective == pytest.approx(optimum(A, b, delta, p, **options), rel=5e-3)


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("method", ["auto", "dmp"])
@pytest.mark.parametrize(
    "kind", ["array", "real", "sparse", "zarr", "formula", "operator", "workers"]
)
def test_complex_problems_from_every_source(kind, method, p, tmp_path, request):
    rng = np.random.default_rng(0)
    A = (rng.standard_normal((20, 50)) + 1j * rng.standard_normal((20, 50))).astype("c8")
    A = A.real if kind == "real" else A
    b = A[:, [3, 30]] @ [1 + 1j, -2j]
    source = {
        "sparse": lambda: sp.csc_array(A),
        "zarr": lambda: zarr.create_array(tmp_path, data=A, chunks=(10, 25)),
        "formula": lambda: mpdist.generated(A.shape, lambda i, j: A[np.ix_(i, j)]),
        "operator": lambda: aslinearoperator(A),
    }.get(kind, lambda: A)()
    client = request.getfixturevalue("client") if kind == "workers" else None
    with open_matrix(source, client=client) as matrix:
        np.testing.assert_array_equal(matrix.rows([2]), A[[2]])
        result = solve(BasisPursuit(matrix, b, 0.1, p), method=method, eps=1e-3)
    assert_certified(result, A, b, 0.1, p)
    assert result.objective == pytest.approx(optimum(A.astype(complex), b, 0.1, p), rel=1e-3)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda A: solve(BasisPursuit(A, np.ones(3)), method="smp"), "complex"),
        (lambda A: solve(BasisPursuit(A, np.ones(3)), method=mpdist.DMP(restart="C00E")), "euclid"),
        (lambda A: BasisPursuit(A, np.ones(3), nonnegative=True), "complex"),
        (lambda A: mpdist.ingest(A, "never-written"), "real numbers"),
        (lambda A: BasisPursuit(A, np.ones(3), norm=L1([1, 0, 1])), "column 1 .*small weight"),
        (lambda A: L1([1, -1, 1]), r"weights\[1\] is -1"),
        (lambda A: L1([1j]), "real"),
        (lambda A: BasisPursuit(A, np.ones(3), norm=L1([1, 2])), "3 columns"),
        (lambda A: mpdist.sweep(BasisPursuit(A, np.ones(3)), []), "deltas"),
    ],
)
def test_refusals(action, cause):
    with pytest.raises(InputError, match=cause):
        action(1j * np.eye(3))


@pytest.mark.parametrize("eps", [None, 1e-6])
def test_b_is_zero(eps):
    result = solve(BasisPursuit(np.eye(3), np.zeros(3)), eps=eps)
    assert (result.status, result.objective, result.passes) == ("solved", 0, 0)


def test_one_huge_column_does_not_make_a_problem_look_infeasible():
    A, b, _ = sparse_instance(30, 60, 2)
    A[:, 0] *= 1e10
    assert_certified(solve(BasisPursuit(A, b)), A, b, 0, 2)
    with pytest.warns(NotSolvedWarning):
        assert solve(BasisPursuit(A, b), method="dmp", max_passes=1500).status == "limit"


def test_a_hopelessly_ill_conditioned_problem_ends_soon():
    A = np.exp(-(np.subtract.outer(np.arange(40), np.arange(40)) ** 2) / 18)
    b = A[:, 20] + 1e-3 * np.random.default_rng(0).standard_normal(40)
    with pytest.warns(NotSolvedWarning, match="raise delta"):
        assert solve(BasisPursuit(A, b)).calls < 2000


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    n=st.integers(1, 25),
    rank=st.integers(1, 4),
    p=st.sampled_from(FITS),
    nonnegative=st.booleans(),
)
def test_infeasible_problems_of_low_rank(seed, n, rank, p, nonnegative):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((13, rank)) @ rng.standard_normal((rank, n)), rng.standard_normal(13)
    with pytest.warns(NotSolvedWarning):
        result = solve(BasisPursuit(A, b, 0.1, p, nonnegative=nonnegative))
    assert (result.status, "dmp" in result.reason) == ("infeasible", False)


@pytest.fixture
def interior_paths(monkeypatch):
    """The shape of each problem that the interior-point method gets."""
    seen, real = [], restricted._Restricted._path

    def path(small, A, *others):
        seen.append(A.shape)
        return real(small, A, *others)

    monkeypatch.setattr(restricted._Restricted, "_path", path)
    return seen


def test_a_dense_finish_goes_on_from_round_to_round(interior_paths):
    """Begun afresh in each round, and twice for each eps, it takes 60 solves."""
    rng = np.random.default_rng(0)
    A = rng.standard_normal((1500, 4000)) + rng.uniform(10, 100, 4000)
    b, error = crowded.response(A, 39, noise=0.05)
    result = solve(BasisPursuit(A, b, delta := np.abs(error).max(), np.inf))
    assert_certified(result, A, b, delta, np.inf)
    assert len(interior_paths) <= 40


def test_the_time_limit_ends_a_dense_solve(interior_paths, monkeypatch):
    A = crowded.matrix("neighbours", 200, 100)
    b, error = crowded.response(A, 30)
    monkeypatch.setattr(Budget, "elapsed", lambda budget: 1e6 * len(interior_paths))
    with pytest.warns(mpdist.NotSolvedWarning, match="max_seconds"):
        solve(BasisPursuit(A, b, np.abs(error).max(), np.inf), max_seconds=10)
    assert len(interior_paths) == 1


def test_cross_validation_adds_no_columns_for_the_values_that_it_never_reaches():
    """Solving the whole default grid roughly, in each round, takes 9 passes."""
    rng = np.random.default_rng(0)
    A = seeded_paths.genotypes(rng, 1200, 6000).astype("i1")
    clean = A[:, ::60] @ rng.standard_normal(100)
    b = clean + clean.std() * rng.standard_normal(1200)
    found = mpdist.cross_validate(mpdist.Lasso(A, b, 1.0, intercept=True, standardize=True))
    assert found.result.status == "solved"
    assert found.result.passes <= 7
