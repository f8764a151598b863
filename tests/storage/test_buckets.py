"""Against moto's S3 server on loopback."""

import io
import json
import logging
import traceback

import numpy as np
import pytest
import s3fs
import zarr
from commands import run
from moto.server import ThreadedMotoServer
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
from mpdist.storage import location, retries

# The S3 clients leave their sockets to the garbage collector.
pytestmark = [
    pytest.mark.servers,
    pytest.mark.filterwarnings(
        "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
    ),
]

KEYS = {"key": "dummy-identity", "secret": "dummy-s3cr3t/+"}
A = sparse_instance(64, 128, 2)[0]


@pytest.fixture(scope="module")
def server():
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    moto = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    moto.start()
    port = moto.get_host_and_port()[1]
    with proxy_to(port) as proxy:
        proxy.options = {**KEYS, "endpoint_url": proxy.url}
        proxy.fs = s3fs.S3FileSystem(**proxy.options, use_listings_cache=False)
        proxy.fs.mkdir("data")
        yield proxy
    moto.stop()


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


def flags(options):
    return [part for pair in options.items() for part in ("--storage-option", "=".join(pair))]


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
