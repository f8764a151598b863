"""Checkpoints, resuming, the lease, and `status`."""

import itertools
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from pathlib import Path

import numpy as np
import pytest
import zarr
from commands import MPDIST, run
from hypothesis import given
from hypothesis import strategies as st
from processes import CONTEXT, eventually, start
from truth import assert_certified, dense, sparse_instance

import mpdist
from mpdist import DMP, SMP, BasisPursuit, InputError, NotSolvedWarning, WorkingSet, resume, solve
from mpdist.runs import codec, lease

SPEC = "gaussian:60x200?seed=3"
A = dense(SPEC)
B, DELTA = A[:, :9] @ np.arange(1.0, 10) + 0.01, 0.2
PROBLEM = BasisPursuit(SPEC, B, DELTA)
METHODS = {
    "dmp": DMP(),
    "entropy": DMP(restart="B25E"),
    "smp": SMP(k=30),
    "preprocessed": SMP(k=30, preprocess=True),
    "working-set": WorkingSet(),
    "outgrown": WorkingSet(max_columns=6),
}


def stopped(out, problem=PROBLEM, steps=2, **options):
    """A run that was interrupted after so many steps, with a checkpoint for each."""
    count, options = itertools.count(1), {"method": "dmp", "eps": 0.5} | options
    with pytest.warns(NotSolvedWarning, match="interrupted"):
        return solve(
            problem,
            out=out,
            checkpoint_seconds=0,
            callback=lambda _: next(count) >= steps,
            **options,
        )


def assert_same_run(result, whole):
    np.testing.assert_array_equal(result.x, whole.x)
    np.testing.assert_array_equal(result.y, whole.y)
    assert (result.calls, result.stages, result.reason) == (whole.calls, whole.stages, whole.reason)
    assert [r.residual for r in result.history] == [r.residual for r in whole.history]


@pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")
@pytest.mark.parametrize("p", [2, np.inf])
@pytest.mark.parametrize("name", METHODS)
def test_a_run_that_is_stopped_again_and_again_equals_one_that_is_not(tmp_path, name, p):
    problem = BasisPursuit(
        SPEC, B, DELTA, 2 if name == "preprocessed" else p, norm=mpdist.L1(np.linspace(1, 2, 200))
    )
    options = {"method": METHODS[name], "eps": 1.0, "seed": 5}
    result = stopped(tmp_path, problem, steps=1, **options)
    for steps in 1, 1, 1, 7:
        count = itertools.count(1)
        result = resume(tmp_path, callback=lambda _: next(count) >= steps)
    assert_same_run(result := resume(tmp_path), solve(problem, **options))
    assert_certified(result, A, B, DELTA, problem.p, norm=problem.norm)
    assert not (tmp_path / "checkpoints").exists()


def test_a_complex_working_set_in_square_chunks_resumes(tmp_path):
    complex_A = A + 1j * A[::-1]
    zarr.create_array(tmp_path / "A", data=complex_A, chunks=(20, 50))
    problem = BasisPursuit(tmp_path / "A", complex_A[:, :9].sum(axis=1), DELTA)
    stopped(tmp_path / "run", problem, method="working-set", eps=1e-3)
    whole = solve(problem, method="working-set", eps=1e-3, out=tmp_path / "whole")
    assert_same_run(resume(tmp_path / "run"), whole)


def _die_at(moment, in_write, out, name, pipe):
    """SIGKILL at the given call or return, counted over the whole solve or within checkpoint writes."""
    events = itertools.count(1)

    def count(frame, event, argument):
        writing = frame.f_code.co_name == "put" and "checkpoints" in str(frame.f_locals.get("path"))
        if (writing or not in_write) and next(events) == moment:
            os.kill(os.getpid(), signal.SIGKILL)

    def begin(progress):
        sys.setprofile(count)

    solve(PROBLEM, method=METHODS[name], eps=3.0, out=out, checkpoint_seconds=0, callback=begin)
    pipe.send(next(events))


