"""What must hold on each of the three providers, against its emulator."""

import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import emulators
import numpy as np
import pytest
import zarr
from commands import run
from emulators import flags
from truth import assert_certified, sparse_instance

import mpdist
from mpdist import BasisPursuit, InputError, StoreError, StoreWarning, ingest, open_matrix
from mpdist.runs import lease
from mpdist.storage import file_systems, retries
from mpdist.storage.location import Location

pytestmark = [*emulators.MARKS, pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")]

A, b, DELTA = sparse_instance(64, 128, 2)


@pytest.fixture(scope="module", params=["s3", "gs", "az"])
def server(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    zarr.create_array(folder / "v3", data=A, chunks=(32, 32), shards=(64, 64))
    zarr.create_array(folder / "v2", data=A, chunks=(32, 64), zarr_format=2)
    np.save(folder / "A.npy", A)
    np.save(folder / "b.npy", b)
    with getattr(emulators, request.param)() as proxy:
        for file in filter(lambda path: path.is_file(), folder.rglob("*")):
            proxy.fs.pipe_file(f"data/{file.relative_to(folder)}", file.read_bytes())
        ingest(A, f"{proxy.root}/native", storage_options=proxy.options)
        yield proxy


@pytest.fixture
def bucket(server, monkeypatch):
    monkeypatch.setattr(retries, "FIRST_WAIT", 0.001)
    server.reset()
    yield server
    server.reset()


def at(bucket, name):
    return Location(f"{bucket.root}/{name}", bucket.options)


def begin(bucket, name, **options):
    problem = BasisPursuit(
        open_matrix(f"{bucket.root}/A.npy", storage_options=bucket.options), b, DELTA
    )
    options = {"method": "dmp", "eps": 0.1, "callback": lambda _: True} | options
    return mpdist.solve(problem, out=f"{bucket.root}/{name}", **options)


def test_ingest_solve_status_and_resume_on_two_workers(bucket, client):
    root, given = bucket.root, flags(bucket.options)
    where = [*given, "--scheduler", client.scheduler.address]
    assert run("ingest", f"{root}/v3", f"{root}/copy", *where).returncode == 0
    assert run("info", f"{root}/copy", "--verify", *given).returncode == 0
    problem = f"{root}/copy", f"{root}/b.npy", "--delta", DELTA, "--eps", 0.1, "--method", "dmp"
    assert run("solve", *problem, "--max-passes", 4, "--out", f"{root}/run", *where).returncode == 3
    said = run("status", f"{root}/run", *given).stdout
    assert "finished, limit" in said
    assert f"matrix      {root}/copy" in said
    done = run("resume", f"{root}/run", "--max-passes", 10_000, "--no-trust", *where)
    assert done.returncode == 0, done.stderr
    assert_certified(mpdist.resume(f"{root}/run", storage_options=bucket.options), A, b, DELTA, 2)
    assert not [
        name for name in at(bucket, "run").files() if "checkpoints" in name or "claim" in name
    ]


@pytest.mark.parametrize("name", ["native", "v3", "v2", "A.npy"])
def test_reading_with_and_without_the_right_to_list(bucket, client, name):
    def read():
        with open_matrix(
            f"{bucket.root}/{name}", storage_options=bucket.options, client=client
        ) as own:
            np.testing.assert_allclose(own.rmatvec(b), b @ A, atol=1e-12)
            np.testing.assert_array_equal(own.columns([3, 99]), A[:, [3, 99]])

    read()
    bucket.reset(rule=lambda request: request.lists and 403, hides_absence=bucket.protocol == "s3")
    if name.startswith("v"):
        with pytest.warns(StoreWarning, match="may not be listed, so mpdist cannot tell"):
            read()
    else:
        read()


def test_a_chunk_that_is_denied_is_not_read_as_absent(bucket):
    bucket.reset(rule=lambda request: (request.lists or "1.1" in request.path) and 403)
    with pytest.warns(StoreWarning):
        matrix = open_matrix(f"{bucket.root}/v2", storage_options=bucket.options)
    with pytest.raises(StoreError, match=r"v2/1\.1: access is denied"):
        matrix.rmatvec(b)


@pytest.mark.parametrize("status", [401, 403])
def test_a_refusal_is_neither_retried_nor_taken_for_absence(bucket, status):
    (file := at(bucket, "A.npy")).read()
    bucket.reset(rule=lambda request: status)
    for action in file.read, lambda: file.write(b"x"):
        bucket.seen.clear()
        with pytest.raises(StoreError, match="access is denied"):
            action()
        assert len(bucket.seen) == 1
    for url in f"{bucket.root}/native", f"{bucket.url}/data/A.npy":
        with pytest.raises(StoreError, match="access is denied"):
            open_matrix(url, storage_options=None if url.startswith("http") else bucket.options)


@pytest.mark.parametrize("fault", [500, 503, 429])
def test_only_our_own_retries_are_made(bucket, fault):
    (file := at(bucket, "A.npy")).read()
    for action in file.read, lambda: file.write(b"x"):
        bucket.reset(rule=lambda request: fault)
        with pytest.raises(StoreError, match="in 8 attempts"):
            action()
        assert len(bucket.seen) == 8


def test_a_silent_server_is_given_up(bucket, monkeypatch):
    monkeypatch.setattr(file_systems, "_KEPT", {})
    monkeypatch.setattr(retries, "SILENCE", 1)
    file = at(bucket, "A.npy")
    for _ in range(3):  # A busy machine may take longer than that over the first.
        file.read()
    monkeypatch.setattr(retries, "PATIENCE", 0.5)
    bucket.reset(rule=lambda request: "silence")
    with pytest.raises(StoreError, match="cannot read"):
        file.read()
    assert len(bucket.seen) == 1


@pytest.mark.parametrize("name", ["job[1]", "jo*", "job?"])
def test_no_name_is_a_pattern(bucket, name):
    if not at(bucket, "job1").info():
        begin(bucket, "job1")
    before = at(bucket, "job1").stamp()
    begin(bucket, name)
    assert mpdist.resume(f"{bucket.root}/{name}", storage_options=bucket.options).status == "solved"
    assert "result.json" in at(bucket, name).files()
    at(bucket, name).remove()
    assert at(bucket, name).info() is None
    assert at(bucket, "job1").stamp() == before


def test_a_denied_delete_is_noticed(bucket):
    bucket.reset(rule=lambda request: request.method == "DELETE" and 403)
    with pytest.warns(StoreWarning, match="cannot delete .*checkpoints.* only takes space") as seen:
        assert begin(bucket, "kept", callback=lambda p: p.calls > 4, checkpoint_seconds=0).calls > 4
    assert len([own for own in seen if own.category is StoreWarning]) == 1
    with pytest.raises(StoreError, match=r"cannot delete .*result\.json: access is denied"):
        mpdist.resume(f"{bucket.root}/kept", storage_options=bucket.options)


def without_condition(request):
    del request.headers["If-None-Match"]


@pytest.mark.parametrize("conditions", ["kept", "ignored", "refused"])
def test_one_of_several_drivers_gets_a_run(bucket, conditions, monkeypatch):
    monkeypatch.setattr(lease, "_CLAIMS", 10)
    if conditions == "ignored" and bucket.protocol != "s3":
        pytest.skip("only S3's condition can be taken out of a request")

    def refuse(request):
        return ("If-None-Match" in request.headers or "ifGenerationMatch" in request.path) and 501

    rule = {"kept": lambda request: None, "ignored": without_condition, "refused": refuse}[
        conditions
    ]
    bucket.reset(rule=rule, delay=0.01)
    together = threading.Barrier(4)

    def take(_):
        together.wait()
        try:
            return lease.Lease(at(bucket, f"race-{conditions}"))
        except InputError:
            return None

    with ThreadPoolExecutor(4) as drivers:
        (holder,) = filter(None, drivers.map(take, range(4)))
    holder.release(None)
    lease.Lease(at(bucket, f"race-{conditions}")).release(None)


def test_the_claim_of_a_killed_driver_expires(bucket):
    at(bucket, f"stale/drivers/000001.claim-{time.time() - 31:.0f}-dead").write(b"claimed")
    lease.Lease(at(bucket, "stale")).release(None)
    assert json.loads(at(bucket, "stale/drivers/000001.json").read())["ended"]


def test_a_worker_keeps_many_requests_in_flight_and_makes_one_for_each_chunk(
    bucket, client, tmp_path
):
    zarr.create_array(tmp_path, data=A, chunks=(8, 8))
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    bucket.fs.pipe({f"data/many/{path.relative_to(tmp_path)}": path.read_bytes() for path in files})
    enough, in_time = threading.Event(), []

    def held_until_there_are_64(request):
        if len(bucket.seen) >= 2 * 32:
            enough.set()
        in_time.append(enough.wait(10))

    with open_matrix(
        f"{bucket.root}/many", storage_options=bucket.options, client=client, memory=1
    ) as own:
        own.rmatvec(b)
        bucket.reset(rule=held_until_there_are_64)
        np.testing.assert_allclose(own.rmatvec(b), b @ A, atol=1e-12)
    assert len(bucket.seen) == 128
    assert all(in_time)
