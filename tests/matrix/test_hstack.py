"""A stack of genotypes, a table and a sparse matrix behaves as its dense copy, and keeps its forms."""

import json
import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import zarr
from cohorts import cohort, filled, write_bed
from commands import run
from crowded import assert_lasso, without_dense_methods
from scipy.sparse.linalg import aslinearoperator

import mpdist
from mpdist import GroupL2, InputError, Lasso, StoreError, StoreWarning, hstack, solve
from mpdist.matrix.held.blocks import Penalty
from mpdist.matrix.held.columns import QuadraticModel
from mpdist.matrix.held.on_driver import OnDriver
from mpdist.matrix.held.on_workers import OnWorkers
from mpdist.matrix.operator import Operator
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.runs import addresses
from mpdist.sources.cache import BlockCache

pytestmark = pytest.mark.filterwarnings("ignore:.*calls .*are missing")

M, WIDTHS = 203, (150, 12, 90)
N = sum(WIDTHS)
#: Threes of neighbours, shifted so that a group lies across each border; and groups across all blocks.
NEIGHBOURS, SCATTERED = (np.arange(N) + 1) // 3, np.arange(N) % 80


def mixed(folder, seed=0, like=None, **bed):
    """The table's rows are shuffled. `like` has the calls whose means fill the missing ones."""
    rng = np.random.default_rng(seed)
    calls, samples = cohort(M, WIDTHS[0], seed, missing=0.02)
    table = pd.DataFrame(rng.normal(3, 2, (M, WIDTHS[1])), samples).add_prefix("t")
    sparse = scipy.sparse.random_array((M, WIDTHS[2]), density=0.1, rng=rng, format="csr") * 4
    dense = np.hstack([filled(calls, like), table, sparse.toarray()])
    x = np.zeros(N)
    x[[3, 70, 149, 150, 161, 162, 200]] = 1, -1, 1, 0.5, -0.5, 2, -2
    path = write_bed(folder / f"cohort{seed}.bed", calls, samples, **bed)
    blocks = [path, table.sample(frac=1, random_state=seed), sparse]
    b = dense @ x + rng.standard_normal(M)
    return SimpleNamespace(blocks=blocks, dense=dense, b=b, calls=calls, samples=samples)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    found = mixed(folder := tmp_path_factory.mktemp("stack"))
    found.blocks[1].rename_axis("id").to_parquet(folder / "table.parquet")
    mpdist.ingest(found.blocks[2], folder / "sparse.zarr", form="sparse")
    found.files = [found.blocks[0], str(folder / "table.parquet"), str(folder / "sparse.zarr")]
    return found


def block_of(kind, rng, m, path):
    """A block of this kind, and its dense copy."""
    n = int(rng.integers(1, 40))
    dense = rng.standard_normal((m, n))
    if kind == "bed":
        calls, _ = cohort(m, n, int(rng.integers(99)), missing=0.05)
        return write_bed(f"{path}.bed", calls, [f"s{i}" for i in range(m)]), filled(calls)
    if kind == "spec":
        spec = f"rademacher:{m}x{n}?scale=0.5"
        return spec, mpdist.open_matrix(spec).rows(range(m))
    if kind == "zarr":
        return zarr.create_array(f"{path}.zarr", data=dense, chunks=(16, 8)), dense
    if kind == "int8":
        return (own := np.asfortranarray(rng.integers(-3, 4, (m, n)), "i1")), own
    if kind == "float32":
        return (own := dense.astype("f4")), own
    dense *= rng.random((m, n)) < 0.2
    if kind in ("csr", "csc"):
        return scipy.sparse.coo_array(dense).asformat(kind), dense
    layout = "rows" if kind == "sparse rows" else "both"
    mpdist.ingest(dense, f"{path}.zarr", form=kind.split()[0], layout=layout)
    return f"{path}.zarr", dense


KINDS = "bed", "spec", "zarr", "int8", "float32", "csr", "csc", "dense", "sparse", "sparse rows"


def random_stack(seed, folder):
    """Seeds take the kinds in turn, and each has two blocks of one kind."""
    rng = np.random.default_rng(seed)
    m, kinds = int(rng.integers(40, 90)), [KINDS[seed % len(KINDS)]] * 2 + [*rng.choice(KINDS, 2)]
    each = [block_of(kind, rng, m, folder / str(k)) for k, kind in enumerate(kinds)]
    blocks, copies = zip(*(each[k] for k in rng.permutation(4)), strict=True)
    return hstack(blocks), np.hstack(copies).astype(float), rng


