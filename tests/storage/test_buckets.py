"""Against moto's S3 server on loopback."""

import io
import json
import subprocess
import sys
import traceback

import emulators
import numpy as np
import pytest
import zarr
from botocore.exceptions import CredentialRetrievalError, NoCredentialsError
from commands import run
from emulators import KEYS, flags
from servers import proxy_to
from truth import FITS, assert_behaves_like, assert_certified, dense, sparse_instance

from mpdist import (
    SMP,
    BasisPursuit,
    InputError,
    NotSolvedWarning,
    StoreError,
    ingest,
    open_matrix,
    resume,
    solve,
)
from mpdist.runs import lease
from mpdist.storage import file_systems, location, quick_s3, retries

pytestmark = emulators.MARKS

A = sparse_instance(64, 128, 2)[0]


@pytest.fixture(scope="module")
def server():
    with emulators.s3() as proxy:
        yield proxy


@pytest.fixture
def s3(server, monkeypatch):
    monkeypatch.setattr(retries, "FIRST_WAIT", 0.001)
    server.reset()
    yield server
    server.reset()


@pytest.fixture(scope="module")
def store(server, client):
    source = zarr.create_array({}, data=A, chunks=(4, 128))
    ingest(source, "s3://data/A", client=client, storage_options=server.options)
    return "s3://data/A"


@pytest.mark.parametrize("p", FITS)
@pytest.mark.parametrize("method", ["dmp", SMP(k=20)], ids=["dmp", "smp"])
def test_solving_from_a_bucket_on_workers(s3, store, client, method, p):
    _, b, delta = sparse_instance(64, 128, p)
    out = f"s3://data/run-{p}-{method == 'dmp'}"
    with open_matrix(store, client=client, storage_options=s3.options, lines="workers") as matrix:
        result = solve(BasisPursuit(matrix, b, delta, p), method=method, eps=0.05, out=out)
    assert_certified(result, A, b, delta, p)
    np.testing.assert_array_equal(np.load(io.BytesIO(s3.fs.cat(f"{out}/x.npy"))), result.x)


def test_a_sample_costs_its_own_bytes(s3):
    spec = "rademacher:400x20000"
    ingest(spec, "s3://data/wide", layout="rows", storage_options=s3.options)
    matrix = open_matrix("s3://data/wide", storage_options=s3.options)
    picks = [3, 4, 5, 9, 200, 399]
    s3.reset()
    np.testing.assert_array_equal(matrix.rows(picks), open_matrix(spec).rows(picks))
    assert len(s3.sizes) == 4
    assert sum(s3.sizes) == 6 * 20000 * 8


@pytest.mark.parametrize(("disk", "requests"), [(None, 16), ("33kB", 8), ("1MB", 0)])
def test_the_disk_cache_is_bounded_and_spares_the_bucket(s3, store, client, disk, requests):
    half = disk and f"{float(disk[:-2]) / 2}{disk[-2:]}"
    with open_matrix(
        store, client=client, storage_options=s3.options, memory=1, disk_cache=half
    ) as matrix:
        first = matrix.matvec(np.ones(128))
        s3.reset()
        np.testing.assert_array_equal(matrix.matvec(np.ones(128)), first)
        assert len(s3.sizes) == requests


def test_passing_faults_leave_the_answer_right(s3, tmp_path):
    zarr.create_array(tmp_path, data=A, chunks=(16, 32), shards=(32, 64))
    s3.fs.put(str(tmp_path), "data/plain", recursive=True)
    s3.reset(fault_rate=0.15)
    ingest("s3://data/plain", "s3://data/faulty", storage_options=s3.options)
    matrix = open_matrix("s3://data/faulty", storage_options=s3.options, memory=1)
    assert_behaves_like(matrix, A)
    _, b, delta = sparse_instance(64, 128, 2)
    matrix = open_matrix(matrix, memory="1GB")
    assert_certified(solve(BasisPursuit(matrix, b, delta), method="smp", eps=0.05), A, b, delta, 2)
    assert set(s3.injected) == {None, "503", "reset", "short"}


@pytest.mark.parametrize("fault", ["503", "reset", "short"])
def test_a_lasting_fault_is_a_store_error_without_secrets(s3, store, fault, monkeypatch, caplog):
    matrix = open_matrix(store, storage_options=s3.options)
    monkeypatch.setattr(s3, "faults", [fault])
    s3.reset(fault_rate=1)
    with pytest.raises(StoreError, match="A/c/0/0 in 8 attempts") as caught:
        matrix.rows([0])
    assert len(s3.injected) <= 16
    told = "".join(traceback.format_exception(caught.value)) + caplog.text
    assert not any(secret in told for secret in KEYS.values())


