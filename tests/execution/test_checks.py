"""The checks before the first pass, attaching, and the scaling experiment."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import cloudpickle
import dask
import numpy as np
import pytest
from commands import run
from processes import cluster, eventually
from truth import dense

import mpdist
from mpdist import InputError, _digest
from mpdist.execution.dask import checks

pytestmark = pytest.mark.servers

SPEC = "rademacher:64x64"


def pretend_version(version):
    mpdist.__version__ = version


def test_another_version_is_refused_at_first_and_kept_out_later(log):
    with cluster(2) as hosts:
        hosts.client.run(pretend_version, "0.0.1", workers=hosts.workers[:1])
        matrix = mpdist.open_matrix(SPEC, client=hosts.client)
        with pytest.raises(InputError, match=f"{hosts.workers[0]} is 0.0.1.*install mpdist"):
            matrix.matvec(np.ones(64))
        done = run("cluster", "check", "--scheduler", hosts.address)
        assert (done.returncode, done.stdout.count("error    version")) == (2, 1)
        hosts.client.run(pretend_version, mpdist.__version__)
        matrix.matvec(np.ones(64))
        hosts.client.run(pretend_version, "0.0.2", workers=hosts.add())
        while "is 0.0.2" not in log.text:
            np.testing.assert_array_equal(matrix.matvec(np.ones(64)), dense(SPEC).sum(axis=1))
        hosts.client.run_on_scheduler(pretend_version, "0.0.3")
        with pytest.raises(InputError, match=r"on the scheduler is 0\.0\.3"):
            mpdist.open_matrix(SPEC, client=hosts.client).matvec(np.ones(64))


def test_other_code_of_the_same_version_is_refused():
    def pretend_code():
        _digest.AT_IMPORT, _digest.on_disk = "abc", lambda: "abc"

    with cluster(1) as hosts:
        hosts.client.run(pretend_code)
        with pytest.raises(InputError, match=f"{hosts.workers[0]} .* code differs .digest abc"):
            mpdist.open_matrix(SPEC, client=hosts.client).matvec(np.ones(64))


@pytest.fixture
def copy(tmp_path):
    """Of the package, for another process to import."""
    ignored = shutil.ignore_patterns("__pycache__")
    return shutil.copytree(Path(mpdist.__file__).parent, tmp_path / "mpdist", ignore=ignored)


def objection(path, first="pass"):
    """That of the check to a process that finds mpdist at this path, and has run this line."""
    script = f"import pickle, sys; sys.path.insert(0, {str(path)!r}); {first}; "
    script += "print(pickle.load(sys.stdin.buffer)())"
    reader = cloudpickle.dumps(checks.version_reader())
    printed = subprocess.check_output([sys.executable, "-c", script], input=reader)
    finding = checks.version("the worker", ast.literal_eval(printed.decode()))
    return finding and finding.text


def test_the_same_source_passes_however_it_is_installed(copy, tmp_path):
    for file in copy.rglob("*.py"):
        file.write_bytes(file.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    for stray in "._solve.py", "solve.py~", "cli/.ipynb_checkpoints/app.py", "__pycache__/a.pyc":
        (copy / stray).parent.mkdir(exist_ok=True)
        (copy / stray).write_text("left by a tool")
    assert objection(tmp_path) is None
    assert objection(shutil.make_archive(tmp_path / "wheel", "zip", tmp_path, "mpdist")) is None


def test_a_module_that_is_not_loaded_yet_counts(copy, tmp_path):
    file = copy / "execution/dask/checks.py"
    file.write_bytes(file.read_bytes().replace(b"200_000_000", b"300_000_000"))
    assert "its code differs" in objection(tmp_path)


@pytest.mark.parametrize("was_right", [True, False])
def test_a_process_whose_files_have_changed_must_restart(was_right, copy, tmp_path):
    extra = copy / "extra.py"
    if not was_right:
        extra.touch()
    change = f"import mpdist, pathlib; pathlib.Path({str(extra)!r})"
    found = objection(tmp_path, change + (".touch()" if was_right else ".unlink()"))
    assert found.endswith("on the worker have changed since it imported them; restart it")


def test_a_driver_whose_files_have_changed_is_told_so(monkeypatch):
    answer = checks.version_reader()()
    monkeypatch.setattr(_digest, "AT_IMPORT", "earlier")
    assert "restart this process" in checks.version("the worker", answer).text


def test_a_release_that_has_no_digest_is_refused(tmp_path):
    (tmp_path / "mpdist.py").write_text("__version__ = '0.2.0'")
    assert f"is 0.2.0, but {mpdist.__version__} here; install" in objection(tmp_path)
    assert "is not installed" in objection(tmp_path, "sys.modules['mpdist'] = None")
    assert "cannot import mpdist: OSError" in checks.version("the worker", OSError()).text


def test_the_package_and_its_wheel_have_one_version():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    assert project["version"] == mpdist.__version__


def test_a_newcomer_that_storage_has_failed_is_checked_again(tmp_path, log):
    def entries(rows, columns):
        if (tmp_path / str(os.getpid())).exists():
            raise mpdist.StoreError("the storage is down")
        return np.ones((len(rows), len(columns)))

    with cluster(1) as hosts, dask.config.set({"mpdist.worker-wait": 2}):
        matrix = mpdist.open_matrix(mpdist.generated((64, 64), entries), client=hosts.client)
        matrix.matvec(np.ones(64))
        (outage := tmp_path / str(hosts.processes[hosts.add()[0]].pid)).touch()
        eventually(lambda: len(matrix._engine.pool.slots()) == 1 and "is down" in log.text)
        outage.unlink()
        eventually(lambda: len(matrix._engine.pool.slots()) == 2)


def test_too_little_memory_and_too_many_threads():
    with cluster(0) as hosts:
        hosts.add(nthreads=1000, memory_limit="3GB")
        done = run("cluster", "check", "rademacher:100000x100000", "--scheduler", hosts.address)
        assert done.returncode == 2
        assert "has 3 GB, but needs 6.6 GB for 1000 thread(s); raise" in done.stdout
        matrix = mpdist.open_matrix(SPEC, client=hosts.client)
        (finding,) = matrix._engine.pool.check_all()[1]
        assert (finding.level, finding.text[:18]) == ("warning", "1000 threads share")


def test_a_path_that_leads_to_another_file_on_another_host(client, tmp_path, monkeypatch):
    np.save(tmp_path / "A.npy", np.eye(5))
    matrix = mpdist.open_matrix(tmp_path / "A.npy", client=client)
    monkeypatch.setattr("socket.gethostname", lambda: "elsewhere")
    monkeypatch.setattr(
        "mpdist.execution.dask.checks._entries_to_compare", lambda source: np.ones(25)
    )
    with pytest.raises(InputError, match="reads other entries"):
        matrix.matvec(np.ones(5))


def test_cluster_check_passes_and_measures(client, tmp_path):
    mpdist.ingest("gaussian:200x300", tmp_path / "A")
    with dask.config.set({"scheduler-address": client.scheduler.address}):
        done = run("cluster", "check", tmp_path / "A")
    assert done.returncode == 0, done.stderr
    assert [line.split()[0] for line in done.stdout.splitlines()[1:4]] == ["ok"] * 3
    assert "round trip" in done.stdout
    assert "B/s on one thread" in done.stdout
    assert "there is no cluster" in run("cluster", "check").stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--tls-cert", "c.pem"], "need --scheduler"),
        (["--scheduler", "tls://127.0.0.1:1", "--tls-cert", "c.pem"], "no file at c.pem"),
        (["--scheduler-file", __file__], "not a scheduler file"),
        (["--workers", "1", "--worker-wait", "0"], "--worker-wait"),
    ],
)
def test_bad_cluster_options(arguments, cause):
    done = run("cluster", "check", *arguments)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert cause in done.stderr


def test_a_client_is_left_open_and_clean(client, tmp_path):
    def leftovers(dask_scheduler):
        return [*dask_scheduler.tasks, *dask_scheduler.plugins, *dask_scheduler.worker_plugins]

    def names(dask_scheduler):
        return {name for name in dask_scheduler.task_prefixes if "pass" in name}

    eventually(lambda: not any("mpdist" in str(n) for n in client.run_on_scheduler(leftovers)))
    before = client.run_on_scheduler(leftovers)
    matrix = mpdist.open_matrix(SPEC, client=client)
    mpdist.solve(mpdist.BasisPursuit(matrix, dense(SPEC)[:, 0], 0.1), out=tmp_path)
    eventually(lambda: set(client.run_on_scheduler(leftovers)) == {*before, "mpdist"})
    matrix.close()
    eventually(lambda: client.run_on_scheduler(leftovers) == before)
    assert client.run_on_scheduler(names) == {"mpdist-pass"}
    assert client.submit(abs, -1, pure=False).result() == 1
