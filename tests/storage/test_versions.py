"""A URL that names a version of a file gives that version everywhere, or is refused."""

import io
import json
import pickle
from urllib.parse import quote

import emulators
import numpy as np
import pytest
import zarr
from azure.storage.blob import BlobClient
from truth import assert_certified, sparse_instance

import mpdist
from mpdist import InputError, StoreError, open_matrix
from mpdist.storage.location import Location
from mpdist.storage.secrets import public_url

pytestmark = [*emulators.MARKS, pytest.mark.filterwarnings("ignore::mpdist.NotSolvedWarning")]

A, b, DELTA = sparse_instance(64, 128, 2)


def npy(array):
    np.save(file := io.BytesIO(), array)
    return file.getvalue()


@pytest.fixture(scope="module", params=["s3", "gs", "az"])
def server(request):
    with getattr(emulators, request.param)() as proxy:
        if proxy.protocol == "s3":
            enabled = {"VersioningConfiguration": {"Status": "Enabled"}}
            proxy.fs.call_s3("put_bucket_versioning", Bucket="data", **enabled)
        elif proxy.protocol == "gs":
            proxy.fs.call("DELETE", "b/data")
            body = {"name": "data", "versioning": {"enabled": True}}
            proxy.fs.call("POST", "b", project="dummy", json=body)
        yield proxy


def put(server, name, data):
    """Write a file, and return the end of the URL of this version. Azurite has only snapshots."""
    if server.protocol == "s3":
        made = server.fs.call_s3("put_object", Bucket="data", Key=name, Body=data)
        return f"?versionId={made['VersionId']}"
    server.fs.pipe_file(f"data/{name}", data)
    if server.protocol == "gs":
        return f"#{server.fs.info(f'data/{name}')['generation']}"
    with BlobClient.from_connection_string(
        server.options["connection_string"], "data", name
    ) as own:
        return f"?snapshot={quote(own.create_snapshot()['snapshot'])}"


def superseded(server, name, *versions):
    """The URLs of these versions of a file, which is then replaced by a shorter one."""
    urls = [f"{server.root}/{name}{put(server, name, data)}" for data in versions]
    put(server, name, b"new")
    return urls


def test_bytes_and_sizes_are_those_of_the_version(server):
    (url,) = superseded(server, "file.BIN", b"0123456789")
    ways = [(url, {}), (url.replace("#", "?generation="), {})]
    ways += [(url, {"use_ssl": False})] * (server.protocol == "s3")  # Without obstore.
    for text, more in ways:
        file = pickle.loads(pickle.dumps(Location(text, server.options | more)))
        server.reset()
        assert (file.read(), file.read(4, 8), file.read(6, 99)) == (b"0123456789", b"4567", b"6789")
        if server.protocol == "s3":
            agents = [own.headers["User-Agent"] for own in server.seen if own.method == "GET"]
            assert {"Botocore" in agent for agent in agents} == {bool(more)}
        assert (file.size(), file.suffix, str(file), public_url(text)) == (10, ".bin", text, text)


@pytest.mark.parametrize("name", ["A.npy", "matrix"])
def test_two_versions_are_two_matrices_on_workers_and_in_their_caches(server, client, name):
    where = {"storage_options": server.options, "client": client, "disk_cache": "10MB"}
    urls = superseded(server, name, npy(A), npy(-A))
    with open_matrix(urls[0], **where) as old, open_matrix(urls[1], **where) as new:
        for matrix, entries in [(old, A), (new, -A)] * 2:
            np.testing.assert_allclose(matrix.rmatvec(b), b @ entries, atol=1e-12)
            np.testing.assert_array_equal(matrix.rows([3, 50]), entries[[3, 50]])
        with pytest.raises(InputError, match="not on the same matrix"):
            mpdist.solve_many([mpdist.Lasso(own, b, 1.0) for own in (old, new)])