def test_the_command_with_everything_in_the_bucket(s3, store):
    s3.fs.pipe("data/b.csv", "\n".join(["b", *map(str, A[:, 0])]).encode())
    done = run(
        "solve", store, "s3://data/b.csv", "--out", "s3://data/run", "--json", *flags(s3.options)
    )
    assert json.loads(s3.fs.cat("data/run/result.json")) == json.loads(done.stdout)
    assert json.loads(done.stdout)["objective"] == pytest.approx(1, abs=1e-3)
    assert run("info", store, "--verify", *flags(s3.options)).returncode == 0
    for wrong in ["--storage-option", KEYS["secret"]], [*flags(s3.options), "--array", "B"]:
        done = run("info", store, *wrong)
        assert (done.returncode, KEYS["secret"] in done.stderr) == (2, False)
    with pytest.raises(InputError, match="no file or store at s3://data/nothing"):
        open_matrix("s3://data/nothing", storage_options=s3.options)


def test_reading_over_http(s3, store, tmp_path):
    zarr.create_array(tmp_path / "z", data=A, chunks=(16, 32), shards=(32, 64))
    np.save(tmp_path / "A.npy", A)
    s3.fs.put(str(tmp_path), "data/web", recursive=True)
    for path in s3.fs.find("data/web") + s3.fs.find("data/A"):
        s3.fs.chmod(path, "public-read")
    policy = {
        "Statement": [{"Effect": "Allow", "Principal": "*", "Action": "s3:*", "Resource": "*"}]
    }
    s3.fs.call_s3("put_bucket_policy", Bucket="data", Policy=json.dumps(policy))
    s3.reset(fault_rate=0.1)
    for name in "A", "web/z", "web/A.npy":
        np.testing.assert_array_equal(dense(f"{s3.url}/data/{name}"), A)
    with pytest.raises(InputError, match="read-only"):
        ingest(A, f"{s3.url}/data/new")
    with pytest.raises(InputError) as caught:
        open_matrix(s3.url.replace("//", "//me:hunter22@") + "/data/none?token=0123456789")
    assert "hunter22" not in str(caught.value)
    assert "0123456789" not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "shown"),
    [
        ("s3://id:hun/ter@bucket/a", "s3://***@bucket/a"),
        ("https://host/a?sig=hun'ter 2", "https://host/a?***"),
        ("abfss://data@lab.dfs.core.windows.net/a", "abfss://data@lab.dfs.core.windows.net/a"),
        ("abfss://data:hunter@lab/a", "abfss://***@lab/a"),
        ("s3://bucket/why?/a", "s3://bucket/why?/a"),
        ("az://data/a?sig=hunter", "az://data/a?***"),
        ("http://127.0.0.1:9/me@home/a", "http://127.0.0.1:9/me@home/a"),
    ],
)
def test_urls_are_shown_without_their_secrets(url, shown):
    assert str(location.Location(url)) == shown


def test_a_stray_option_is_not_echoed():
    done = run("info", "A.zarr", "--storage-option", "key=me", "secret=hunter22")
    assert (done.returncode, "hunter22" in done.stderr) == (2, False)


def test_a_run_in_a_bucket_resumes_and_holds_no_secret(s3, store):
    _, b, delta = sparse_instance(64, 128, 2)
    problem = BasisPursuit(open_matrix(store, storage_options=s3.options), b, delta)
    out = "s3://data/r"

    def rival(progress):
        assert "in use by" in run("resume", out, *flags(s3.options)).stderr
        return True

    with pytest.warns(NotSolvedWarning):
        solve(problem, method="dmp", eps=0.1, out=out, callback=rival)
    assert "checkpoint  number 1" in run("status", out, *flags(s3.options)).stdout
    assert not any(
        b"dummy" in data for data in s3.fs.cat(out, recursive=True, on_error="omit").values()
    )
    s3.reset(fault_rate=0.1)
    result = resume(out, storage_options=s3.options)
    assert_certified(result, A, b, delta, 2)
    np.testing.assert_array_equal(result.x, solve(problem, method="dmp", eps=0.1).x)


def test_only_the_first_of_two_creations_counts(s3):
    file = location.Location("s3://data/lease", s3.options)
    file.create(b"first")
    file.create(b"second")
    assert file.read() == b"first"


