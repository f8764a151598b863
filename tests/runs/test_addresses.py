"""What resuming does with the addresses in a folder that somebody else may have written."""

import json
import os
import pty
import subprocess
import warnings

import emulators
import fsspec
import numpy as np
import pytest
from commands import MPDIST, run
from emulators import flags
from processes import eventually, start
from truth import sparse_instance

import mpdist
from mpdist import SMP, BasisPursuit, InputError, StoreWarning, open_matrix
from mpdist.runs.addresses import Address
from mpdist.storage import scratch
from mpdist.storage.location import Location

pytestmark = [*emulators.MARKS, pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")]

A, b, DELTA = sparse_instance(32, 64, 2)
TOKEN = {"headers": {"Authorization": "Bearer dummy-token"}}


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    np.save(file := tmp_path_factory.mktemp("files") / "A.npy", A)
    with emulators.s3() as proxy:
        proxy.fs.pipe_file("data/A.npy", file.read_bytes(), ACL="public-read")
        yield proxy


def begun(source, out, method="dmp", options=None, callback=lambda _: True):
    problem = BasisPursuit(open_matrix(source, storage_options=options), b, DELTA)
    mpdist.solve(problem, method=method, eps=1.0, out=out, callback=callback)
    return problem


def test_a_token_goes_to_a_recorded_host_only_after_a_warning(s3, tmp_path):
    begun(url := f"{s3.url}/data/A.npy", tmp_path)
    s3.reset()
    assert f"matrix      {url}" in run("status", tmp_path).stdout
    listed = json.loads(run("status", tmp_path, "--json").stdout)["addresses"]
    assert listed == [{"role": "matrix", "address": url}]
    with pytest.raises(InputError, match=f"send your credentials to {url}"):
        mpdist.resume(tmp_path, storage_options=TOKEN, trust=False)
    with warnings.catch_warnings(action="error"), pytest.raises(StoreWarning, match=url):
        mpdist.resume(tmp_path, storage_options=TOKEN)
    done = run("resume", tmp_path, "--no-trust", "--storage-option", "headers.Authorization=x")
    assert (done.returncode, f"recorded matrix: {url}" in done.stderr) == (2, True)
    assert not s3.seen
    assert mpdist.resume(tmp_path, trust=False).status == "solved"  # It has nothing to send.


def test_a_run_resumes_unattended_and_asks_on_a_terminal(s3, tmp_path):
    begun("s3://data/A.npy", tmp_path, options=s3.options)
    s3.reset()
    ours, theirs = pty.openpty()
    os.write(ours, b"n\n")
    command = [*MPDIST, "resume", tmp_path, *flags(s3.options)]
    done = subprocess.run(command, stdin=theirs, stderr=theirs, stdout=subprocess.DEVNULL)
    shown = os.read(ours, 10_000).decode()
    for end in ours, theirs:
        os.close(end)
    assert "send your credentials to s3://data/A.npy" in shown.partition("Go on?")[0]
    assert (done.returncode, s3.seen) == (2, [])
    done = run("resume", tmp_path, *flags(s3.options))
    assert (done.returncode, "warning: resuming will send" in done.stderr) == (0, True)


def test_a_recorded_scratch_bucket_is_vetted_even_for_a_matrix_of_ones_own(s3):
    method, out = SMP(preprocess=True, scratch="s3://other/tmp"), "s3://data/run"
    problem = begun("s3://data/A.npy", out, method, s3.options)
    s3.reset()
    assert "scratch     s3://other/tmp" in run("status", out, *flags(s3.options)).stdout
    with pytest.raises(InputError, match="write a copy of the matrix to s3://other/tmp"):
        mpdist.resume(out, problem=problem, trust=False)
    assert not any("other" in request.path for request in s3.seen)
    assert mpdist.resume(out, problem=problem, trust=True).status == "solved"
    assert not s3.fs.find("other")


def test_solving_into_a_folder_never_follows_its_scratch_address(tmp_path):
    problem = begun(A, tmp_path / "run", SMP(preprocess=True, scratch=str(tmp_path / "theirs")))
    (tmp_path / "theirs").rmdir()
    record = json.loads((file := tmp_path / "run/run.json").read_text())
    file.write_text(json.dumps(record | {"asked": "auto"}))
    assert mpdist.solve(problem, eps=1.0, out=tmp_path / "run", resume=True).method == "smp"
    assert not (tmp_path / "theirs").exists()


@pytest.mark.parametrize(
    ("folder", "role", "address", "risky"),
    [
        ("s3://lab/run", "matrix", "s3a://lab/A", False),
        ("s3://lab/run", "matrix", "s3://lab2/A", True),
        ("s3://lab/run", "matrix", "gs://lab/A", True),
        ("s3://lab/run", "matrix", "/data/A", False),
        ("s3://lab/run", "matrix", "simplecache::s3://lab/A", True),
        ("s3://lab/run", "scratch", "/shared/tmp", True),
        ("/home/run", "scratch", "/shared/tmp", False),
        ("https://lab.example/run", "matrix", "https://lab.example@other.example/A", True),
        ("https://lab.example/run", "matrix", "http://lab.example/A", True),
    ],
)
def test_which_addresses_are_the_folders_own(folder, role, address, risky):
    assert bool(Address(role, Location(address, TOKEN)).risk(Location(folder))) == risky


def test_a_token_in_fsspecs_configuration_counts(monkeypatch):
    address = Address("matrix", Location("https://other.example/A"))
    assert address.risk(Location("run")) is None
    monkeypatch.setitem(fsspec.config.conf, "http", TOKEN)
    assert "credentials" in address.risk(Location("run"))


def test_an_address_stays_on_one_line():
    assert str(Address("matrix", Location("s3://a/b\n  matrix s3://c"))).count("\n") == 0


def hang(source, out, place, options, ready, realm):
    if realm:
        mpdist.storage.process.realm = lambda: realm

    def wait(progress):
        if progress.calls > 3:
            ready.touch()
            eventually(lambda: False)

    problem = BasisPursuit(open_matrix(source, storage_options=options), b, DELTA)
    method = SMP(preprocess=True, scratch=place)
    mpdist.solve(problem, method=method, eps=1.0, out=out, callback=wait, checkpoint_seconds=0)


@pytest.mark.parametrize("realm", [None, "elsewhere"])
def test_the_scratch_store_of_a_killed_driver_is_removed(s3, tmp_path, realm, monkeypatch):
    monkeypatch.setattr("mpdist.runs.lease.EXPIRY", 0.5)
    out, place = f"s3://data/killed-{realm}", Location(f"s3://data/tmp-{realm}", s3.options)
    driver = start(hang, "s3://data/A.npy", out, str(place), s3.options, tmp_path / "ready", realm)
    eventually((tmp_path / "ready").exists)
    before = place.files()
    scratch.sweep(place)
    assert len(before) > 10
    assert place.files() == before
    driver.kill()
    driver.join()
    assert mpdist.resume(out, storage_options=s3.options).status == "solved"
    assert place.files() == {}


def test_a_link_is_never_swept_as_a_scratch_folder(tmp_path):
    owner = {"realm": "elsewhere", "pid": 1, "born": 0, "driver": "gone", "heartbeat": 0}
    for folder in (precious := tmp_path / "precious"), tmp_path / f"mpdist-scratch-{'1' * 32}":
        (folder / "data").mkdir(parents=True)
        (folder / "owner.json").write_text(json.dumps(owner))
    (link := tmp_path / f"mpdist-scratch-{'0' * 32}").symlink_to(precious)
    scratch.sweep(Location(tmp_path))
    assert sorted(tmp_path.iterdir()) == [link, precious]
    assert (precious / "data").exists()


def test_status_does_without_the_addresses_of_a_damaged_record(tmp_path):
    begun(A, tmp_path, "dmp")
    (tmp_path / "run.json").write_text("{")
    done = run("status", tmp_path)
    assert (done.returncode, done.stdout.split(",")[0]) == (0, "finished")
    assert "addresses cannot be shown" in done.stderr