def test_a_run_resumes_from_its_version(server, tmp_path):
    url, other = superseded(server, "run.npy", npy(A), npy(-A))

    def problem(source):
        return mpdist.BasisPursuit(open_matrix(source, storage_options=server.options), b, DELTA)

    mpdist.solve(problem(url), method="dmp", eps=0.1, out=tmp_path, callback=lambda _: True)
    assert json.loads((tmp_path / "run.json").read_text())["matrices"][0]["source"] == url
    with pytest.raises(InputError, match="the matrix is not what it was"):
        mpdist.resume(tmp_path, problem=problem(other))
    put(server, "run.npy", npy(2 * A))
    done = mpdist.resume(tmp_path, storage_options=server.options, trust=True)
    assert_certified(done, A, b, DELTA, 2)


def test_what_has_no_single_version_is_refused(server, tmp_path):
    root, given = server.root, {"storage_options": server.options}
    zarr.create_array(tmp_path, data=A)
    for file in filter(lambda path: path.is_file(), tmp_path.rglob("*")):
        put(server, f"A.zarr/{file.relative_to(tmp_path)}", file.read_bytes())
    put(server, "g.fam", b"a a 0 0 0 1\n")
    put(server, "g.bim", b"1 rs1 0 1 A C\n")
    bed, part = put(server, "g.bed", b"l\x1b\x01\x00"), put(server, "parts/a.npy", npy(A))
    file = Location(f"{root}/parts/a.npy{part}", server.options)
    server.reset()
    for action in (
        lambda: open_matrix(f"{root}/g.bed{bed}", **given),
        lambda: open_matrix(f"{root}/A.zarr{part}", **given),
        lambda: open_matrix(f"{root}/parts{part}", **given),
        lambda: open_matrix(f"{root}/parts/a.npy{bed}", **given),
        lambda: mpdist.ingest(A, f"{root}/new{part}", **given),
        lambda: mpdist.ingest(A, str(file), overwrite=True, **given),
        lambda: mpdist.solve(mpdist.Lasso(A, b, 1.0), out=f"{root}/new{part}", **given),
        lambda: file.write(b"x"),
        file.remove,
    ):
        with pytest.raises(InputError, match="names one version of a single file"):
            action()
    assert {request.method for request in server.seen} <= {"GET", "HEAD"}


def test_no_other_query_is_dropped_or_shown(server):
    query = put(server, "q.npy", npy(A)).replace("#", "?generation=")
    empty = query.partition("=")[0] + "="
    for end in "?sig=hunter22", f"{query}&sig=hunter22", f"?sig=hunter22&{query[1:]}", empty:
        with pytest.raises(InputError, match="has a query") as caught:
            open_matrix(f"{server.root}/q.npy{end}", storage_options=server.options)
        assert "hunter22" not in str(caught.value) + public_url(f"{server.root}/q.npy{end}")


def test_names_that_only_look_like_versions(server):
    put(server, "odd/a#1", b"listed")
    put(server, "odd/b?x=1", b"downloaded")
    listed = Location(f"{server.root}/odd", server.options) / "a#1"
    assert pickle.loads(pickle.dumps(listed)).read() == b"listed"
    assert Location(f"{server.root}/odd/b?x=1", server.options).head(4) == b"down"


@pytest.mark.parametrize("server", ["az"], indirect=True)
def test_a_server_that_ignores_the_version_is_found_out(server):
    put(server, "v.npy", npy(A))
    url = f"{server.root}/v.npy?versionid=2024-01-01T00:00:00.0000000Z"
    server.reset()
    with pytest.raises(StoreError, match="does not confirm"):
        open_matrix(url, storage_options=server.options)
    Location(url, server.options).read(0, 4)
    assert {request.method for request in server.seen} == {"GET", "HEAD"}
    assert all("versionid=2024-01-01T" in request.path for request in server.seen)


def test_the_query_of_a_web_address_is_kept_whole():
    one, other = (Location(f"http://127.0.0.1:9/A.npy?v={end}") for end in ("a/", "a"))
    assert one.path.endswith("?v=a/")
    assert one != other