@pytest.mark.parametrize("seed", range(10))
def test_products_lines_and_moments(seed, tmp_path, monkeypatch):
    monkeypatch.setattr("mpdist.execution.threads.thread_count", lambda: (1, 3, 7)[seed % 3])
    monkeypatch.setattr("mpdist.execution.pass_plan.SMALL_JOB", 64)
    whole, copy, rng = random_stack(seed, tmp_path)
    picked = rng.integers(0, len(copy), 50)
    for A, dense in (whole, copy), (whole, copy), (whole[picked], copy[picked]):
        (m, n), operator = dense.shape, Operator(A)
        x, y, weights = rng.standard_normal(n), rng.standard_normal(m), rng.random(m)
        rows, columns = rng.choice(m, 9), rng.choice(n, 9)
        assert np.allclose(A.matvec(x), dense @ x)
        assert np.allclose(A.rmatvec(y), y @ dense)
        assert np.allclose(A.rows(rows), dense[rows])
        assert np.allclose(A.columns(columns), dense[:, columns])
        x, y = x * np.isin(range(n), columns), y * np.isin(range(m), rows)
        from_lines = operator.combine(*map(thin, (x, y)))
        assert np.allclose(np.hstack(from_lines), np.append(dense @ x, y @ dense))
        plain, weighted = operator.survey(np.zeros((0, m)), [None, weights])
        assert np.allclose(
            plain[1:], [f(dense, axis=0) for f in (np.mean, squares, np.min, np.max)]
        )
        assert np.allclose(weighted.mean, np.average(dense, 0, weights))


def thin(vector):
    return mpdist._samples.Sparse(used := np.flatnonzero(vector), vector[None, used])


def squares(dense, axis):
    return len(dense) * dense.var(axis)


def placement_of(A, labels, centred=False):
    return OnDriver.of(Unwrapped(Operator(A)), labels, centred)


