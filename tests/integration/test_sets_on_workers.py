"""A working set that outgrows the driver lives on the workers, and survives their loss."""

import os
import signal

import dask
import numpy as np
import pytest
import zarr
from crowded import assert_lasso, matrix, response, wide
from processes import cluster
from truth import assert_certified

import mpdist
from mpdist import L1SVM, BasisPursuit, GroupL2, Lasso, solve
from mpdist.matrix.held.on_driver import OnDriver
from mpdist.sources.cache import BlockCache

pytestmark = pytest.mark.servers

SPEC = "gaussian:1000x4000"


@pytest.fixture(autouse=True)
def _cramped_driver(monkeypatch):
    """It has room for 50 columns, and for no dense method."""
    monkeypatch.setattr(OnDriver, "capacity", staticmethod(lambda matrix: 50))
    monkeypatch.setattr("mpdist.methods.working_set.workspace.Workspace.fits", lambda *_: False)


@pytest.fixture(scope="module")
def signal_():
    A = mpdist.open_matrix(SPEC).rows(np.arange(1000))
    b, error = response(A, 120)
    return A, b, np.linalg.norm(error)


def assert_quick(result, passes):
    assert "carried on" not in result.reason
    assert np.count_nonzero(result.x) > 100
    assert result.passes <= passes


def test_basis_pursuit(client, signal_):
    A, b, delta = signal_
    with mpdist.open_matrix(SPEC, client=client) as opened:
        result = solve(BasisPursuit(opened, b, delta))
        assert not any(client.run(lambda: sum(c.reserved for c in BlockCache._all)).values())
    assert_certified(result, A, b, delta, 2)
    assert_quick(result, 10)


@pytest.mark.parametrize(
    ("kind", "groups"), [("genotypes", None), ("means", np.arange(1200) % 400)]
)
def test_a_lasso_from_a_store(kind, groups, client, tmp_path):
    A = matrix(kind, 800, 1200)
    b, options = (
        response(A, 120, noise=0.2)[0],
        {"intercept": kind == "genotypes", "standardize": True},
    )
    mpdist.ingest(A, tmp_path)
    with mpdist.open_matrix(tmp_path, client=client) as opened:
        result = solve(
            Lasso(opened, b, 200.0, norm=None if groups is None else GroupL2(groups), **options)
        )
    assert_lasso(result, A, b, 200.0, groups=groups, **options)
    assert_quick(result, 10)


def test_complex_data_in_chunks(client, tmp_path):
    A = matrix("complex", 800, 1200)
    b, error = response(A, 120)
    zarr.create_array(tmp_path, data=A, chunks=(200, 200))
    with mpdist.open_matrix(tmp_path, client=client) as opened:
        result = solve(BasisPursuit(opened, b, delta := np.linalg.norm(error)), eps=delta / 10)
    assert_certified(result, wide(A), b, delta, 2)
    assert_quick(result, 20)


def test_a_support_vector_machine(client, signal_):
    labels = signal_[1] > 0
    with mpdist.open_matrix(SPEC, client=client) as opened:
        result = solve(L1SVM(opened, labels, radius=1.0))
    assert_quick(result, 12)
    signed = np.where(labels, 1, -1) * result.y
    bound = np.abs(signed @ signal_[0]).max() + np.linalg.norm(signed)
    assert bound - result.margin <= 1.001 * result.eps


def test_a_worker_is_killed_midway(signal_, log):
    A, b, delta = signal_
    with dask.config.set({"mpdist.worker-silence": 2.5}), cluster(3) as own:
        victim = min(own.client.run(os.getpid).values())

        def kill(progress):
            if progress.stages == 3:
                os.kill(victim, signal.SIGKILL)

        with mpdist.open_matrix(SPEC, client=own.client) as opened:
            result = solve(BasisPursuit(opened, b, delta), callback=kill)
    assert "has left" in log.text
    assert_certified(result, A, b, delta, 2)
    assert_quick(result, 10)
