import gc
import os

import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, LocalCluster
from processes import eventually
from truth import FITS, assert_certified, dense, sparse_instance

import mpdist
from mpdist import SMP, BasisPursuit, solve
from mpdist.execution.dask import direct_calls, worker_state
from mpdist.execution.routing import Router
from mpdist.sources.cache import BlockCache

pytestmark = pytest.mark.servers


def held(client):
    return list(client.run(BlockCache.held).values())


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("method", ["dmp", SMP(k=15)], ids=["dmp", "smp"])
def test_solving_from_zarr_on_worker_processes(client, tmp_path, method, p):
    A, b, delta = sparse_instance(60, 120, p)
    zarr.create_array(tmp_path / "A", data=A, chunks=(20, 30))
    with mpdist.open_matrix(tmp_path / "A", client=client, lines="workers") as matrix:
        result = solve(BasisPursuit(matrix, b, delta, p), method=method, eps=0.05)
    assert_certified(result, A, b, delta, p)


@pytest.mark.parametrize("p", FITS)
def test_sampled_lines_are_computed_on_the_workers(client, p):
    A, b, delta = sparse_instance(60, 120, p)
    driver, allowed = os.getpid(), [True]

    def entries(rows, columns):
        assert allowed or os.getpid() != driver
        return A[np.ix_(rows, columns)]

    source = mpdist.generated(A.shape, entries)
    matrix = mpdist.open_matrix(source, client=client, lines="workers")
    matrix.matvec(np.ones(120))  # The driver checks that the workers see what it sees.
    allowed.clear()
    result = solve(BasisPursuit(matrix, b, delta, p), method=SMP(k=15), eps=0.05)
    assert_certified(result, A, b, delta, p)


def test_where_lines_are_read_does_not_change_the_run(client):
    spec = "gaussian:80x160"
    b = dense(spec)[:, :3].sum(axis=1)
    first, *others = (
        solve(
            BasisPursuit(mpdist.open_matrix(spec, client=client, lines=lines), b, 0.1),
            method=SMP(k=15),
            eps=0.5,
        )
        for lines in ("workers", "driver", "auto")
    )
    for other in others:
        np.testing.assert_array_equal(other.x, first.x)


@pytest.mark.parametrize(("driver", "workers"), [(0.001, 0.02), (0.2, 0.03), (0.03, 0.2)])
def test_the_router_settles_on_the_faster_place(driver, workers):
    router, total = Router(round_trip=0.01), 0.0
    for turn in range(2000):
        remote = router.far()
        seconds = workers if remote else driver
        router.record(remote, seconds + (turn == 0))  # The first call compiles a kernel.
        total += seconds
    assert total < 1.25 * 2000 * min(driver, workers)


@pytest.mark.parametrize("stored", [False, True])
def test_workers_keep_what_their_budget_allows_and_free_it(client, tmp_path, stored):
    gc.collect()
    eventually(lambda: held(client) == [0, 0])
    A = dense("gaussian:400x500")
    source = zarr.create_array(tmp_path / "A", data=A, chunks=(50, 50)) if stored else A
    matrix = mpdist.open_matrix(source, client=client, memory="1MB")
    for release in matrix.close, lambda: None:
        np.testing.assert_allclose(matrix.matvec(np.ones(500)), A.sum(axis=1))
        assert all(1e5 < size <= 1e6 / 3 for size in held(client))
        release()
    del matrix
    gc.collect()
    eventually(lambda: held(client) == [0, 0])


def test_a_worker_that_lost_the_matrix_gets_it_again(client):
    A = dense("gaussian:50x60")
    matrix = mpdist.open_matrix(A, client=client)
    before = matrix.matvec(np.ones(60))
    client.run(lambda: [worker_state.forget(key) for key in list(worker_state._HELD)])
    np.testing.assert_array_equal(matrix.matvec(np.ones(60)), before)


def test_short_requests_skip_the_scheduler_until_that_fails(client, monkeypatch):
    def transitions():
        return client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.transition_counter)

    monkeypatch.setattr(direct_calls, "QUICK", 60)
    A = dense("rademacher:64x64")
    with mpdist.open_matrix("rademacher:64x64", client=client) as matrix:
        for direct in True, False:
            before = transitions()
            for _ in range(30):
                np.testing.assert_array_equal(matrix.matvec(np.ones(64)), A.sum(axis=1))
            assert (transitions() - before < 100) == direct
            client.run(lambda dask_worker: bool(dask_worker.handlers.pop("mpdist_run", None)))


def test_the_scheduler_and_workers_do_not_grow(client, monkeypatch):
    monkeypatch.setattr(direct_calls, "QUICK", 0)

    def census(dask_scheduler):
        s = dask_scheduler
        return max(len(s.tasks), len(s.task_groups), len(s.task_prefixes))

    with mpdist.open_matrix("rademacher:64x64", client=client) as matrix:
        before = client.run_on_scheduler(census)  # It remembers the names of other tests' tasks.
        for _ in range(200):
            matrix.matvec(np.ones(64))
        # The client tells of released tasks in batches.
        eventually(lambda: client.run_on_scheduler(census) < before + 10)
        eventually(lambda: max(client.run(lambda dask_worker: len(dask_worker.data)).values()) < 10)
    eventually(lambda: client.run_on_scheduler(lambda dask_scheduler: not dask_scheduler.tasks))


def test_many_threads_sum_in_a_tree():
    A = dense("rademacher:200x300")
    addresses = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=10, processes=False, **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
        mpdist.open_matrix("rademacher:200x300", client=client) as matrix,
    ):
        np.testing.assert_array_equal(matrix.matvec(np.arange(300)), A @ np.arange(300))
        np.testing.assert_array_equal(matrix.rmatvec(np.arange(200)), np.arange(200) @ A)
        assert "mpdist-sum" in cluster.scheduler.task_prefixes


def test_a_local_cluster_listens_on_loopback_alone(client):
    processes = [psutil.Process(pid) for pid in [os.getpid(), *client.run(os.getpid).values()]]
    sockets = [
        s for process in processes for s in process.net_connections() if s.status == "LISTEN"
    ]
    assert {socket.laddr.ip for socket in sockets} == {"127.0.0.1"}