@pytest.mark.parametrize("where", ["file", "variables"])
def test_renewed_credentials_are_picked_up(s3, store, tmp_path, monkeypatch, where):
    def renew(key):
        if where == "file":
            text = f"[default]\naws_access_key_id={key}\naws_secret_access_key=dummy\n"
            (tmp_path / "credentials").write_text(text)
        else:
            monkeypatch.setenv("AWS_ACCESS_KEY_ID", key)
            monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
        s3.reset(rule=lambda request: key not in request.headers["Authorization"] and 403)

    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID", raising=False)
    renew("dummy-old")
    matrix = open_matrix(store, storage_options={"endpoint_url": s3.url}, memory=1)
    matrix.matvec(np.ones(128))
    renew("dummy-renewed")
    np.testing.assert_allclose(matrix.matvec(np.ones(128)), A.sum(axis=1), atol=1e-12)
    assert not any("botocore" in request.headers["User-Agent"] for request in s3.seen)


def test_a_token_from_a_file_is_not_repeated_from_an_error(s3, store, tmp_path, monkeypatch):
    keys = (
        "aws_access_key_id=dummy-id\naws_secret_access_key=dummy\naws_session_token=dummy-session"
    )
    (tmp_path / "credentials").write_text(f"[default]\n{keys}\n")
    monkeypatch.setenv("AWS_SHARED_CREDENTIALS_FILE", str(tmp_path / "credentials"))
    monkeypatch.delenv("AWS_ACCESS_KEY_ID", raising=False)
    matrix = open_matrix(store, storage_options={"endpoint_url": s3.url}, memory=1)
    echo = (
        b"<Error><Code>ExpiredToken</Code><Message>dummy-session</Message><Sent>more</Sent></Error>"
    )
    monkeypatch.setattr("servers.Relay.refusal", lambda *_: echo)
    s3.reset(rule=lambda request: 400)
    with pytest.raises(StoreError, match=r"denied.*ExpiredToken") as caught:
        matrix.rows([0])
    assert not any(text in str(caught.value) for text in ("dummy-session", "more"))


def test_a_failure_to_fetch_credentials_is_tried_again_but_their_lack_is_not():
    assert not retries.is_lasting(CredentialRetrievalError(provider="role", error_msg="timed out"))
    assert retries.is_denial(NoCredentialsError())


def test_s3fs_reads_what_obstore_cannot(s3, store, monkeypatch):
    monkeypatch.setattr(file_systems, "_KEPT", {})
    s3.reset(rule=lambda request: "botocore" not in request.headers["User-Agent"] and 400)
    matrix = open_matrix(store, storage_options=s3.options, memory=1)
    np.testing.assert_array_equal(matrix.rows(range(64)), A)
    assert not all("botocore" in request.headers["User-Agent"] for request in s3.seen)
    s3.reset()
    matrix.rows([5])
    assert ["botocore" in request.headers["User-Agent"] for request in s3.seen] == [True]
    assert not quick_s3.suits({"client_kwargs": {"verify": False}})


def test_a_run_that_another_driver_holds_is_worth_another_try(s3, store):
    holder = lease.Lease(location.Location("s3://data/held", s3.options))
    s3.fs.pipe("data/b.csv", "\n".join(map(str, A[:, 0])).encode())
    done = run("solve", store, "s3://data/b.csv", "--out", "s3://data/held", *flags(s3.options))
    holder.release(None)
    assert (done.returncode, "in use by" in done.stderr) == (75, True)


@pytest.mark.parametrize("name", ["AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_SESSION_TOKEN"])
def test_the_environment_adds_nothing_to_options_that_are_given(s3, store, monkeypatch, name):
    monkeypatch.setattr(file_systems, "_KEPT", {})
    with proxy_to(s3.upstream) as other:
        monkeypatch.setenv(name, other.url)
        np.testing.assert_array_equal(
            open_matrix(store, storage_options=s3.options).rows([1]), A[1:2]
        )
    assert not other.seen
    assert not any("x-amz-security-token" in request.headers for request in s3.seen)


FORKING = """
import json, multiprocessing, sys
from mpdist.storage.location import Location
file = Location("s3://data/A/zarr.json", json.loads(sys.argv[1]))
first = file.read()
with multiprocessing.get_context("fork").Pool(1) as pool:
    assert pool.apply(file.read) == first == file.read()
"""


def test_a_forked_child_and_its_parent_both_go_on_reading(s3, store):
    subprocess.run([sys.executable, "-c", FORKING, json.dumps(s3.options)], check=True, timeout=60)