@pytest.mark.parametrize(
    ("name", "in_write"), [("dmp", 0), ("smp", 0), ("working-set", 0), ("smp", 1)]
)
@pytest.mark.servers
def test_a_driver_killed_at_seeded_moments(tmp_path, name, in_write):
    whole, (ours, theirs) = solve(PROBLEM, method=METHODS[name], eps=3.0), CONTEXT.Pipe()
    with ours, theirs:
        start(_die_at, -1, in_write, tmp_path / "whole", name, theirs).join()
        moments = np.random.default_rng(0).integers(1, 0.9 * ours.recv(), 8 if in_write else 4)
    drafts = 0
    for moment in moments:
        driver = start(_die_at, moment, in_write, out := tmp_path / str(moment), name, None)
        driver.join()
        assert driver.exitcode == -signal.SIGKILL
        assert run("status", out).stdout.startswith("dead")
        drafts += len(list(out.glob("checkpoints/.*.part")))
        assert_same_run(result := resume(out), whole)
        assert_certified(result, A, B, DELTA, 2)
    assert drafts or not in_write


@pytest.mark.servers
def test_the_same_solve_carries_on_a_dead_run_and_another_is_refused(tmp_path):
    def crash(progress):
        assert progress.calls < 20

    with pytest.raises(AssertionError):
        solve(PROBLEM, method="dmp", out=tmp_path, callback=crash)
    assert json.loads(run("status", tmp_path, "--json").stdout)["error"] == "AssertionError"
    for cause, other in ("method", {"method": "smp"}), ("eps", {"eps": 1}), ("seed", {"seed": 1}):
        with pytest.raises(InputError, match=f"{cause} is not what it was"):
            solve(PROBLEM, **{"method": "dmp"} | other, out=tmp_path)
    seen = []
    result = solve(PROBLEM, method="dmp", out=tmp_path, callback=seen.append)
    assert seen[0].calls > 20
    assert_same_run(result, solve(PROBLEM, method="dmp"))


def test_a_run_that_failed_before_any_work_leaves_its_folder_usable(tmp_path):
    with pytest.raises(InputError, match="is nan"):
        solve(BasisPursuit(A * np.nan, B), out=tmp_path)
    assert solve(PROBLEM, out=tmp_path).status == "solved"


def test_a_larger_budget_and_other_workers(tmp_path, client):
    np.save(tmp_path / "b.npy", B)
    out, where = tmp_path / "run", ("--scheduler", client.scheduler.address)
    command = "solve", SPEC, tmp_path / "b.npy", "--delta", DELTA, "--eps", 0.5, "--method", "dmp"
    assert run(*command, "--out", out, "--max-passes", 10).returncode == 3
    assert "mpdist resume" in run("status", out).stdout
    assert run("resume", out).returncode == 3
    assert run(*command, "--out", out).returncode == 2
    assert 19 <= json.loads(run("resume", out, "--max-passes", 20, "--json").stdout)["passes"] <= 20
    done = run(*command, "--out", out, "--resume", "--json", *where)
    assert_certified(result := resume(out), A, B, DELTA, 2)
    assert result.history[-1].calls == json.loads(done.stdout)["calls"]
    assert run("resume", out, "--json").stdout == done.stdout
    assert run(*command, "--out", out, "--resume", "--json").stdout == done.stdout
    assert run("status", out).stdout.startswith("finished, solved")
    assert "there is no run" in run("status", tmp_path / "none").stderr
    assert "there is no run" in run("resume", tmp_path / "none").stderr


def stored_as(kind, matrix, folder):
    if kind == "formula":
        return mpdist.generated(A.shape, lambda rows, columns: matrix[np.ix_(rows, columns)])
    if kind == "native":
        mpdist.ingest(matrix, folder / "A", overwrite=True)
    elif kind == "zarr":
        zarr.create_array(folder / "A", data=matrix, chunks=(20, 50), overwrite=True)
    elif kind == "text":
        np.savetxt(folder / "A", matrix)
    return matrix if kind == "memory" else folder / "A"


@pytest.mark.parametrize("method", ["working-set", SMP(k=30, preprocess=True)], ids=["ws", "smp"])
@pytest.mark.parametrize("kind", ["memory", "formula", "native", "zarr", "text"])
def test_one_changed_entry_is_refused_and_a_copy_is_not(tmp_path, kind, method):
    out, changed = tmp_path / "run", A.copy()
    changed[31, 77] += 1e-6
    stopped(
        out, BasisPursuit(stored_as(kind, A, tmp_path), B, DELTA), steps=1, method=method, eps=2
    )

    def again(matrix):
        source = stored_as(kind, matrix, tmp_path)
        return resume(
            out, problem=None if isinstance(source, Path) else BasisPursuit(source, B, DELTA)
        )

    with pytest.raises(InputError, match="the matrix is not what it was"):
        again(changed)
    assert_certified(again(A), A, B, DELTA, 2)
    with pytest.raises(InputError, match="the matrix is not what it was"):
        resume(out, problem=BasisPursuit(changed, B, DELTA))


