import json
import os
import pty
import shlex
import signal
import socket
import subprocess
import sys

import numpy as np
import pytest
from commands import MPDIST, run
from truth import dense, dual_bound

SPEC = "gaussian:40x80"


@pytest.fixture
def b(tmp_path):
    np.save(tmp_path / "b.npy", dense(SPEC)[:, :3].sum(axis=1))
    return tmp_path / "b.npy"


@pytest.mark.parametrize("p", ["2", "inf"])
def test_generate_prints_a_command_that_solves(tmp_path, p):
    folder = tmp_path / "it's $here"
    command = shlex.split(run("generate", folder, "--shape", "200x400", "--p", p).stdout)
    done = run(*command[1:], "--json")
    assert done.returncode == 0
    assert "stage 1" in done.stderr
    result = json.loads(done.stdout)
    assert result == json.loads((folder / "run" / "result.json").read_text())
    A, b = dense(command[2]), np.load(folder / "b.npy")
    x, y = np.load(folder / "run" / "x.npy"), np.load(folder / "run" / "y.npy")
    assert np.linalg.norm(A @ x - b, float(p)) <= 0.0075
    assert result["lower_bound"] == pytest.approx(dual_bound(A, b, 0.005, float(p), y))
    assert np.abs(x).sum() <= result["lower_bound"] <= np.abs(np.load(folder / "signal.npy")).sum()
    assert run("generate", folder).returncode == 2


@pytest.mark.servers
def test_demo():
    done = subprocess.run([*MPDIST, "demo", "--shape", "400x800"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("recovery error") == 2
    assert "Traceback" not in done.stderr


def test_an_existing_scheduler(client, b, tmp_path):
    client.write_scheduler_file(tmp_path / "scheduler.json")
    for where in (
        ("--scheduler", client.scheduler.address),
        ("--scheduler-file", tmp_path / "scheduler.json"),
    ):
        assert run("solve", SPEC, b, "--eps", 0.1, *where).stdout.startswith("solved")


def test_exit_codes_of_unsolved_runs(b):
    assert run("solve", SPEC, b, "--method", "dmp", "--max-passes", 3).returncode == 3
    done = run("solve", "gaussian:40x80?scale=0", b, "--json")
    assert (done.returncode, json.loads(done.stdout)["lower_bound"]) == (4, None)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["gaussian:41x80", "B"], "41 rows"),
        (["missing.zarr", "B"], "missing.zarr"),
        ([SPEC, "missing\x1b[2J.npy"], r"missing\x1b[2J.npy"),
        ([SPEC, "B", "--delta", "-1"], "delta"),
        ([SPEC, "B", "--p", "3"], "p must be"),
        ([SPEC, "B", "--method", "x"], "unknown method"),
        ([SPEC, "B", "--method", "dmp", "--k", "4"], "--k needs --method smp"),
        ([SPEC, "B", "--workers", "0"], "--workers"),
        ([SPEC, "B", "--workers", "1", "--scheduler", "127.0.0.1:1"], "only one"),
        ([SPEC, "B", "--scheduler-file", "missing.json"], "no scheduler file"),
    ],
)
def test_bad_input_gets_one_line(b, arguments, cause):
    done = run("solve", *(b if item == "B" else item for item in arguments))
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert cause in done.stderr


@pytest.mark.servers
def test_an_unreachable_scheduler(b):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        command = [*MPDIST, "solve", SPEC, b, "--scheduler", address]
        done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (75, 1)
    assert f"cannot reach a Dask scheduler at {address}" in done.stderr


def test_debug_lets_the_exception_through(b):
    with pytest.raises(ValueError, match="delta"):
        run("solve", SPEC, b, "--delta", "-1", "--debug")


@pytest.mark.parametrize("where", [[], ["--workers", "2"]])
@pytest.mark.servers
def test_ctrl_c_leaves_the_best_point(b, tmp_path, where):
    command = [*MPDIST, "solve", SPEC, b, "--delta", "0.1", "--eps", "1e-300", "--method", "dmp"]
    command += ["--restart", "C00E", "--out", tmp_path / "run", *where]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, start_new_session=True, **pipes) as process:
        while "stage 2" not in (line := process.stderr.readline()):
            assert line
        os.killpg(process.pid, signal.SIGINT)  # As a terminal does.
        out, err = process.communicate()
    assert (process.returncode, out.split(":")[0]) == (130, "interrupted")
    assert "Traceback" not in err
    residual = dense(SPEC) @ np.load(tmp_path / "run" / "x.npy") - np.load(b)
    assert np.linalg.norm(residual) < 0.7 * np.linalg.norm(np.load(b))


@pytest.mark.servers
def test_a_terminal_gets_a_live_line(b):
    master, slave = pty.openpty()
    environment = {**os.environ, "TERM": "xterm", "COLUMNS": "150"}
    command = [sys.executable, "-m", "mpdist", "solve", SPEC, b]
    subprocess.run(command, stderr=slave, stdout=subprocess.DEVNULL, env=environment, check=True)
    screen = os.read(master, 1 << 16).decode(errors="replace")
    os.close(master)
    os.close(slave)
    assert "\x1b[2K" in screen
    assert "residual" in screen
