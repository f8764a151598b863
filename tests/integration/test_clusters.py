"""Clusters as they are run: adaptive, shared with other work, and with workers that are fresh."""

import copy
import gc
import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import cloudpickle
import dask
import dask.array as da
import numpy as np
import psutil
import pytest
import zarr
from distributed import Client, Event, LocalCluster, get_client
from processes import cluster, eventually
from truth import assert_certified, dense

import mpdist
from mpdist import SMP, BasisPursuit
from mpdist.execution.dask import internals

pytestmark = pytest.mark.servers

SPEC = "gaussian:60x120"
A = dense(SPEC)
b = A[:, 3] - A[:, 50]


def local(**options):
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    own = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": quiet}
    return LocalCluster(threads_per_worker=1, silence_logs=50, **own, **options)


def test_an_adaptive_cluster_grows_for_a_solve_keeps_its_workers_and_shrinks(log):
    with local(n_workers=0) as made, Client(made, set_as_default=False) as client:
        made.adapt(minimum=0, maximum=2, interval="50ms", wait_count=2)
        matrix = mpdist.open_matrix(SPEC, client=client, lines="workers")
        for method in "working-set", "dmp", SMP(k=15):
            seen, pause = [], threading.Event()

            def idle_once(progress):
                if progress.passes and not seen:
                    seen.append(eventually(lambda: len(own := client.nthreads()) == 2 and own))
                    pause.wait(1.5)
                    seen.append(client.nthreads())

            result = mpdist.solve(
                BasisPursuit(matrix, b, 0.1), method=method, eps=0.5, callback=idle_once
            )
            assert_certified(result, A, b, 0.1, 2)
            assert seen[0] == seen[1]
            eventually(lambda: not made.scheduler.workers and not made.scheduler.tasks)
    assert not [record for record in log.records if record.name == "mpdist"]


def solve_in_a_task(source):
    with mpdist.open_matrix(source, client=get_client()) as matrix:
        return mpdist.solve(BasisPursuit(matrix, b, 0.1), method="dmp", eps=0.5)


def test_solves_inside_tasks_that_fill_the_workers():
    with cluster(2) as made:
        tasks = made.client.map(solve_in_a_task, [SPEC, A, SPEC, A], pure=False)
        for task in tasks:
            assert_certified(task.result(120), A, b, 0.1, 2)


def occupy(name):
    Event(f"{name} begun").set()
    Event(name).wait()


def our_tasks(dask_scheduler):
    """The workers that they wait for."""
    own = (task for key, task in dask_scheduler.tasks.items() if "pass" in key)
    return [task.processing_on.address for task in own if task.processing_on]


@pytest.mark.parametrize("source", [SPEC, A], ids=["formula", "array"])
@pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
def test_waiting_for_threads_that_others_keep_has_a_deadline(source):
    with cluster(1) as made:
        blocker = made.client.submit(occupy, "free")
        Event("free begun", made.client).wait()
        problem = BasisPursuit(mpdist.open_matrix(source, client=made.client), b, 0.1)
        assert "max_seconds" in mpdist.solve(problem, method="dmp", max_seconds=1).message
        with dask.config.set({"mpdist.worker-wait": 2}):
            problem = BasisPursuit(mpdist.open_matrix(source, client=made.client), b, 0.1)
        assert "other tasks have kept" in mpdist.solve(problem, method="dmp").message
        Event("free", made.client).set()
        blocker.result()


def test_that_deadline_still_holds_after_a_worker_is_lost():
    with cluster(1) as made, ThreadPoolExecutor(1) as driver:
        first, blockers = made.workers[0], []

        def keep(address):
            blockers.append(made.client.submit(occupy, address, workers=[address]))
            Event(f"{address} begun", made.client).wait()

        keep(first)
        keep(second := made.add()[0])
        with dask.config.set({"mpdist.worker-wait": 4}):
            matrix = mpdist.open_matrix("gaussian:1x1", client=made.client)
        product = driver.submit(matrix.matvec, np.ones(1))
        eventually(lambda: len(matrix._engine.pool._registered) == 2)
        tasks = eventually(lambda: made.client.run_on_scheduler(our_tasks))
        made.signal(tasks[0], signal.SIGKILL)
        try:
            assert "other tasks have kept" in str(product.exception(30))
        finally:
            for address in first, second:
                Event(address, made.client).set()


