"""Web servers, each with its own way to answer for folders and for what is absent."""

import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import zarr
from truth import dense

from mpdist import StoreError, StoreWarning, open_matrix
from mpdist.storage import in_flight, retries
from mpdist.storage.location import Location

pytestmark = pytest.mark.servers

A = np.arange(1.0, 13).reshape(3, 4)


class Files(BaseHTTPRequestHandler):
    def do_GET(self):
        server, status, body = self.server, 200, b""
        server.seen.append(self.path)
        if refusal := server.rule(self.path):
            status = refusal
        elif (file := server.folder / self.path[1:]).is_file():
            body = file.read_bytes()
            if span := self.headers["Range"]:
                first, last = map(int, re.findall(r"\d+", span))
                status, body = 206, body[first : last + 1]
        elif file.is_dir() and server.index_pages:
            body = b"<html>An index</html>"
        else:
            status = server.absent
        self.send_response_only(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body if self.command == "GET" else b"")

    do_HEAD = do_GET


class Server(ThreadingHTTPServer):
    request_queue_size = 128
    absent, index_pages = 404, False

    def rule(self, path):
        """The status with which to refuse it."""


@pytest.fixture
def web(tmp_path):
    np.save(tmp_path / "A.npy", A)
    attributes = {"scale_factor": 0.5}
    zarr.create_array(tmp_path / "v2", data=2 * A, zarr_format=2, attributes=attributes)
    zarr.create_array(tmp_path / "v3", data=A)
    with Server(("127.0.0.1", 0), Files) as server:
        server.folder, server.url, server.seen = (
            tmp_path,
            f"http://127.0.0.1:{server.server_port}",
            [],
        )
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.parametrize("name", ["A.npy", "v2", "v3"])
@pytest.mark.parametrize("absent", [403, 404])
@pytest.mark.parametrize("index_pages", [False, True])
def test_folders_and_absent_files_may_get_any_usual_answer(web, name, absent, index_pages):
    web.absent, web.index_pages = absent, index_pages
    np.testing.assert_array_equal(dense(f"{web.url}/{name}"), A)


@pytest.mark.parametrize("absent", [400, 405])
def test_a_file_opens_whatever_is_said_of_paths_below_it(web, absent):
    web.absent = absent
    np.testing.assert_array_equal(dense(f"{web.url}/A.npy"), A)


def test_denied_attributes_are_never_dropped_in_silence(web):
    web.rule = lambda path: path.endswith(".zattrs") and 403
    with pytest.raises(StoreError, match=r"attributes of .*v2: access is denied"):
        open_matrix(f"{web.url}/v2")
    web.absent = 403
    with pytest.warns(StoreWarning, match="are denied, as is everything absent"):
        open_matrix(f"{web.url}/v2")


def test_an_outage_is_not_waited_out_again_by_each_request_in_the_queue(web, monkeypatch):
    monkeypatch.setattr(retries, "FIRST_WAIT", 0.001)
    monkeypatch.setattr(retries, "ATTEMPTS", 2)
    file, go = Location(f"{web.url}/A.npy"), threading.Event()
    web.rule = lambda path: go.wait(10) and 503
    reads = [in_flight.submit(file.read) for _ in range(5 * in_flight.MOST)]
    go.set()
    assert all("in 2 attempts" in str(read.exception()) for read in reads)
    assert len(web.seen) <= 2 * in_flight.MOST
    web.rule = lambda path: None
    assert in_flight.submit(file.read).result().startswith(b"\x93NUMPY")