@pytest.mark.parametrize("seed", range(10))
def test_held_columns_and_their_sweeps(seed, tmp_path):
    A, dense, rng = random_stack(seed, tmp_path)
    (m, n), intercept = dense.shape, bool(seed % 2)
    labels = rng.integers(0, n // 2, n) if seed % 3 else np.arange(n)
    placed = placement_of(A, labels, intercept)
    placed.add(np.flatnonzero(labels % 3 == 0))
    placed.keep(np.flatnonzero(labels[placed.indices] % 2 == 0))
    placed.add(np.flatnonzero(labels % 3 == 1))
    scales = rng.uniform(0.5, 2, len(placed.indices))
    columns, labels = placed.columns.rescaled(scales), labels[placed.indices]
    B = (dense - intercept * dense.mean(axis=0))[:, placed.indices] * scales
    x, y, weights = rng.standard_normal(len(scales)), rng.standard_normal((2, m)), rng.random(m)
    assert np.allclose(columns.lines(), B.T)
    assert np.allclose(columns.times(x), B @ x)
    assert np.allclose(columns.adjoints(y), y @ B)

    # Sweeps reach the minimum of the model, as its optimality conditions show.
    B -= intercept * np.average(B, 0, weights)
    slopes, ridge = (weights * y[0]) @ B, rng.uniform(1, 2, len(x))
    model = columns.model(
        QuadraticModel(labels, weights, intercept, False, np.zeros((0, len(x))), ridge)
    )
    x, image, lam = 0 * x, np.zeros(m), 0.3 * np.abs(slopes).max()
    for turn in range(150):
        x, image, _ = model.sweep(slopes, Penalty(lam, False), x, image, turn % 2 or None)
    assert np.allclose(image, B @ x, atol=1e-4)
    pulls, sizes = slopes - (weights * (B @ x)) @ B - ridge * x, np.sqrt(np.bincount(labels, x**2))
    used = sizes[labels] > 0
    assert np.allclose(pulls[used], lam * x[used] / sizes[labels][used], atol=1e-3 * lam)
    assert np.sqrt(np.bincount(labels, pulls**2)).max() <= 1.001 * lam


@pytest.mark.parametrize("stored", [False, True])
def test_held_columns_take_the_bytes_of_their_forms(data, stored, monkeypatch):
    counts = np.random.default_rng(0).integers(1, 9, (M, 5)).astype(float)
    placed = placement_of(
        hstack([*(data.files if stored else data.blocks), counts]), np.arange(N + 5)
    )
    placed.add(np.arange(N + 5))
    genotypes, table, sparse, whole = (part.entries for part in placed.columns.parts)
    assert genotypes.nbytes <= WIDTHS[0] * (M // 4 + 16)
    assert (table.nbytes, whole.nbytes) == (8 * M * WIDTHS[1], 5 * M)
    assert sparse.data.nbytes == 8 * data.blocks[2].nnz

    # No sweep unpacks them either, not even one on groups that span the blocks.
    for part in placed.columns.parts:
        monkeypatch.setattr(type(part), "stored", None)
    for labels in np.arange(N + 5), np.arange(N + 5) // 7:
        model = placed.columns.model(
            QuadraticModel(labels, None, False, False, np.zeros((0, N + 5)))
        )
        model.sweep(np.ones(N + 5), Penalty(0.1, False), np.zeros(N + 5), np.zeros(M), None)


def test_a_block_may_outgrow_its_share_of_the_room(data, monkeypatch):
    monkeypatch.setattr(OnDriver, "capacity", staticmethod(lambda matrix: 4))
    placed = placement_of(hstack(data.blocks), np.arange(N))
    placed.add(np.array([0, 1, 2, 150]))
    placed.add(np.array([3, 4, 5, 151, 152, 153, 154]))
    assert np.allclose(placed.columns.lines(), data.dense[:, placed.indices].T)


def assert_same(ours, theirs):
    assert ours.status == theirs.status == "solved"
    assert abs(ours.objective - theirs.objective) <= ours.eps + theirs.eps


WEIGHTS = np.random.default_rng(1).uniform(0, 2, M)
LASSOS = {
    "plain": {"intercept": False},
    "standardized": {"intercept": True, "standardize": True},
    "weights": {"intercept": True, "standardize": True, "sample_weight": WEIGHTS},
    "elastic net": {"intercept": True, "l1_ratio": 0.5, "nonnegative": True},
    "covariates": {"intercept": True, "covariates": WEIGHTS[:, None]},
    "groups": {"intercept": True, "norm": GroupL2(NEIGHBOURS), "sample_weight": WEIGHTS},
    "scattered groups": {"intercept": False, "norm": GroupL2(SCATTERED)},
    "logistic": {"intercept": True, "standardize": True, "loss": "logistic"},
    "logistic groups": {"intercept": True, "loss": "logistic", "norm": GroupL2(NEIGHBOURS)},
}


@pytest.mark.parametrize("name", LASSOS)
@pytest.mark.parametrize("stored", [False, True])
def test_a_lasso_has_the_answer_of_the_dense_copy(data, name, stored, monkeypatch):
    b = data.b > np.median(data.b) if "logistic" in name else data.b
    lam = 6.0 if "logistic" in name else 30.0
    theirs = solve(Lasso(data.dense, b, lam, **LASSOS[name]), eps=1e-6)
    if stored:
        without_dense_methods(monkeypatch)
    A = hstack(data.files if stored else data.blocks)
    ours = solve(Lasso(A, b, lam, **LASSOS[name]), eps=1e-6, method=mpdist.WorkingSet())
    assert_same(ours, theirs)
    assert "carried on" not in ours.reason
    assert np.allclose(ours.x, theirs.x, atol=2e-3)


def test_paths_and_cross_validation(data):
    lassos = [Lasso(A, data.b, 1.0, standardize=True) for A in (hstack(data.files), data.dense)]
    for pair in zip(*(mpdist.sweep(own, [90.0, 40.0, 15.0]) for own in lassos), strict=True):
        assert_same(*pair)
    ours, theirs = (mpdist.cross_validate(own, [90.0, 40.0, 15.0], folds=3) for own in lassos)
    assert ours.best_lam == theirs.best_lam
    assert np.allclose(ours.errors, theirs.errors, rtol=1e-2)


def test_a_tall_stack():
    rng = np.random.default_rng(0)
    blocks = rng.normal(5, 1, (3000, 6)), scipy.sparse.random_array((3000, 9), density=0.2, rng=rng)
    dense = np.hstack([blocks[0], blocks[1].toarray()])
    b, options = dense @ rng.standard_normal(15), {"intercept": True, "standardize": True}
    assert_lasso(solve(Lasso(hstack(blocks), b, 50.0, **options)), dense, b, 50.0, **options)


OTHERS = {
    "pursuit": (lambda A, b: mpdist.BasisPursuit(A, b, 20.0), "auto"),
    "pursuit, streamed": (lambda A, b: mpdist.BasisPursuit(A, b, 30.0), mpdist.PDHG()),
    "pursuit, sampled": (lambda A, b: mpdist.BasisPursuit(A, b, 5.0, p="inf"), mpdist.SMP()),
    "dantzig": (lambda A, b: mpdist.Dantzig(A, b, 100.0), "auto"),
    "svm": (lambda A, b: mpdist.L1SVM(A, b > np.median(b), radius=1.0), "auto"),
    "gradient": (lambda A, b: Lasso(A, b, 100.0), mpdist.FastGradient()),
    "newton": (lambda A, b: Lasso(A, b, 100.0), mpdist.SSNAL()),
    "game": (lambda A, b: mpdist.MatrixGame(A), mpdist.DMP()),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_problems_and_methods(data, name):
    problem, method = OTHERS[name]
    eps = 0.3 if "pursuit" in name else 0.05
    ours = solve(problem(hstack(data.files), data.b), method=method, eps=eps)
    theirs = solve(problem(data.dense, data.b), eps=eps)
    assert ours.status == "solved"
    assert abs(ours.objective - theirs.objective) <= 2 * eps


def test_complex_blocks_and_operators(data):
    rng = np.random.default_rng(0)
    waves, table = np.exp(2j * np.pi * rng.random((M, 20))), data.dense[:, 150:162]
    dense = np.hstack([table, waves, data.dense[:, 162:]])
    b = dense[:, [0, 15, 40]] @ [1, 2j, -1]
    A = hstack([table, waves, data.blocks[2]])
    assert_same(*(solve(mpdist.BasisPursuit(own, b, 0.1)) for own in (A, dense)))
    A = hstack([data.blocks[0], aslinearoperator(data.dense[:, 150:])])
    assert_same(*(solve(Lasso(own, data.b, 100.0)) for own in (A, data.dense)))


def test_rows_are_matched_by_name(data):
    bed, table, sparse = data.blocks
    with pytest.warns(UserWarning, match="several blocks"):
        A = hstack([sparse, bed, hstack([table, table[::-1]])])
    assert A.row_names == data.samples
    assert [A.column_names[j] for j in (1, 90, 240)] == ["block0[1]", "rs0", "t0"]
    assert np.allclose(A.columns([0, 90, 240, 252]), data.dense[:, [162, 0, 150, 150]])
    assert hstack([table, bed]).row_names == list(table.index)

    # Rows that are only numbered go by position, and do not keep the others from being matched.
    numbered = pd.DataFrame({"z": data.b}, range(1, M + 1))
    assert np.allclose(hstack([numbered, bed, table]).columns([151]), data.dense[:, [150]])
    assert hstack([A]) is A


def test_bad_input(data):
    bed, table, _ = data.blocks
    for blocks, message in [
        ([], "at least one"),
        (bed, "a list of matrices"),
        ([bed, np.ones((5, 2))], "block 1 has 5 rows, but block 0 has 203"),
        ([bed, table[1:]], "1 names are only in the matrix"),
        ([bed, table.rename(index={table.index[0]: table.index[1]})], "come twice"),
        ([bed, np.ones((M, 2), complex)], "complex"),
    ]:
        with pytest.raises(InputError, match=message):
            hstack(blocks)
    holed = table.copy()
    holed.loc[data.samples[7], "t3"] = np.nan
    with pytest.raises(InputError, match=r"A\[7, 153\] is nan.*'t3'"):
        hstack([bed, holed]).matvec(np.ones(162))


def test_missing_calls_are_counted_for_each_block(data, monkeypatch):
    monkeypatch.setattr("mpdist.sources.formats.plink._SMALL", 0)
    A = hstack([data.blocks[2], data.blocks[0]])
    with pytest.warns(StoreWarning, match=f"{np.isnan(data.calls).sum()} of the {M * 150} calls"):
        A.matvec(np.ones(240))


@pytest.mark.parametrize("form", [None, "sparse"])
def test_ingest(data, form, tmp_path):
    mpdist.ingest(A := hstack(data.blocks), tmp_path / "A.zarr", form=form)
    store = mpdist.open_matrix(tmp_path / "A.zarr")
    assert np.allclose(store.rows(range(M)), data.dense)
    assert (store.row_names, store.column_names) == (A.row_names, A.column_names)
    result = solve(Lasso(A, data.b, 30.0))
    assert np.allclose(result.model.predict(store), result.model.predict(A))


def test_resume(data, tmp_path):
    run, table = tmp_path / "run", tmp_path / "table.csv"
    data.blocks[1].assign(other=1).to_csv(table)
    opened = mpdist.open_matrix(table, drop=["other"], index_column=0)
    A = hstack([hstack([data.files[0], opened]), data.files[2]])
    with pytest.warns(mpdist.NotSolvedWarning):
        solve(Lasso(A, data.b, 30.0), method=mpdist.FastGradient(), max_passes=12, out=run)
    listed = addresses.recorded(json.loads((run / "run.json").read_text()), None)
    assert list(map(str, listed)) == [data.files[0], str(table), data.files[2]]

    text = table.read_text()
    (2 * data.blocks[1]).assign(other=1).to_csv(table)
    with pytest.raises(InputError, match="the matrix is not what it was"):
        mpdist.resume(run, max_passes=1e5)
    table.write_text(text)
    assert_same(mpdist.resume(run, max_passes=1e5), solve(Lasso(data.dense, data.b, 30.0)))


def test_the_addresses_of_blocks_are_vetted(data, tmp_path):
    with pytest.warns(mpdist.NotSolvedWarning):
        solve(Lasso(hstack(data.files), data.b, 30.0), max_passes=1, out=tmp_path)
    record = json.loads((tmp_path / "run.json").read_text())
    record["matrices"][0]["source"]["hstack"][1]["source"] = "s3://elsewhere/table.parquet"
    assert "s3://elsewhere/table.parquet" in map(str, addresses.recorded(record, None))


def test_a_block_in_memory_or_a_view_must_be_given_again(data, tmp_path):
    for k, A in enumerate([hstack(data.blocks), hstack(data.files)[::-1]]):
        lasso = Lasso(A, data.b, 30.0)
        with pytest.warns(mpdist.NotSolvedWarning):
            solve(lasso, max_passes=1, out=tmp_path / str(k))
        with pytest.raises(InputError, match="pass problem="):
            mpdist.resume(tmp_path / str(k), max_passes=100)
        assert mpdist.resume(tmp_path / str(k), problem=lasso, max_passes=100).status == "solved"


def test_a_block_that_has_changed_is_refused(data, tmp_path):
    A = hstack([data.blocks[2], path := write_bed(tmp_path / "a.bed", data.calls, data.samples)])
    write_bed(path, data.calls[:, 1:], data.samples)
    with pytest.raises(StoreError, match=r"a\.bed has changed"):
        solve(Lasso(A, data.b, 30.0))


def test_prediction(data, tmp_path):
    result = solve(Lasso(hstack(data.blocks), data.b, 30.0), out=tmp_path / "run")
    new = mixed(tmp_path, seed=1, like=data.calls, swapped=range(0, 150, 2))
    (bed, table, sparse), truth = new.blocks, new.dense @ result.x + (result.intercept or 0)
    A, in_order = hstack(new.blocks), table.loc[new.samples].iloc[:, ::-1]
    for model in result.model, mpdist.load_model(tmp_path / "run"):
        assert np.allclose(model.predict(A), truth)
        assert np.allclose(model.predict(A[[5, 2]]), truth[[5, 2]])
        assert np.allclose(model.predict(hstack([in_order, bed, sparse])), truth)
    scored = pd.read_csv(tmp_path / "run/variants.score", sep="\t")
    assert list(scored.ID) == [f"rs{j}" for j in np.flatnonzero(result.x[:150])]

    with pytest.warns(UserWarning, match="its mean in the fit"):
        found = model.predict(hstack([bed, table.drop(columns="t0"), sparse]), absent="mean")
    assert np.allclose(found, truth + result.x[150] * (data.dense.mean(0) - new.dense)[:, 150])
    frame = pd.DataFrame(new.dense, columns=A.column_names)
    with pytest.warns(UserWarning, match="does not name its alleles"):
        assert np.allclose(model.predict(frame), truth)
    for blocks, message in [
        ([bed, table.assign(t0=np.nan), sparse], "is nan"),
        ([bed, table, sparse[:, 1:]], "block2 has 90 columns in the fit and 89"),
    ]:
        with pytest.raises(InputError, match=message):
            model.predict(hstack(blocks))
    with pytest.warns(UserWarning, match="several blocks"):
        twice = hstack([bed, table, sparse, table])
    with pytest.raises(InputError, match="several columns are named 't"):
        model.predict(twice)


def test_a_fit_on_one_block_predicts_from_a_stack(data):
    A, table = hstack(data.blocks), data.blocks[1].loc[data.samples]
    for block in data.blocks[0], table:
        model = solve(Lasso(block, data.b, 30.0)).model
        assert np.allclose(model.predict(A), model.predict(block))


@pytest.mark.servers
@pytest.mark.parametrize("groups", [None, NEIGHBOURS])
@pytest.mark.parametrize("stored", [False, True])
def test_a_set_on_the_workers(data, client, stored, groups, monkeypatch):
    first, *others = data.files if stored else data.blocks
    options = {"intercept": True, "standardize": True}
    monkeypatch.setattr(OnDriver, "capacity", staticmethod(lambda matrix: 8))
    without_dense_methods(monkeypatch)
    pinned, release = [], OnWorkers.release

    def counted(placed):
        if len(placed.indices):
            sizes = client.run(lambda: sum(cache.reserved for cache in BlockCache._all))
            pinned.append(sum(sizes.values()) / (8 * M * len(placed.indices)))
        release(placed)

    monkeypatch.setattr(OnWorkers, "release", counted)
    with hstack([mpdist.open_matrix(first, client=client), *others]) as A:
        result = solve(
            Lasso(A, data.b, 20.0, norm=groups if groups is None else GroupL2(groups), **options)
        )
        assert np.allclose(A[::-2].rmatvec(data.b[::2]), data.b[::2] @ data.dense[::-2])
        assert np.allclose(result.model.predict(A), data.dense @ result.x + result.intercept)
    assert_lasso(result, data.dense, data.b, 20.0, groups=groups, **options)
    assert "carried on" not in result.reason
    assert 0 < max(pinned) < 0.4  # Of the bytes that dense columns would take.


@pytest.mark.servers
def test_streaming_and_ingest_on_a_cluster(data, client, tmp_path):
    with mpdist.open_matrix(hstack(data.files), client=client) as A:
        ours = solve(Lasso(A, data.b, 300.0), method=mpdist.FastGradient(), eps=1.0)
        mpdist.ingest(A, tmp_path / "A.zarr")
    assert_same(ours, solve(Lasso(data.dense, data.b, 300.0)))
    assert np.allclose(mpdist.open_matrix(tmp_path / "A.zarr").rows(range(M)), data.dense)
    with (
        warnings.catch_warnings(action="ignore"),
        type(client)(client.scheduler.address, set_as_default=False) as other,
    ):
        blocks = [mpdist.open_matrix(data.files[0], client=own) for own in (client, other)]
        with pytest.raises(InputError, match="different clients"):
            hstack(blocks)


def test_a_name_in_two_blocks_is_not_silent():
    left, right = (pd.DataFrame(np.eye(2), columns=["age", other]) for other in "ab")
    with pytest.warns(UserWarning, match="columns called 'age'; rename"):
        assert mpdist.hstack([left, right]).column_names == ["age", "a", "age", "b"]


def test_a_guessed_libsvm_base_is_not_silent(tmp_path):
    (path := tmp_path / "words.svm").write_text("1 1:2 3:1\n0 2:5\n")
    with pytest.warns(UserWarning, match="block 1 is a libsvm file without the index 0"):
        assert mpdist.hstack([np.eye(2), path]).shape == (2, 5)
    with warnings.catch_warnings(action="error"):
        assert mpdist.hstack([np.eye(2), mpdist.open_matrix(path, libsvm_base=0)]).shape == (2, 6)


def test_the_report_names_the_blocks(tmp_path):
    np.save(tmp_path / "left.npy", np.eye(3))
    A = mpdist.hstack([tmp_path / "left.npy", np.ones((3, 1))])
    mpdist.solve(mpdist.Lasso(A, [1.0, 2, 3], 0.1), out=tmp_path / "run")
    assert run("report", tmp_path / "run").returncode == 0
    page = (tmp_path / "run" / "report.html").read_text()
    assert "left.npy, a matrix without a path (3×4)" in page
