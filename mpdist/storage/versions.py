"""One version of a file in a bucket: how a URL names it, and how each provider is asked for it.

The file systems of fsspec honour a version in some calls and drop it in others, and none knows Azure's
snapshots. So a version is kept apart from the path, and named in each request.
"""

import asyncio
import re
from collections.abc import Awaitable, Callable
from typing import Any, NamedTuple
from urllib.parse import unquote

from mpdist.errors import StoreError


class Version(NamedTuple):
    #: The end of the URL that names it, such as `?versionId=abc` or `#123`.
    text: str

    @property
    def id(self) -> str:
        return unquote(self.text[1:] if self.text[0] == "#" else self.text.partition("=")[2])


class Versioning:
    """A provider's way with versions. A path is a bucket and a key. A read has both ends or neither."""

    #: How a URL that names a version ends; and the same, for a message.
    ending: re.Pattern[str]
    form: str
    #: The file system cuts any name short at this.
    cuts_at: str | None = None

    def info(self, fs: Any, path: str, version: Version) -> dict[str, Any]:
        """As fsspec's record of a file."""
        found, size, etag = self._described(fs, path, version)
        if found != version.id:  # A server without versions may answer with the newest file.
            raise StoreError(
                f"the server does not confirm that it has the version {version.id} of {path}; it may "
                "keep no versions"
            )
        return {"type": "file", "size": int(size), "etag": etag}

    def _described(self, fs: Any, path: str, version: Version) -> tuple[object, int, object]:
        """The version that the server answers with, its size and its ETag."""
        raise NotImplementedError

    def read(self, fs: Any, path: str, version: Version, start: int | None, end: int | None) -> Any:
        raise NotImplementedError


class S3(Versioning):
    ending, form, cuts_at = re.compile(r"\?versionId=[^&?#\s]+$"), "?versionId=", "?versionId="

    def _described(self, fs: Any, path: str, version: Version) -> tuple[object, int, object]:
        bucket, key, _ = fs.split_path(path)
        head = fs.call_s3("head_object", fs.req_kw, Bucket=bucket, Key=key, VersionId=version.id)
        # "null" is the version of a file that was written while versioning was off.
        return head.get("VersionId", "null"), head["ContentLength"], head.get("ETag")

    def read(self, fs: Any, path: str, version: Version, start: int | None, end: int | None) -> Any:
        return fs.cat_file(path, version_id=version.id, start=start, end=end)


class Google(Versioning):
    ending, form = re.compile(r"(#|\?generation=)[0-9]+$"), "?generation="

    def _described(self, fs: Any, path: str, version: Version) -> tuple[object, int, object]:
        names = path.split("/", 1)
        found = fs.call("GET", "b/{}/o/{}", *names, json_out=True, generation=version.id)
        return str(found.get("generation")), found["size"], found.get("etag")

    def read(self, fs: Any, path: str, version: Version, start: int | None, end: int | None) -> Any:
        headers = {} if end is None else {"Range": f"bytes={start}-{end - 1}"}
        return fs.call("GET", f"{fs.url(path)}&generation={version.id}", headers=headers)[1]


class Azure(Versioning):
    ending = re.compile(r"\?(versionid|snapshot)=[^&?#\s]+$")
    form, cuts_at = "?versionid= or ?snapshot=", "?versionid="

    def _described(self, fs: Any, path: str, version: Version) -> tuple[object, int, object]:
        found = _with_blob(fs, path, version, lambda blob: blob.get_blob_properties())
        return version.id if _is_snapshot(version) else found.version_id, found.size, found.etag

    def read(self, fs: Any, path: str, version: Version, start: int | None, end: int | None) -> Any:
        async def download(blob: Any) -> Any:
            length = None if end is None else end - (start or 0)
            return await (await blob.download_blob(offset=start, length=length)).readall()

        return _with_blob(fs, path, version, download)


def _is_snapshot(version: Version) -> bool:
    return version.text.startswith("?snapshot=")


def _with_blob(
    fs: Any, path: str, version: Version, request: Callable[[Any], Awaitable[Any]]
) -> Any:
    """Make a request of Azure's own client for this version, on the file system's event loop."""
    from azure.core.exceptions import ResourceNotFoundError

    async def ask() -> Any:
        which = {"snapshot" if _is_snapshot(version) else "version_id": version.id}
        async with fs.service_client.get_blob_client(*path.split("/", 1), **which) as blob:
            return await request(blob)

    try:
        return asyncio.run_coroutine_threadsafe(ask(), fs.loop).result()
    except ResourceNotFoundError as error:
        raise FileNotFoundError(path) from error