def test_other_data_is_refused_by_name(tmp_path):
    stopped(tmp_path, BasisPursuit(A, B, DELTA))
    with pytest.raises(InputError, match="pass problem="):
        resume(tmp_path)
    for name, other in ("b", BasisPursuit(A, B + 1e-9, DELTA)), ("delta", BasisPursuit(A, B)):
        with pytest.raises(InputError, match=f"^{name} is not what it was"):
            resume(tmp_path, problem=other)
    np.savez(tmp_path / "arguments.npz", B + 1)
    with pytest.raises(mpdist.StoreError, match="changed since the run began"):
        resume(tmp_path, problem=BasisPursuit(A, B, DELTA))


def test_a_default_eps_that_another_processor_rounded_is_the_same_run(tmp_path):
    stopped(tmp_path, eps=None, method="working-set", steps=1)
    record = json.loads((file := tmp_path / "run.json").read_text())
    file.write_text(json.dumps(record | {"eps": record["eps"] * 1.01}))
    with pytest.raises(InputError, match=r"^eps is not what it was"):
        resume(tmp_path)
    file.write_text(json.dumps(record | {"eps": record["eps"] * (1 + 1e-15)}))
    assert_certified(resume(tmp_path), A, B, DELTA, 2)


def test_a_matrix_that_has_moved(tmp_path):
    np.save(tmp_path / "A.npy", A)
    stopped(tmp_path / "run", BasisPursuit(tmp_path / "A.npy", B, DELTA))
    (tmp_path / "A.npy").rename(tmp_path / "moved.npy")
    assert "no file or store" in run("resume", tmp_path / "run").stderr
    assert run("resume", tmp_path / "run", "--matrix", tmp_path / "moved.npy").returncode == 0


