"""Workers that die, freeze, lag, join and leave, in processes of their own."""

import os
import signal
import time
from collections import Counter
from contextlib import suppress

import dask
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from processes import cluster, eventually, start
from truth import assert_certified, sparse_instance

import mpdist
from mpdist import SMP, BasisPursuit, NotSolvedWarning, solve
from mpdist.execution import jobs
from mpdist.execution.dask import balancing
from mpdist.sources.cache import BlockCache
from mpdist.sources.windows import Window

pytestmark = pytest.mark.servers

A, B, DELTA = sparse_instance(100, 3000, 2, nonzeros=3)


@pytest.fixture(autouse=True)
def impatient():
    with dask.config.set({"mpdist.worker-silence": 2.5, "mpdist.worker-wait": 30}):
        yield


class Trap:
    """A matrix whose next reader on a worker, once it is armed, suffers a fault in mid-pass."""

    def __init__(self, folder, fault):
        self.file, self.fault, self.driver = folder / "trap", fault, os.getpid()

    def __call__(self, rows, columns):
        if os.getpid() != self.driver and len(rows) * len(columns) > 64:
            with suppress(FileNotFoundError):
                self.file.unlink()
                time.sleep(600) if self.fault == "hang" else os.kill(os.getpid(), self.fault)
        return A[np.ix_(rows, columns)]

    def opened(self, client):
        # So little memory that no block is cached, and every pass reads.
        source = mpdist.generated(A.shape, self)
        return mpdist.open_matrix(source, client=client, memory="1.5MB", lines="workers")


def at_steps(actions):
    """A callback that does each action after its step."""
    steps = iter(range(1, 10**9))

    def callback(progress):
        actions.pop(next(steps), lambda: None)()

    return callback


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        ("dmp", signal.SIGKILL),
        (SMP(k=30), signal.SIGKILL),
        ("working-set", signal.SIGKILL),
        ("dmp", signal.SIGSTOP),
        ("dmp", "hang"),
    ],
    ids=["dmp-killed", "smp-killed", "working-set-killed", "frozen", "hung-thread"],
)
def test_a_worker_fails_in_mid_pass(tmp_path, log, method, fault):
    trap = Trap(tmp_path, fault)
    with cluster(2) as hosts, trap.opened(hosts.client) as matrix:
        actions = {1: trap.file.touch}
        problem = BasisPursuit(matrix, B, DELTA)
        result = solve(problem, method=method, eps=0.3, callback=at_steps(actions))
    assert not actions
    assert not trap.file.exists()
    assert ("far behind" if fault == "hang" else "going on without it") in log.text
    assert_certified(result, A, B, DELTA, 2)


def test_a_lone_share_that_hangs_goes_to_another_worker(tmp_path, log):
    trap = Trap(tmp_path, "hang")
    with (
        cluster(2) as hosts,
        dask.config.set({"mpdist.worker-wait": 4}),
        trap.opened(hosts.client) as matrix,
    ):
        matrix.matvec(np.ones(3000))
        trap.file.touch()
        np.testing.assert_array_equal(matrix.columns([7]), A[:, [7]])
    assert not trap.file.exists()
    assert "far behind" in log.text


@pytest.mark.parametrize("threads", [1, 5], ids=["narrow", "summed-in-a-tree"])
def test_a_pass_that_loses_a_worker_keeps_every_bit(tmp_path, monkeypatch, threads):
    monkeypatch.setattr("mpdist.sources.costs._TILE_COST", 1000)
    trap, x = Trap(tmp_path, signal.SIGKILL), np.cos(np.arange(3000))
    with cluster(0) as hosts, trap.opened(hosts.client) as matrix:
        hosts.add(3, nthreads=threads)
        before = matrix.matvec(x)
        trap.file.touch()
        np.testing.assert_array_equal(matrix.matvec(x), before)
        assert not trap.file.exists()
        np.testing.assert_allclose(matrix.matvec(x), A @ x)


@pytest.mark.parametrize("in_memory", [False, True])
def test_all_workers_are_replaced(tmp_path, in_memory):
    with cluster(2) as hosts:

        def replace():
            for address in hosts.workers:
                hosts.signal(address, signal.SIGKILL)
            hosts.client.loop.add_callback(hosts.client.loop.run_in_executor, None, hosts.add, 2)

        matrix = Trap(tmp_path, None).opened(hosts.client)
        with mpdist.open_matrix(A, client=hosts.client) if in_memory else matrix as matrix:
            problem = BasisPursuit(matrix, B, DELTA)
            result = solve(problem, method="dmp", eps=0.3, callback=at_steps({3: replace}))
        eventually(lambda: len(hosts.processes) == 5)
    assert result.calls > 10
    assert_certified(result, A, B, DELTA, 2)


