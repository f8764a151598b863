"""A file or folder, on disk or wherever fsspec reaches."""

import io
import os
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import IO, Any, Self, TypeVar

import numpy as np
import xxhash

from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.storage import disk, file_systems, retries, secrets
from mpdist.storage.errors import Failure, MissingError
from mpdist.storage.remote_file import Pages, RemoteFile

T = TypeVar("T")

#: The fields of fsspec's record of a file that change when it is written.
_STAMPED = ("size", "mtime", "ETag", "etag")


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

    def with_suffix(self, suffix: str) -> "Location":
        """The file beside it that has this extension in place of its own."""
        base, mark, query = (self._url, "", "") if self.local else self._url.partition("?")
        stem = base[: len(base) - len(self.suffix)]
        return Location(f"{stem}{suffix}{mark}{query}", self.options)

    @property
    def secret(self) -> bool:
        """Whether printing it hides a part."""
        return repr(self) != self._url

    @property
    def name(self) -> str:
        return Path(self._url if self.local else self._url.partition("?")[0]).name

    @property
    def suffix(self) -> str:
        """The last extension, in lower case, with its dot."""
        return Path(self.name).suffix.lower()

    @property
    def listable(self) -> bool:
        """Whether folders can be listed and written. A web server offers neither."""
        return self.protocol not in ("http", "https")

    def within(self, other: Self) -> bool:
        return self._resolved().is_relative_to(other._resolved())

    def _resolved(self) -> Path:
        return Path(self._url).resolve() if self.local else Path(self._url)

    @cached_property
    def path(self) -> str:
        """The path within the file system. For a local location, a plain absolute path."""
        return self._url if self.local else file_systems.path_in(self._fs, self._url)

    @cached_property
    def _fs(self) -> Any:
        try:
            return file_systems.for_url("file://" if self.local else self._url, self.options)
        except ImportError:
            extra = file_systems.EXTRAS.get(self.protocol)
            remedy = f"the extra mpdist[{extra}]" if extra else "a package"
            raise InputError(f"{self} needs {remedy} installed") from None
        except Exception as error:
            failure = Failure.of(error, self._url, self.options)
        raise InputError(f"cannot use {self}: {failure.problem}")

    def _attempt(self, verb: str, action: Callable[[], T]) -> T:
        """Do it, and again after a remote failure that may pass."""
        for attempt in retries.attempts():
            try:
                return action()
            except (InputError, StoreError):
                raise
            except Exception as error:
                failure = Failure.of(error, self._url, self.options, attempt)
            if self.local or failure.lasting:
                break
        raise failure.as_error(verb, repr(self))

    def info(self) -> dict[str, Any] | None:
        """fsspec's record, with `type` and `size`, or None if nothing is there."""

        def look() -> dict[str, Any]:
            try:
                return dict(self._fs.info(self.path))
            except FileNotFoundError as error:
                # The HTTP file system reports every failure as absence.
                cause = error.__cause__
                if cause and not self.listable and not retries.is_lasting(cause):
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
                    check(start, buffer, disk.fill(buffer, file, start))

        if self.local:
            return self._attempt("read", from_disk)
        for start, buffer in buffers:
            data = self.read(start, start + len(buffer))
            check(start, buffer, len(data))
            buffer[:] = np.frombuffer(data, np.uint8)
        return None

    def prefetch(self, ranges: Sequence[tuple[int, Array]]) -> None:
        """Let a disk start on these ranges in the background."""
        if self.local:
            disk.prefetch(self._url, ranges)

    def is_file(self) -> bool:
        """A bucket may mark a folder by an empty file, and a web server shows one as a page."""
        info = self.info()
        return bool(info and info["type"] == "file" and (self.local or info["size"]))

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
            return self._attempt("read", lambda: Path(self._url).open("rb"))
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
