"""The measured sizes of rows and columns, and the square root of a Gram matrix."""

import numpy as np
import pytest
import zarr
from hypothesis import given
from hypothesis import strategies as st

import mpdist
from mpdist.matrix import gram, scales
from mpdist.matrix.maps import Dense
from mpdist.matrix.operator import Operator

SEEDS = st.integers(0, 2**32)


@given(seed=SEEDS, mean=st.sampled_from([0, 1000]), decades=st.sampled_from([0, 1, 3]))
def test_the_measured_scales_leave_a_small_condition_number(seed, mean, decades):
    rng = np.random.default_rng(seed)
    A = (rng.standard_normal((200, 30)) + mean) * 10 ** rng.uniform(-decades, decades, 30)
    looks = Dense(A).full_pass(*scales.riders(A.shape))
    assert scales.is_even(*looks) == (not mean and not decades)
    columns, rows, direction = scales.measured(Dense(A).full_pass, np.ones(200), 30)
    scaled, along = A / columns / rows[:, None], np.zeros(30) if direction is None else direction
    metric = np.eye(30) + np.outer(along / columns, along / columns)
    assert np.linalg.cond(scaled @ np.linalg.inv(np.linalg.cholesky(metric).T)) < 10


@pytest.mark.parametrize("where", ["threads", "workers"])
def test_the_square_root_keeps_every_norm_despite_a_large_mean(where, tmp_path, request):
    rng = np.random.default_rng(0)
    A, c = rng.standard_normal((500, 8)) + 1e7, rng.standard_normal(500)
    A[:, 7] = A[:, 0]
    zarr.create_array(tmp_path / "A", data=A, chunks=(64, 3))
    client = request.getfixturevalue("client") if where == "workers" else None
    with mpdist.open_matrix(tmp_path / "A", client=client) as matrix:
        root = gram.SquareRoot(operator := Operator(matrix), c)
        assert operator.passes == 1
        x = rng.standard_normal(8)
        x -= x.mean()
        z = root.matrix @ x + root.vector
        np.testing.assert_allclose(root.expanded(z), A @ x + c, atol=1e-5)
    assert np.linalg.norm(z) == pytest.approx(np.linalg.norm(A @ x + c), rel=1e-7)


def test_probes_that_do_not_fit_together_come_in_turn_and_show_the_same(monkeypatch):
    A, stacks = np.random.default_rng(0).random((201, 31)) * np.geomspace(1, 1e3, 31), []

    def full_pass(x, y):
        stacks.append(len(x) + len(y))
        return x @ A.T, y @ A

    together = scales.measured(full_pass, np.ones(201), 31)
    monkeypatch.setattr(scales, "_FEWEST_BYTES", 0)
    in_turn = scales.measured(full_pass, np.ones(201), 31, memory=50_000)
    assert stacks == [25] * 3 + [6, 6, 6, 6, 5] * 3
    for ours, theirs in zip(in_turn, together, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-12)
