"""A file or folder, on disk or wherever fsspec reaches."""

import io
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import xxhash

from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError, StoreWarning, outside
from mpdist.storage import disk, file_systems, in_flight, retries
from mpdist.storage.errors import DeniedError, Failure, MissingError, RefusedError
from mpdist.storage.file_systems import Connection
from mpdist.storage.providers import PROVIDERS
from mpdist.storage.remote_file import Pages, RemoteFile
from mpdist.storage.urls import Url

T = TypeVar("T")

#: The fields of fsspec's record of a file that change when it is written.
_STAMPED = ("size", "mtime", "ETag", "etag")
_UPLOADS = 8


class Location(Url):
    """Every failure is a `StoreError` that holds no secret, or an `InputError` for a bad URL."""

    @cached_property
    def listable(self) -> bool:
        """Whether it can be listed, if it is a folder. A bucket tells of a folder only by listing it."""
        return self.local or (not self.on_web and self.seen() is not None)

    @cached_property
    def path(self) -> str:
        """The path within the file system. For a local location, a plain absolute path."""
        return self._url if self.local else self._connection().path_of(self._url)

    def _connection(self) -> Connection:
        try:
            return file_systems.for_url("file://" if self.local else self._url, self.options)
        except ImportError:
            provider = PROVIDERS.get(self.protocol)
            remedy = f"the extra mpdist[{provider.extra}]" if provider else "a package"
            raise InputError(f"{self} needs {remedy} installed") from None
        except Exception as error:
            failure = Failure.of(error, self._url, self.options)
        raise InputError(f"cannot use {self}: {failure.problem}")

    def _on_disk(self, verb: str, action: Callable[[], T]) -> T:
        try:
            return action()
        except StoreError:
            raise
        except (OSError, ValueError) as error:
            failure = Failure.of(error, self._url, self.options)
        raise failure.as_error(verb, repr(self))

    def _attempt(self, verb: str, action: Callable[[Connection], T]) -> T:
        """Do it, and again after a remote failure that may pass, or if credentials were just renewed.

        What was in the queue when another request was given up shares its fate, or an outage would
        take as many times as long as the queue is.
        """
        if self._refusal:
            raise InputError(self._refusal)
        for attempt in retries.attempts():
            connection = self._connection()
            if (earlier := connection.gave_up) and in_flight.queued_at() < earlier[0]:
                failure = earlier[1]
                break
            try:
                return action(connection)
            except (InputError, StoreError):
                raise
            except Exception as error:
                failure = Failure.of(error, self._url, self.options, attempt)
            if failure.denied and self._connection() is not connection:
                continue
            if self.local or failure.lasting:
                break
        else:
            connection.gave_up = time.monotonic(), failure
        if failure.denied:
            connection.was_denied()
        raise failure.as_error(verb, repr(self))

    def info(self) -> dict[str, Any] | None:
        """fsspec's record, with `type` and `size`, or None if nothing is there."""

        def look(connection: Connection) -> dict[str, Any]:
            try:
                return connection.info(self.path, self._version)
            except FileNotFoundError as error:
                # The HTTP file system reports every failure as absence.
                cause = error.__cause__
                if self.on_web and cause and retries.status_of(cause) not in (404, 410):
                    raise OSError(str(cause) or type(cause).__name__) from cause
                raise

        with suppress(MissingError):
            found = self._attempt("read", look)
            self.listable = not self.on_web
            return found
        if self._is_one_file:
            raise InputError(
                self._only_a_file(
                    "but there is no such version; a folder, a store or a target to write has none"
                )
            )
        return None

    def seen(self) -> dict[str, Any] | None:
        """`info`, for what may well be absent.

        Whoever may not list a bucket is then denied it, and a web server may refuse it in any way.
        """
        if self._refusal:
            return None
        with suppress(RefusedError if self.on_web else DeniedError):
            return self.info()
        return None

    def _list(self, action: Callable[[Connection], T]) -> T:
        if refusal := self._need_folder():
            raise InputError(refusal)
        return self._attempt("list", action)

    def _found(self) -> dict[str, dict[str, Any]]:
        """The records of this file, or of all below this folder, by their paths in the file system."""
        found = self._list(lambda own: own.fs.find(self.path, detail=True))
        if not isinstance(found, dict):  # adlfs gives the name alone of a file.
            found = {path: self.info() or {} for path in found}
        folder = f"{self.path.rstrip('/')}/"
        return {path: info for path, info in sorted(found.items()) if f"{path}/".startswith(folder)}

    def _listing(self) -> dict[str, dict[str, Any]]:
        start = len(self.path.rstrip("/")) + 1
        return {path[start:]: info for path, info in self._found().items()}

    def files(self) -> dict[str, int]:
        """The sizes of all files below this folder, by relative path."""
        return {path: info["size"] for path, info in self._listing().items() if path}

    def stamp(self) -> str:
        """Changes when this file, or one below this folder, is written, if it is `listable`."""
        info = self.info() if vars(self).get("listable") else None if self.on_web else self.seen()
        listing = (
            {"": info} if info and _is_file(info, self.local) else self._listing() if info else {}
        )
        marks = [(path, *map(info.get, _STAMPED)) for path, info in listing.items()]
        marks += [(self._version.id,)] if self._version else []
        return xxhash.xxh3_64_hexdigest(repr(marks).encode())

    def size(self) -> int | None:
        """The bytes in this file or below this folder, if they can be told."""
        if self.on_web or (info := self.seen()) is None:
            return None
        return int(info["size"]) if info["type"] == "file" else sum(self.files().values())

    def children(self) -> list[str]:
        found = self._list(lambda own: own.fs.ls(self.path, detail=False))
        return sorted(path.rstrip("/").rpartition("/")[2] for path in found)

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        """All bytes, or those [start:stop], fewer only if the file ends first. Raises `MissingError`."""
        return bytes(self.buffer(start, stop))

    def buffer(self, start: int | None = None, stop: int | None = None) -> bytes | memoryview:
        """`read`, without a copy."""

        def fetch(connection: Connection) -> bytes | memoryview:
            data: bytes | memoryview = connection.read(self.path, self._version, start, stop)
            if start is not None and stop is not None and len(data) != stop - start:
                size = connection.info(self.path, self._version)["size"]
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
        """`read_into` for several arrays, with the file opened once or with all requests at once."""
        buffers = [(start, out.reshape(-1).view(np.uint8)) for start, out in ranges]

        def check(start: int, buffer: Array, count: int) -> None:
            if count < len(buffer):
                raise StoreError(f"{self} is cut short: it ends before byte {start + len(buffer)}")

        def from_disk() -> None:
            with io.FileIO(self._url) as file:
                for start, buffer in buffers:
                    check(start, buffer, disk.fill(buffer, file, start))

        def remotely(wanted: tuple[int, Array]) -> None:
            start, buffer = wanted
            check(start, buffer, len(data := self.buffer(start, start + len(buffer))))
            buffer[:] = np.frombuffer(data, np.uint8)

        if self.local:
            self._on_disk("read", from_disk)
        else:
            in_flight.each(remotely, buffers)

    def prefetch(self, ranges: Sequence[tuple[int, Array]]) -> None:
        """Let a disk start on these ranges in the background."""
        if self.local:
            disk.prefetch(self._url, ranges)

    def is_file(self) -> bool:
        """A bucket may mark a folder by an empty file, and a web server shows one as a page."""
        return (info := self.seen()) is not None and _is_file(info, self.local)

    def head(self, count: int) -> bytes:
        """So many of its first bytes, or all."""
        with self.open(buffered=False) as file:
            return file.read(count)

    def paged(self, pages: Pages) -> IO[bytes]:
        """A remote file whose small reads go through these pages."""
        if pages.size is None:
            pages.size = (self.info() or {}).get("size")
        if pages.size is None:
            return self.open()
        return RemoteFile(partial(pages.fill, self.read_into), pages.size)  # type: ignore[return-value]

    def open(self, *, buffered: bool = True) -> IO[bytes]:
        """A seekable file for reading. Unbuffered, a remote one fetches only what is asked."""
        if self.local:
            return self._on_disk("read", lambda: Path(self._url).open("rb"))
        if (info := self.info()) is None:
            raise MissingError(f"{self} does not exist")
        if info["size"] is None:
            return io.BytesIO(self.read())
        return io.BufferedReader(
            RemoteFile(self.read_into, info["size"]), 1 << 18 if buffered else 1
        )

    def write(self, data: bytes | Array, *, durable: bool = False) -> None:
        """Readers see all of the file or none of it. A `durable` one also outlasts a power cut."""
        self._put(data, durable=durable, replace=True)

    def write_all(self, files: Mapping[str, bytes | Array]) -> None:
        """Below this folder. A bucket gets several at once, each of which is copied on its way."""
        names, remote = list(files), not self.local
        for some in (names[at : at + _UPLOADS] for at in range(0, len(names), _UPLOADS)):
            in_flight.each(lambda name: (self / name).write(files[name]), some, remote=remote)

    def create(self, data: bytes) -> None:
        """Like `write`, but a file that is there stays as it is.

        So does one that is made at the same time, except in a store without conditional writes.
        """
        self._put(data, durable=False, replace=False)

    def _put(self, data: bytes | Array, *, durable: bool, replace: bool) -> None:
        if self.on_web:
            raise InputError(f"{self} is read-only; write to a disk or a bucket")
        if self._is_one_file:
            raise InputError(self._only_a_file("which cannot be written; leave the version out"))
        buffer = data if isinstance(data, bytes) else data.reshape(-1).view(np.uint8).data

        def upload(connection: Connection) -> None:
            put = partial(connection.fs.pipe_file, self.path, bytes(buffer))
            if replace:
                return put()  # type: ignore[no-any-return]
            try:
                put(mode="create")
            except Exception as error:
                if retries.is_denial(error):
                    raise
                if self.info() is None:
                    if not retries.is_lasting(error):
                        raise
                    put()
            return None

        if self.local:
            self._on_disk("write", lambda: disk.put(Path(self._url), buffer, durable, replace))
        else:
            self._attempt("write", upload)

    def remove(self) -> None:
        """Delete this file or folder, if it is there.

        Not by fsspec's `rm`, which takes a name for a pattern, and may not report a refusal.
        """

        def delete(path: str) -> None:
            with suppress(MissingError):
                self._attempt("delete", lambda own: own.fs.rm_file(path))

        with suppress(MissingError):
            if self.local:
                self._on_disk("delete", lambda: disk.remove(Path(self._url)))
            else:
                in_flight.each(delete, list(self._found()))

    def discard(self) -> bool:
        """`remove`, for what does no harm if it stays. Returns whether it has gone."""
        try:
            self.remove()
        except DeniedError as error:
            warnings.warn(f"{error}; it only takes space", StoreWarning, stacklevel=outside())
            return False
        return True


def _is_file(info: Mapping[str, Any], local: bool) -> bool:
    return bool(info["type"] == "file" and (local or info["size"]))