def test_scaling_from_one_worker_to_three_and_back():
    source = mpdist.generated(A.shape, lambda rows, columns: A[np.ix_(rows, columns)])
    held = []
    with cluster(1) as hosts, mpdist.open_matrix(source, client=hosts.client) as matrix:

        def census():
            held.append(sorted(hosts.client.run(BlockCache.held).values()))

        def grow():
            hosts.add(2)
            eventually(lambda: len(matrix._engine.pool.slots()) == 3)

        def shrink():
            hosts.client.retire_workers(list(hosts.processes)[1:3], close_workers=True)
            eventually(lambda: len(matrix._engine.pool.slots()) == 1)

        actions = {2: census, 3: grow, 6: census, 7: shrink, 10: census}
        problem = BasisPursuit(matrix, B, DELTA)
        result = solve(problem, method="dmp", eps=0.1, callback=at_steps(actions))
    assert held == [[A.nbytes], [A.nbytes // 3] * 3, [A.nbytes]]
    assert_certified(result, A, B, DELTA, 2)


@pytest.mark.parametrize("victim", ["scheduler", "worker", "thread"])
def test_a_run_that_loses_its_cluster_stops_and_resumes_elsewhere(tmp_path, client, victim):
    trap, out = Trap(tmp_path, "hang"), tmp_path / "run"
    passes = mpdist.DMP(alternating=False)  # A lone thread is known to hang only in a pass.
    with cluster(1) as hosts, dask.config.set({"mpdist.worker-wait": 1.5}):
        address = hosts.address if victim == "scheduler" else hosts.workers[0]
        fault = trap.file.touch if victim == "thread" else lambda: hosts.signal(address, 9)
        problem = BasisPursuit(trap.opened(hosts.client), B, DELTA)
        cause = "scheduler" if victim == "scheduler" else "no worker was ready for 1.5 s"
        with pytest.warns(NotSolvedWarning, match=f"interrupted: .*{cause}"):
            stopped = solve(problem, method=passes, eps=0.1, out=out, callback=at_steps({4: fault}))
    seen, again = [], BasisPursuit(A, B, DELTA)
    result = mpdist.resume(out, problem=again, client=client, callback=seen.append)
    assert seen[0].calls >= stopped.calls > 4
    assert_certified(result, A, B, DELTA, 2)


def test_a_slow_worker_gets_less_to_do_and_no_bit_changes(tmp_path, monkeypatch):
    monkeypatch.setattr("mpdist.sources.costs._TILE_COST", 1000)
    calls, x = tmp_path / "calls", np.cos(np.arange(3000))
    with cluster(2) as hosts:
        slow = hosts.processes[hosts.workers[0]].pid

        def entries(rows, columns):
            with calls.open("a") as file:
                file.write("slow\n" if os.getpid() == slow else "quick\n")
            time.sleep(0.05 if os.getpid() == slow else 0.005)
            return A[np.ix_(rows, columns)]

        source = mpdist.generated(A.shape, entries)
        with mpdist.open_matrix(source, client=hosts.client, memory=1) as matrix:
            first = matrix.matvec(x)
            matrix.matvec(x)
            calls.unlink()
            np.testing.assert_array_equal(matrix.matvec(x), first)
    blocks = Counter(calls.read_text().split())
    assert blocks["quick"] >= 2 * blocks["slow"]


@given(st.lists(st.tuples(st.integers(1, 8), st.floats(0.001, 1)), min_size=1, max_size=12))
def test_balancing_keeps_each_job_in_its_place_and_never_ends_later(threads):
    def job(number):
        return jobs.Product(Window(range(number, number + 1), range(10)), None, None, None)

    shares = [(i, [job(k) for k in range(count)]) for i, (count, _) in enumerate(threads)]
    paces, ends = [pace for _, pace in threads], Counter()
    assigned = balancing.balance(shares, list(range(len(threads))), paces)
    for (_, work), share in zip(shares, assigned, strict=True):
        assert [id(job) for assignment in share for job in assignment.jobs] == list(map(id, work))
        assert all(len(assignment.jobs) == 1 for assignment in share[1:])
        for assignment in share:
            ends[assignment.address] += assignment.size * paces[assignment.address]
    assert max(ends.values()) <= max(10 * count * pace for count, pace in threads) * (1 + 1e-12)


def test_a_task_that_kills_every_worker_ends_the_run():
    driver = os.getpid()

    def entries(rows, columns):
        if os.getpid() != driver and len(columns) > 64 and columns[0] == 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return A[np.ix_(rows, columns)]

    with cluster(7) as hosts, pytest.warns(NotSolvedWarning, match="lost 6 workers in a row"):
        solve(
            BasisPursuit(
                mpdist.open_matrix(mpdist.generated(A.shape, entries), client=hosts.client), B
            )
        )


def _use_and_die(address):
    from distributed import Client

    matrix = mpdist.open_matrix(A, client=Client(address))
    matrix.matvec(np.ones(3000))
    time.sleep(600)


def test_workers_free_the_matrix_of_a_killed_driver():
    with cluster(1) as hosts:
        driver = start(_use_and_die, hosts.address)
        eventually(lambda: sum(hosts.client.run(BlockCache.held).values()) == A.nbytes)
        driver.kill()
        driver.join()
        eventually(lambda: sum(hosts.client.run(BlockCache.held).values()) == 0)


def test_a_slow_first_pass_is_not_held_against_a_worker():
    job = jobs.Product(Window(range(10), range(10)), None, None, None)
    speeds, (old, new) = balancing.Speeds(), (balancing.Assignment(name, [job]) for name in "ab")
    for timings in [(old, 1.0)], [(old, 1.0)], [(old, 1.0), (new, 9.0)]:
        speeds.record(timings, "ab")
    assert speeds.paces("ab") == [0.01, 0.01]
    speeds.record([(old, 1.0), (new, 9.0)], "ab")
    assert speeds.paces("ab") == [0.01, 0.09]