@pytest.mark.parametrize("damage", ["cut", "flipped", "pickle", "both"])
def test_a_damaged_checkpoint_falls_back(tmp_path, damage):
    stopped(tmp_path, steps=5)
    older, newest = sorted((tmp_path / "checkpoints").iterdir())
    data = bytearray(newest.read_bytes())
    data[len(data) // 2] ^= 1
    newest.write_bytes(data if damage == "flipped" else data[:-30])
    if damage == "pickle":
        shutil.copy(older, newest)
        with zipfile.ZipFile(newest, "a") as archive, archive.open("99.npy", "w") as member:
            np.save(member, np.array([{}]))
    if damage == "both":
        older.write_bytes(b"")
    with pytest.warns(mpdist.StoreWarning) as caught:
        result = resume(tmp_path)
    assert str(caught[-1].message).endswith("the beginning" if damage == "both" else "one before")
    assert_same_run(result, solve(PROBLEM, method="dmp", eps=0.5))


@given(st.data())
def test_a_changed_byte_never_gives_other_contents(data):
    packed = bytearray(codec.pack({"x": 1.5}, {"0": np.arange(5.0)}))
    packed[data.draw(st.integers(0, len(packed) - 1))] ^= data.draw(st.integers(1, 255))
    try:
        tree, arrays = codec.unpack(bytes(packed))
    except codec.DamagedError:
        return
    assert tree == {"x": 1.5}
    assert all(array.tolist() == [0, 1, 2, 3, 4] for array in arrays.values())


def test_a_newer_format_is_refused(tmp_path):
    stopped(tmp_path)
    (tmp_path / "result.json").write_text('{"format_version": 3}')
    with pytest.raises(InputError, match="upgrade mpdist"):
        resume(tmp_path)


@pytest.mark.parametrize("name", ["run.json", "history.json", "arguments.npz", "x.npy"])
def test_files_of_the_user_are_not_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    for _ in range(2):
        with pytest.raises(InputError, match="already exists"):
            solve(PROBLEM, out=tmp_path)
    assert (tmp_path / name).read_text() == "mine"


def test_a_folder_with_only_an_answer_still_opens(tmp_path):
    result = solve(PROBLEM, out=tmp_path / "run")
    for name in "x.npy", "y.npy", "result.json":
        shutil.copy(tmp_path / "run" / name, tmp_path)
    assert run("status", tmp_path).stdout.startswith("finished, solved")
    np.testing.assert_array_equal(resume(tmp_path).x, result.x)


def _solve_for_ever(out):
    solve(PROBLEM, method="dmp", eps=1e-300, out=out, callback=lambda _: (out / "go").touch())


@pytest.mark.servers
def test_sigterm_checkpoints_and_a_second_driver_is_refused(tmp_path):
    driver = start(_solve_for_ever, tmp_path)
    eventually((tmp_path / "go").exists)
    assert run("status", tmp_path).stdout.startswith("running")
    with pytest.raises(InputError, match=f"in use by process {driver.pid}"):
        resume(tmp_path)
    driver.terminate()
    driver.join()
    status = json.loads(run("status", tmp_path, "--json").stdout)
    assert (driver.exitcode, status["result"]["status"]) == (143, "interrupted")
    assert status["checkpoint"]


@pytest.mark.servers
def test_sigterm_ends_the_command_in_the_middle_of_a_long_pass(tmp_path):
    np.save(tmp_path / "b.npy", np.ones(10**6))
    command = [*MPDIST, "solve", "gaussian:1000000x1000000", tmp_path / "b.npy", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            eventually((tmp_path / "run.json").exists)
            time.sleep(0.5)
            process.terminate()
            out = process.communicate(timeout=60)[0]
        finally:
            process.kill()
    assert (process.returncode, out.split(";")[0]) == (130, "interrupted: stopped by SIGTERM")


def test_a_driver_on_another_machine_is_known_by_its_heartbeat(tmp_path, monkeypatch):
    monkeypatch.setattr(lease, "HEARTBEAT", 0.05)
    stopped(tmp_path)
    (tmp_path / "result.json").unlink()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr("mpdist.storage.process.realm", lambda: "elsewhere")
        other = lease.Lease(mpdist.storage.location.Location(tmp_path))
    assert run("status", tmp_path).stdout.startswith("running")
    with pytest.raises(InputError, match="in use"):
        resume(tmp_path)
    other._stop.set()
    other._thread.join()
    monkeypatch.setattr(lease, "EXPIRY", 0.5)
    assert resume(tmp_path).status == "solved"
    with pytest.raises(mpdist.StoreError, match="taken over"):
        other.check()


def _race(out, barrier, won):
    barrier.wait()
    try:
        lease.Lease(mpdist.storage.location.Location(out))
        won.put(True)
    except InputError:
        won.put(False)
    barrier.wait()


@pytest.mark.servers
def test_of_drivers_that_start_together_one_gets_the_run(tmp_path):
    barrier, won = CONTEXT.Barrier(6), CONTEXT.SimpleQueue()
    for driver in [start(_race, tmp_path, barrier, won) for _ in range(6)]:
        driver.join()
    assert sum(won.get() for _ in range(6)) == 1
    won.close()


@pytest.mark.servers
def test_a_full_disk_leaves_the_last_checkpoint_whole(tmp_path):
    if (
        not shutil.which("mount")
        or subprocess.run(
            ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", tmp_path], capture_output=True
        ).returncode
    ):
        pytest.skip("a small file system cannot be mounted here")
    out = tmp_path / "run"

    def fill(progress):
        if progress.calls > 10:
            (tmp_path / "filler").write_bytes(bytes(shutil.disk_usage(tmp_path).free))

    try:
        with pytest.raises(mpdist.StoreError, match=r"No space left.*last checkpoint is whole"):
            solve(PROBLEM, method="dmp", eps=0.5, out=out, checkpoint_seconds=0, callback=fill)
        (tmp_path / "filler").unlink()
        seen = []
        result = resume(out, callback=seen.append)
    finally:
        subprocess.run(["umount", "--lazy", tmp_path], check=True)
    assert seen[0].calls > 10
    assert_same_run(result, solve(PROBLEM, method="dmp", eps=0.5))


def test_checkpoints_are_periodic_and_two_are_kept(tmp_path):
    numbers = []

    def look(progress):
        numbers.append(sorted(int(path.stem) for path in tmp_path.glob("checkpoints/*")))

    matrix, b, delta = sparse_instance(20, 40, 2)
    solve(
        BasisPursuit(matrix, b, delta),
        method="dmp",
        out=tmp_path,
        checkpoint_seconds=0,
        callback=look,
    )
    assert numbers[:4] == [[1], [1, 2], [2, 3], [3, 4]]
    with pytest.raises(InputError, match="need a run folder"):
        solve(PROBLEM, checkpoint_seconds=1)
