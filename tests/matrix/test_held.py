"""Columns that are held as they are stored."""

import numpy as np
import pytest
import scipy.sparse
import zarr
from hypothesis import given
from hypothesis import strategies as st

import mpdist
from mpdist.execution import team, threads
from mpdist.matrix.held.blocks import Penalty
from mpdist.matrix.held.columns import QuadraticModel
from mpdist.matrix.held.on_driver import OnDriver
from mpdist.matrix.held.on_workers import OnWorkers
from mpdist.matrix.matrix import engine_of
from mpdist.matrix.operator import Operator
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.sources.cache import BlockCache

FORMS = {
    "float64": lambda A: A + 50,
    "float32 by columns": lambda A: np.asfortranarray(A, "f4"),
    "int8": lambda A: np.rint(3 * A).astype("i1"),
    "whole floats": lambda A: np.rint(3 * A).astype("f4"),
    "signs": lambda A: np.sign(A) * 0.3,
    "sparse": lambda A: scipy.sparse.csr_array(A * (A > 0.3)),
}
SEEDS = st.integers(0, 10**6)


def held(source, indices, factors=None, *, centred=False, kind=OnDriver, **options):
    matrix = Unwrapped(Operator(mpdist.open_matrix(source, **options)), factors)
    placed = kind(matrix, np.arange(matrix.inner.shape[1]), centred)
    for batch in np.array_split(indices, 2):
        placed.add(np.sort(batch))
    return placed


