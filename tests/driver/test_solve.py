import json
import subprocess
import sys

import numba
import numpy as np
import pytest
from truth import FITS, assert_honest, sparse_instance

import mpdist
from mpdist import SMP, BasisPursuit, InputError, NotSolvedWarning, _clock, solve
from mpdist.driver.loop import Budget
from mpdist.errors import LimitError

A, B, DELTA = sparse_instance(40, 80, 2)
PROBLEM = BasisPursuit(A, B, DELTA)


def test_equal_seeds_give_equal_runs():
    first, again, other = (solve(PROBLEM, method=SMP(k=10), seed=s, eps=0.05) for s in (1, 1, 2))
    np.testing.assert_array_equal(first.x, again.x)
    assert (first.calls, first.passes) == (again.calls, again.passes)
    assert not np.array_equal(first.x, other.x)


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("b", [B, 0 * B])
def test_zero_is_returned_at_once_when_it_fits(b, p):
    result = solve(BasisPursuit(A, b, np.linalg.norm(b, p), p))
    assert (result.status, result.passes, result.objective, result.lower_bound) == (
        "solved",
        0,
        0,
        0,
    )
    assert not result.x.any()


@pytest.mark.parametrize("method", ["dmp", SMP(k=5)])
def test_max_passes_is_never_exceeded(method):
    with pytest.warns(NotSolvedWarning, match="max_passes = 12.5"):
        result = solve(PROBLEM, method=method, max_passes=12.5)
    assert result.status == mpdist.Status.LIMIT
    assert 11.5 <= result.passes <= 12.5
    assert result.residual < np.linalg.norm(B)
    assert_honest(result, A, B, DELTA, 2)


def test_max_seconds():
    with pytest.warns(NotSolvedWarning, match="max_seconds"):
        assert solve(PROBLEM, eps=1e-300, max_seconds=1e-3).status == "limit"


def test_compiling_does_not_use_up_max_seconds():
    budget = Budget(None, 0.0)
    numba.njit(lambda x: x + 1)(1)
    compiling = _clock.compiling_seconds() - budget.compiled
    assert 0 < compiling <= budget.elapsed()
    _clock.COMPILING.change(seconds=1000)
    budget.started -= 900
    budget.permit(1)
    budget.started -= 101
    with pytest.raises(LimitError, match="max_seconds"):
        budget.permit(1)


def test_a_run_without_a_budget_ends_and_its_history_stays_short(monkeypatch):
    monkeypatch.setattr("mpdist.driver.loop._MOST_CALLS", 6000)
    with pytest.warns(NotSolvedWarning, match="calls were not enough"):
        result = solve(BasisPursuit(A, B + 0.01), method="dmp", eps=1e-300)
    assert 500 <= len(result.history) <= 1000
    assert result.history[-1].calls == result.calls
    assert_honest(result, A, B + 0.01, 0, 2)


def test_callback_sees_steady_progress():
    seen = []
    result = solve(PROBLEM, method="dmp", callback=seen.append)
    assert (np.diff([record.lower_bound for record in seen]) >= 0).all()
    assert (np.diff([record.residual for record in seen]) <= 0).all()
    assert [r.calls for r in seen] == [r.calls for r in result.history]
    assert result.eps == pytest.approx(0.01 * DELTA)


def ctrl_c():
    raise KeyboardInterrupt


@pytest.mark.parametrize("stop", [lambda: True, ctrl_c])
def test_an_interrupted_run_keeps_its_best_point(stop, tmp_path):
    with pytest.warns(NotSolvedWarning, match="interrupted"):
        result = solve(
            PROBLEM, method="dmp", out=tmp_path, callback=lambda r: r.calls > 20 and stop()
        )
    assert_honest(result, A, B, DELTA, 2)
    np.testing.assert_array_equal(np.load(tmp_path / "x.npy"), result.x)
    assert json.loads((tmp_path / "result.json").read_text())["status"] == "interrupted"


def test_a_finished_run_is_not_overwritten(tmp_path):
    solve(PROBLEM, out=tmp_path / "new" / "run")
    with pytest.raises(InputError, match="finished run"):
        solve(PROBLEM, out=tmp_path / "new" / "run")


def test_an_unwritable_folder_is_found_before_the_work(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(mpdist.StoreError, match="cannot write"):
        solve(PROBLEM, out=tmp_path / "file" / "run", callback=pytest.fail)


@pytest.mark.parametrize("method", ["dmp", SMP(k=1)])
def test_a_nan_that_no_sample_would_hit_is_found(method):
    broken = A.copy()
    broken[17, 5] = np.nan
    with pytest.raises(InputError, match=r"A\[17, 5\] is nan"):
        solve(BasisPursuit(broken, np.eye(40)[0], p="inf"), method=method, callback=pytest.fail)


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (lambda: BasisPursuit(A, B[:-1]), "b has 39 entries, but the matrix has 40 rows"),
        (lambda: BasisPursuit(A, np.r_[B[:-1], np.nan]), r"b\[39\] is nan"),
        (lambda: BasisPursuit(A, B.reshape(20, 2)), "must be a vector"),
        (lambda: BasisPursuit(A, B * 1e200), "rescale"),
        (lambda: BasisPursuit(A, B, -1), "delta"),
        (lambda: BasisPursuit(A, B, np.nan), "delta"),
        (lambda: BasisPursuit(A, B, p=1), "p must be 2 or inf"),
        (lambda: solve(PROBLEM, method="newton"), "unknown method 'newton'; choose from auto"),
        (lambda: solve(PROBLEM, eps=0), "eps"),
        (lambda: solve(PROBLEM, seed=-1), "seed"),
        (lambda: solve(PROBLEM, max_passes=-1), "max_passes"),
        (lambda: solve(PROBLEM, callback=3), "callback"),
        (lambda: solve(A), "ndarray"),
    ],
)
def test_bad_input(action, cause):
    with pytest.raises(InputError, match=cause):
        action()


def test_import_and_help_load_neither_dask_nor_numba():
    code = (
        "import sys, mpdist.cli.app; sys.exit(bool({'dask', 'numba', 'zarr'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_public_name_exists():
    assert all(callable(getattr(mpdist, name)) for name in set(mpdist.__all__) - {"terms"})
