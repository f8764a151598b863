"""A file or folder, on disk or wherever fsspec reaches."""

import errno
import io
import os
import pickle
import random
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, lru_cache
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import xxhash

from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.storage import disk, secrets

T = TypeVar("T")

#: A remote request is tried this often, after waits that double from `FIRST_WAIT` seconds.
ATTEMPTS = 8
FIRST_WAIT = 0.1

_EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "http": "http", "https": "http"}
_EXTRAS |= dict.fromkeys(["az", "abfs", "abfss"], "azure")
_STAMPED = ("size", "mtime", "ETag", "etag")


class MissingError(StoreError):
    """Nothing is stored at a location."""


class Location:
    """Picklable, and safe to print. Every failure is a `StoreError` that holds no secret."""

    def __init__(self, url: str | os.PathLike[str], options: Mapping[str, Any] | None = None):
        if not isinstance(url, str | os.PathLike) or not os.fspath(url):
            raise InputError(f"expected a path or a URL, not {url!r}")
        text = os.fspath(url).removeprefix("file://")
        self.protocol = text.partition("://")[0] if "://" in text else "file"
        self.local = self.protocol == "file"
        # Absolute, because workers have working directories of their own.
        self._url = str(Path(text).expanduser().absolute()) if self.local else text.rstrip("/")
        self.options = {} if self.local else dict(options or {})

    def __reduce__(self) -> tuple[object, ...]:
        return Location, (self._url, self.options)

    def __repr__(self) -> str:
        if self.local:
            return self._url
        base, mark, _ = self._url.partition("?")
        return secrets.public_url(base) + (mark and "?***")

    def __truediv__(self, name: str) -> "Location":
        base, mark, query = (self._url, "", "") if self.local else self._url.partition("?")
        child = object.__new__(Location)
        vars(child).update(vars(self), _url=f"{base}/{name}{mark}{query}")
        vars(child).pop("path", None)
        return child

    @property
    def secret(self) -> bool:
        """Whether printing it hides a part."""
        return repr(self) != self._url

    @property
    def suffix(self) -> str:
        """The last extension, in lower case, with its dot."""
        return Path(self._url if self.local else self._url.partition("?")[0]).suffix.lower()

    @property
    def listable(self) -> bool:
        """Whether folders can be listed and written. A web server offers neither."""
        return self.protocol not in ("http", "https")

    def within(self, other: "Location") -> bool:
        mine, theirs = (Path(p._url).resolve() if p.local else Path(p._url) for p in (self, other))
        return mine.is_relative_to(theirs)

    @cached_property
    def path(self) -> str:
        """The path within the file system. For a local location, a plain absolute path."""
        return self._url if self.local else str(self._fs._strip_protocol(self._url))

    @cached_property
    def _fs(self) -> Any:
        root = self._url if "::" in self._url else "/".join(self._url.split("/")[:3])
        try:
            where = "file:///" if self.local else root
            return _file_system(where, pickle.dumps(self.options), os.getpid())
        except ImportError:
            remedy = f"the extra mpdist[{extra}]" if (extra := _EXTRAS.get(self.protocol)) else None
            raise InputError(f"{self} needs {remedy or 'a package'} installed") from None
        except Exception as error:
            problem = self._scrub(error)
        raise InputError(f"cannot use {self}: {problem}")

    def _scrub(self, error: Exception) -> str:
        return secrets.scrub(str(error) or type(error).__name__, self._url, self.options)

    def _attempt(self, verb: str, action: Callable[[], T]) -> T:
        """Do it, again after passing failures. The cause is not chained: it may quote secrets."""
        for attempt in range(1, ATTEMPTS + 1):
            try:
                return action()
            except (InputError, StoreError):
                raise
            except Exception as error:
                absent = isinstance(error, FileNotFoundError | NotADirectoryError)
                lasting, problem = self.local or absent or _lasting(error), self._scrub(error)
            if absent and verb == "read":
                raise MissingError(f"{self} does not exist")
            if lasting or attempt == ATTEMPTS:
                break
            time.sleep(FIRST_WAIT * 2 ** (attempt - 1) * random.uniform(0.5, 1))
        tries = f" in {attempt} attempts" if attempt > 1 else ""
        raise StoreError(f"cannot {verb} {self}{tries}: {problem}")

    def info(self) -> dict[str, Any] | None:
        """fsspec's record, with `type` and `size`, or None if nothing is there."""

        def look() -> dict[str, Any]:
            try:
                return dict(self._fs.info(self.path))
            except FileNotFoundError as error:
                # The HTTP file system reports every failure as absence.
                if (cause := error.__cause__) and not self.listable and not _lasting(cause):
                    raise OSError(str(cause)) from None
                raise

        with suppress(MissingError):
            return self._attempt("read", look)
        return None

    def _listing(self) -> dict[str, dict[str, Any]]:
        found = self._attempt("read", lambda: self._fs.find(self.path, detail=True))
        start = len(self.path.rstrip("/")) + 1
        return {path[start:]: info for path, info in sorted(found.items())}

    def files(self) -> dict[str, int]:
        """The sizes of all files below this folder, by relative path."""
        return {path: info["size"] for path, info in self._listing().items() if path}

    def stamp(self) -> str:
        """Changes when this file, or one below this folder, is written. A web server gives none."""
        listing = self._listing() if self.listable else {}
        marks = [(path, *map(info.get, _STAMPED)) for path, info in listing.items()]
        return xxhash.xxh3_64_hexdigest(repr(marks).encode())

    def size(self) -> int | None:
        """The bytes in this file or below this folder, if they can be told."""
        if not self.listable or (info := self.info()) is None:
            return None
        return int(info["size"]) if info["type"] == "file" else sum(self.files().values())

    def children(self) -> list[str]:
        found = self._attempt("read", lambda: self._fs.ls(self.path, detail=False))
        return sorted(path.rstrip("/").rpartition("/")[2] for path in found)

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        """The bytes [start:stop], fewer only if the file ends first. Raises `MissingError`."""

        def fetch() -> bytes:
            data: bytes = self._fs.cat_file(self.path, start=start, end=stop)
            if start is not None and stop is not None and len(data) != stop - start:
                size = self._fs.size(self.path)
                if len(data) == size and size > stop - start:
                    raise StoreError(f"the server of {self} ignores byte ranges; download the file")
                if stop <= size:
                    raise OSError(f"got {len(data)} bytes of {stop - start}")
            return data

        return self._attempt("read", fetch)

    def read_into(self, out: Array, start: int = 0) -> None:
        """Fill a contiguous array with the bytes from `start` on."""
        self.read_ranges([(start, out)])

    def read_ranges(self, ranges: Sequence[tuple[int, Array]]) -> None:
        """`read_into` for several arrays, opening the file once."""
        buffers = [(start, out.reshape(-1).view(np.uint8)) for start, out in ranges]

        def check(start: int, buffer: Array, count: int) -> None:
            if count < len(buffer):
                raise StoreError(f"{self} is cut short: it ends before byte {start + len(buffer)}")

        def from_disk() -> None:
            with io.FileIO(self._url) as file:
                for start, buffer in buffers:
                    file.seek(start)
                    done = 0
                    while done < len(buffer) and (count := file.readinto(buffer[done:].data)):
                        done += count
                    check(start, buffer, done)

        if self.local:
            return self._attempt("read", from_disk)
        for start, buffer in buffers:
            data = self.read(start, start + len(buffer))
            check(start, buffer, len(data))
            buffer[:] = np.frombuffer(data, np.uint8)
        return None

    def expect(self, ranges: Sequence[tuple[int, Array]]) -> None:
        """Let a disk start on these ranges in the background."""
        if self.local and hasattr(os, "posix_fadvise"):
            with suppress(OSError), io.FileIO(self._url) as file:
                for start, out in ranges:
                    os.posix_fadvise(file.fileno(), start, out.nbytes, os.POSIX_FADV_WILLNEED)

    def open(self) -> IO[bytes]:
        """A seekable, buffered file for reading."""
        if self.local:
            return self._attempt("read", lambda: Path(self._url).open("rb"))
        if (info := self.info()) is None:
            raise MissingError(f"{self} does not exist")
        if info["size"] is None:
            return io.BytesIO(self.read())
        return io.BufferedReader(_RemoteFile(self, info["size"]), 1 << 18)

    def write(self, data: bytes | Array, *, durable: bool = False) -> None:
        """Readers see all of the file or none of it. A `durable` one also outlasts a power cut."""
        self._put(data, durable=durable, replace=True)

    def create(self, data: bytes) -> None:
        """Like `write`, but a file that is there stays as it is, even one made at the same time."""
        self._put(data, durable=False, replace=False)

    def _put(self, data: bytes | Array, *, durable: bool, replace: bool) -> None:
        if not self.listable:
            raise InputError(f"{self} is read-only; write to a disk or a bucket")
        buffer = data if isinstance(data, bytes) else data.reshape(-1).view(np.uint8).data

        def upload() -> None:
            try:
                self._fs.pipe_file(
                    self.path, bytes(buffer), mode="overwrite" if replace else "create"
                )
            except OSError:
                if replace or not self._fs.exists(self.path):
                    raise

        if self.local:
            self._attempt("write", lambda: disk.put(Path(self._url), buffer, durable, replace))
        else:
            self._attempt("write", upload)

    def remove(self) -> None:
        """Delete this file or folder, if it is there."""

        def delete() -> None:
            if self.local:
                paths = [self.path] if os.path.lexists(self.path) else []
            else:
                paths = self._fs.find(self.path)
            if paths:
                self._fs.rm(paths, recursive=self.local)

        self._attempt("delete", delete)