def instance(form, seed, m, n, centred):
    rng = np.random.default_rng(seed)
    A, factors = FORMS[form](rng.standard_normal((m, n))), rng.uniform(0.5, 2, n)
    placed = held(A, rng.permutation(n)[: n // 2 + 1], factors, centred=centred)
    whole = (A.toarray() if form == "sparse" else A) * factors
    return rng, placed, whole[:, placed.indices]


@pytest.mark.parametrize("form", FORMS)
@given(seed=SEEDS, m=st.integers(2, 70), n=st.integers(1, 20), centred=st.booleans())
def test_products_are_those_of_the_dense_columns(form, seed, m, n, centred):
    rng, placed, B = instance(form, seed, m, n, centred)
    columns, means = placed.columns, centred * B.mean(axis=0)
    B, x, y = B - means, rng.standard_normal(len(columns)), rng.standard_normal(m)
    found = columns.times(x), columns.adjoint(y), columns.lines(), columns.norms, columns.means
    expected = B @ x, y @ B, B.T, np.linalg.norm(B, axis=0), means
    for got, truth in zip(found, expected, strict=True):
        np.testing.assert_allclose(got, truth, atol=1e-11)
    assert (np.diff(placed.indices) > 0).all()
    assert (columns.norms > 1e-9).all()


@pytest.mark.parametrize("form", ["float64", "int8", "sparse"])
@given(
    seed=SEEDS, width=st.sampled_from([1, 2, 7]), weighted=st.booleans(), intercept=st.booleans()
)
def test_sweeps_reach_the_minimum_of_their_model(form, seed, width, weighted, intercept):
    rng, placed, B = instance(form, seed, 60, 24, intercept or form == "float64")
    count, weights = B.shape[1], rng.uniform(0.1, 1, 60) if weighted else np.ones(60)
    if intercept or form == "float64":
        B = B - np.average(B, axis=0, weights=weights if intercept else None)
    labels, slopes = np.arange(count) // width, 3 * rng.standard_normal(count)
    correction = 0.3 * B[:2] * np.sqrt(weights[:2, None]) if seed % 2 else B[:0]
    model = placed.columns.model(
        QuadraticModel(labels, weights if weighted else None, intercept, False, correction)
    )
    x, image = np.zeros(count), np.zeros(60 + len(correction))
    for sweep in range(100):
        x, image, _ = model.sweep(slopes, Penalty(2.0, False), x, image, sweep)
    np.testing.assert_allclose(image, np.append(B @ x, correction @ x), atol=1e-4)
    pull = slopes - (weights * (B @ x)) @ B + (correction @ x) @ correction
    sizes = np.sqrt(np.bincount(labels, x * x))[labels]
    np.testing.assert_allclose(pull[sizes > 0], 2 * x[sizes > 0] / sizes[sizes > 0], atol=1e-3)
    assert np.sqrt(np.bincount(labels, pull**2)).max() <= 2 + 1e-3


@pytest.mark.parametrize("stalls", [0, 10**9], ids=["breaks up", "stays"])
def test_a_team_gives_the_bits_of_one_thread(stalls, monkeypatch):
    monkeypatch.setattr(threads, "thread_count", lambda: 2)
    rng = np.random.default_rng(0)
    columns = held(rng.standard_normal((4096, 600), "f4"), np.arange(600)).columns
    model = columns.model(QuadraticModel(np.arange(600), None, False, False, np.zeros((0, 600))))
    arguments = rng.standard_normal(600), Penalty(0.5, False), np.zeros(600), np.zeros(4096), None
    reached = []

    def together(work, size, steps, cost):
        def stalled(seat, first):
            seat.board[team._STALLS] = -stalls + team._MOST_STALLS
            return work(seat, first)

        reached.append(done := team._together(stalled, size))
        work(team._ALONE, done)

    monkeypatch.setattr(team, "run", lambda work, *_: work(team._ALONE, 0))
    alone = model.sweep(*arguments)
    monkeypatch.setattr(team, "run", together)
    np.testing.assert_equal(model.sweep(*arguments), alone)
    assert reached == [150 if stalls else 1]
    assert alone.x.any()


def test_a_member_that_fails_does_not_leave_the_others_waiting():
    def work(seat, first):
        if seat.member:
            raise MemoryError
        return int(team.meet(seat, 1))

    with pytest.raises(MemoryError):
        team._together(work, 2)


@pytest.mark.parametrize(
    ("source", "kind"),
    [("rademacher:40x9?scale=0.3", "i1"), ("gaussian:40x9?scale=0.3", "f4"), ("dct:8x9", "f8")],
)
def test_generated_columns_are_held_in_the_narrowest_exact_type(source, kind):
    columns = held(source, np.arange(9)).columns
    assert columns.entries.dtype == kind
    np.testing.assert_allclose(
        columns.lines().T, mpdist.open_matrix(source).columns(range(9)), 1e-15
    )


def test_columns_that_lie_whole_in_memory_are_not_copied():
    A = np.asfortranarray(np.random.default_rng(0).standard_normal((30, 9)))
    placed = held(A, np.arange(9), memory=100)
    assert (np.shares_memory(placed.columns.entries, A), placed.capacity(placed._matrix)) == (
        True,
        9,
    )


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize("odd", [2.0, 0.5, 128.0, -129.0, 1e30])
def test_whole_numbers_are_held_as_int8_until_another_comes(odd, stored, tmp_path):
    A = np.random.default_rng(0).integers(-3, 4, (2000, 12)).astype("f4")
    A[1500, 9] = odd
    columns = held(zarr.create_array(tmp_path, data=A) if stored else A, np.arange(12)).columns
    assert columns.entries.dtype == ("i1" if odd == 2 else "f4")
    np.testing.assert_array_equal(columns.lines().T, A)


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_nan_in_a_held_column_is_named(order):
    A = np.ones((3000, 8), order=order)
    A[2000, 5] = np.nan
    with pytest.raises(mpdist.InputError, match=r"A\[2000, 5\] is nan"):
        held(A, np.arange(8))


def test_held_columns_take_the_place_of_cached_blocks(tmp_path):
    A = np.random.default_rng(0).standard_normal((1000, 300))
    with mpdist.open_matrix(
        zarr.create_array(tmp_path, data=A, chunks=(100, 30)), memory="6MB"
    ) as matrix:
        matrix.matvec(np.ones(300))
        cache, placed = engine_of(matrix)._cache, held(matrix, np.arange(100))
        assert cache.size + cache.reserved <= cache.capacity < cache.size + 2 * cache.reserved
        placed.release()
        assert cache.reserved == 0


@pytest.mark.parametrize("chunks", [(300, 1), (10, 90)], ids=["columns", "rows"])
def test_columns_on_workers_act_like_those_on_the_driver(chunks, client, tmp_path):
    rng = np.random.default_rng(0)
    A, factors = rng.standard_normal((300, 90)).astype("f4") + 3, rng.uniform(1, 2, 90)
    zarr.create_array(tmp_path, data=A, chunks=chunks)
    before = client.run(lambda: sum(cache.reserved for cache in BlockCache._all))
    placed = held(
        tmp_path,
        rng.permutation(90)[:60],
        factors,
        centred=True,
        kind=OnWorkers,
        client=client,
    )
    placed.keep(np.arange(0, 60, 2))
    B, x, y = (
        (A - A.mean(axis=0, dtype=float))[:, placed.indices] * factors[placed.indices],
        rng.random(30),
        rng.random(300),
    )
    meter = placed._matrix.inner.meter
    for lose in False, True:
        entries = meter.entries
        if lose:
            client.run(
                lambda: [cache.unpin(lambda key: True) for cache in BlockCache._all] and None
            )
        np.testing.assert_allclose(placed.columns.times(x), B @ x, atol=1e-11)
        np.testing.assert_allclose(placed.columns.adjoint(y), y @ B, atol=1e-11)
        np.testing.assert_allclose(placed.columns.lines(), B.T, atol=1e-12)
        assert (meter.entries > entries) == lose
    placed.release()
    assert client.run(lambda: sum(cache.reserved for cache in BlockCache._all)) == before