def test_work_moves_away_from_threads_that_others_keep():
    with cluster(3) as made, dask.config.set({"mpdist.worker-silence": 2}):
        blockers = [made.client.submit(occupy, own, workers=[own]) for own in made.workers[:2]]
        for own in made.workers[:2]:
            Event(f"{own} begun", made.client).wait()
        np.testing.assert_allclose(mpdist.open_matrix(SPEC, client=made.client).rmatvec(b), b @ A)
        assert not any(own.done() for own in blockers)


def test_concurrent_solves_leave_the_configuration_and_the_scheduler_as_they_were():
    with (
        cluster(2) as made,
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "100kB"}),
    ):

        def plugins():
            return made.client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.plugins))

        before = copy.deepcopy(dask.config.config), plugins()
        with Client(made.address, set_as_default=False, direct_to_workers=False) as client:

            def work(_):
                with mpdist.open_matrix("rademacher:60x40000", client=client) as matrix:
                    return [matrix.matvec(np.ones(40000)) for _ in range(10)]

            with ThreadPoolExecutor(4) as threads:
                assert not np.ptp(list(threads.map(work, range(4))), axis=(0, 1)).any()
        eventually(lambda: plugins() == before[1])
        assert dask.config.config == before[0]


@pytest.fixture
def maker():
    script = Path(__file__).parents[1] / "support/fresh_workers.py"
    with subprocess.Popen([sys.executable, script], stdin=subprocess.PIPE, text=True) as process:
        yield process
        for worker in psutil.Process(process.pid).children():
            worker.kill()


def test_twenty_fresh_workers_import_zarr_for_us_and_for_the_user_at_once(tmp_path, maker):
    zarr.create_array(tmp_path, data=A, chunks=(10, 20))
    for _ in range(5):
        with cluster(0) as made, ThreadPoolExecutor(1) as thread:
            print(*[made.address] * 4, sep="\n", file=maker.stdin, flush=True)
            made.client.wait_for_workers(4, 60)
            assert not any(made.client.run(lambda: "zarr" in sys.modules).values())
            ours = thread.submit(mpdist.open_matrix(tmp_path, client=made.client).rmatvec, b)
            theirs = made.client.persist(da.from_zarr(tmp_path))
            np.testing.assert_allclose(made.client.compute(theirs.sum()).result(60), A.sum())
            np.testing.assert_allclose(ours.result(60), b @ A)
            for found in made.client.run(lambda: sys.importers).values():
                assert found["zarr"]
                assert found["zarrs"]


def hide(kind, name):
    def find(self, own):
        if own == name:
            raise AttributeError(name)
        return getattr(kind, own)

    return type("Changed", (), {"__getattr__": find})()


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="only Python 3.11 can deadlock there")
def test_no_garbage_is_collected_while_a_worker_samples_its_threads(client):
    def collecting_at_each_sample():
        seen, frames = [], sys._current_frames

        def watched():
            seen.append(gc.isenabled())
            return frames()

        with mock.patch("sys._current_frames", watched):
            while len(seen) < 3:
                time.sleep(0.01)
        return seen

    with mpdist.open_matrix(SPEC, client=client) as matrix:
        matrix.rmatvec(b)
        assert not any(client.submit(collecting_at_each_sample, pure=False).result(60))
    assert all(client.run(lambda: gc.isenabled()).values())


def test_each_use_of_dasks_internals_has_a_fallback(client, monkeypatch):
    import distributed.scheduler

    changed, address = hide(hide(client, "scheduler"), "rpc"), next(iter(client.nthreads()))
    assert client.sync(internals.workers, changed).keys() == client.nthreads().keys()
    (task := client.submit(abs, -7, workers=[address])).result()
    assert client.sync(internals.fetch, changed, task, address) == 7
    usual = internals.heartbeat_seconds(500)
    monkeypatch.delattr(distributed.scheduler, "heartbeat_interval")
    assert internals.heartbeat_seconds(500) >= usual
    monkeypatch.undo()

    internals.serve(SimpleNamespace(), None)
    internals.guard_profiler(SimpleNamespace())
    monkeypatch.setattr(internals, "_HANDLER", "gone")
    with mpdist.open_matrix(SPEC, client=client) as matrix:
        for _ in range(3):
            np.testing.assert_allclose(matrix.rmatvec(b), b @ A)

    scheduler = hide(hide(client.cluster.scheduler, "unrunnable"), "rpc")
    assert internals.has_waiting_task(scheduler, "abs")
    assert not internals.has_waiting_task(scheduler, "other")
    call = cloudpickle.dumps(lambda value: setattr(sys, "marked", value)), pickle.dumps((5,))
    client.sync(internals.run_everywhere, scheduler, *call)
    assert set(client.run(lambda: sys.marked).values()) == {5}
