"""Sampled rows find the columns of a sparse answer, and one pass proves it."""

import numpy as np
import pytest
import zarr
from crowded import assert_lasso
from truth import FITS, assert_certified

import mpdist
from mpdist import BasisPursuit, Lasso, solve
from mpdist.experiments.instances import DELTA, EPS, planted
from mpdist.methods.working_set.tuning import Screening
from mpdist.sources.cache import BlockCache

SHAPE = 16000, 1500


@pytest.fixture(autouse=True)
def _at_any_size(monkeypatch):
    monkeypatch.setattr(Screening, "LEAST_PASS_COST", 0)


def instance(p=2):
    found = planted(SHAPE, p, seed=0, nonzeros=12)
    return found.spec, mpdist.open_matrix(found.spec).rows(np.arange(SHAPE[0])), found.b


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize(
    ("kind", "most"),
    [
        ("generator", 1.5),
        ("array", 1.5),
        ("native", 1.5),
        ("squares", 2.5),
        ("rows", 2.5),
        ("workers", 2.5),
    ],
)
def test_little_more_than_the_proof_is_read(kind, most, p, tmp_path, request):
    spec, A, b = instance(p)
    source = {"generator": spec, "array": A}.get(kind, tmp_path)
    if kind == "native":
        mpdist.ingest(spec, tmp_path, dtype="f4")
    elif source is tmp_path:
        chunks = (100, 1500) if kind == "rows" else (500, 300)
        zarr.create_array(tmp_path, data=A.astype("f4"), chunks=chunks, compressors=None)
    client = request.getfixturevalue("client") if kind == "workers" else None
    with mpdist.open_matrix(source, client=client) as matrix:
        result = solve(BasisPursuit(matrix, b, DELTA, p), eps=EPS)
    assert_certified(result, A, b, DELTA, p)
    assert 1 <= result.passes <= most


def test_means_and_weights_do_not_hide_the_columns():
    _, A, b = instance()
    A, b = A + np.linspace(1, 5, SHAPE[1]), b + 3
    result = solve(Lasso(A, b, 2e-3, intercept=True, norm=mpdist.L1(np.ones(SHAPE[1]))))
    assert_lasso(result, A, b, 2e-3, intercept=True)
    assert result.passes <= 1.5


@pytest.mark.parametrize("kind", ["sorted", "spiky", "blank", "few rows"])
def test_rows_that_are_not_like_the_others_cost_only_passes(kind):
    _, A, b = instance()
    if kind == "sorted":
        A, b = A[np.argsort(b)], np.sort(b)
    else:
        weights = np.ones(SHAPE[0])
        (
            weights[: 100 if kind == "spiky" else 0],
            weights[100 if kind == "blank" else SHAPE[0] :],
        ) = 300, 0
        A, b = A * weights[:, None], b * weights
    if kind == "few rows":  # A column that matters, and that no sample sees.
        A[:, 77], A[3, 77], b[3] = 0, 1, b[3] + 1
    delta = 0.05 * np.linalg.norm(b)
    result = solve(BasisPursuit(A, b, delta))
    assert_certified(result, A, b, delta, 2)
    assert result.passes < 8


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("row", [0, 1000, 15999])
def test_a_nan_is_found_wherever_it_is(row, p):
    _, A, b = instance(p)
    A[row, 1234] = np.nan
    with pytest.raises(mpdist.InputError, match=rf"A\[{row}, 1234\] is nan"):
        solve(BasisPursuit(A, b, DELTA, p), eps=EPS)


def test_samples_count_as_what_they_read(monkeypatch):
    monkeypatch.setattr(BlockCache, "offer", lambda *_: None)
    (_, A, b), read = instance(), []
    source = mpdist.generated(SHAPE, lambda i, j: read.append(len(i) * len(j)) or A[np.ix_(i, j)])
    read.clear()
    result = solve(BasisPursuit(source, b, DELTA), eps=EPS)
    assert result.passes == pytest.approx(sum(read) / A.size)
    assert result.passes <= 1.5