@lru_cache(maxsize=32)
def _file_system(root: str, pickled_options: bytes, pid: int) -> Any:
    """One for each process, because asynchronous file systems do not survive a fork."""
    import fsspec

    options, protocol = pickle.loads(pickled_options), root.partition("://")[0]
    if "::" not in root:  # Options for one protocol may be nested under its name.
        options = {
            key: value for key, value in options.items() if key not in _EXTRAS
        } | options.get(protocol, {})
    if _EXTRAS.get(protocol) == "s3":  # Its own two layers of retries would multiply ours.
        options["config_kwargs"] = {"retries": {"total_max_attempts": 1}} | options.get(
            "config_kwargs", {}
        )
    if protocol in _EXTRAS:  # Another process may be writing.
        options |= {"use_listings_cache": False, "skip_instance_cache": True}
    file_system = fsspec.url_to_fs(root, **options)[0]
    if _EXTRAS.get(protocol) == "s3":
        file_system.retries = 1
    return file_system


def _lasting(error: BaseException) -> bool:
    """Whether asking again would get the same answer."""
    status = getattr(error, "status", None) or getattr(error, "status_code", None)
    if isinstance(status, int) and status >= 400:
        return status < 500 and status not in (408, 429)
    refused = isinstance(error, OSError) and error.errno in (errno.EINVAL, errno.EACCES)
    return (
        refused
        or isinstance(error, PermissionError | TypeError)
        or "Credential" in repr(type(error))
    )


class _RemoteFile(io.RawIOBase):
    def __init__(self, location: Location, size: int) -> None:
        self._location, self._size, self._position = location, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        count = max(0, min(len(view), self._size - self._position))
        if count:
            self._location.read_into(np.frombuffer(view[:count], np.uint8), self._position)
        self._position += count
        return count

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._position)) or b""
