"""S3's error codes for throttling and transient faults, which botocore is told to leave to us."""

import emulators
import pytest
from botocore.retries.standard import ThrottledRetryableChecker, TransientRetryableChecker

from mpdist import StoreError
from mpdist.storage import retries
from mpdist.storage.location import Location

pytestmark = emulators.MARKS

CODES = {
    *ThrottledRetryableChecker._THROTTLED_ERROR_CODES,
    *TransientRetryableChecker._TRANSIENT_ERROR_CODES,
}


@pytest.fixture(scope="module")
def server():
    with emulators.s3() as proxy:
        yield proxy


@pytest.fixture(params=["obstore", "s3fs"])
def folder(server, request, monkeypatch):
    monkeypatch.setattr(retries, "FIRST_WAIT", 0.001)
    server.reset()
    # obstore is not used with an option that it does not know.
    options = server.options | ({"use_ssl": False} if request.param == "s3fs" else {})
    (file := Location("s3://data/folder/file", options)).write(b"abc")
    file.read()
    assert ("Botocore" in server.seen[-1].headers["User-Agent"]) == (request.param == "s3fs")
    return Location("s3://data/folder", options)


def fail_once(server, answer):
    """The answer to a HEAD has no body, and so no code."""
    left = [answer]
    server.reset(rule=lambda request: left and request.method != "HEAD" and left.pop())
    return left


@pytest.mark.parametrize(
    "answer", [*((400, code) for code in sorted(CODES)), (403, "RequestThrottled")], ids=str
)
def test_what_botocore_would_retry_is_retried(server, folder, answer):
    for action, expected in (
        (lambda: (folder / "new").create(b"x"), None),
        (lambda: (folder / "new").read(), b"x"),
        (lambda: (folder / "new").remove(), None),
        (lambda: (folder / "file").write(b"abcd"), None),
        (lambda: (folder / "file").read(1, 4), b"bcd"),
        (lambda: folder.info()["type"], "directory"),
        (folder.files, {"file": 4}),
        (folder.children, ["file"]),
    ):
        left = fail_once(server, answer)
        assert action() == expected
        assert not left


@pytest.mark.parametrize("code", ["InvalidArgument", "NotThrottling"])
def test_another_400_fails_at_once(server, folder, code):
    for action in (folder / "file").read, folder.files, lambda: (folder / "file").write(b"x"):
        fail_once(server, (400, code))
        with pytest.raises(StoreError, match=code):
            action()
        assert len(server.seen) == 1
