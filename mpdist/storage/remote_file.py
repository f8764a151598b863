"""A seekable file object made of requests for byte ranges, for libraries that want a file."""

import io
import threading
from collections.abc import Callable
from typing import Any

import numpy as np

from mpdist._arrays import Array

_PAGE_BYTES, _MOST_PAGES = 128 << 10, 128


class RemoteFile(io.RawIOBase):
    def __init__(self, read_into: Callable[[Array, int], None], size: int) -> None:
        """`read_into(out, start)` fills an array with the file's bytes from `start` on."""
        self._read_into, self._size, self._position = read_into, size, 0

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
            self._read_into(np.frombuffer(view[:count], np.uint8), self._position)
        self._position += count
        return count

    def readall(self) -> bytes:
        return self.read(max(0, self._size - self._position)) or b""


class Pages:
    """The parts of a remote file that a library has last looked at, for when it opens it again."""

    def __init__(self) -> None:
        self.size: int | None = None
        self._pages: dict[int, Array] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Pages, ()

    def fill(self, read_into: Callable[[Array, int], None], out: Array, start: int) -> None:
        if len(out) > 4 * _PAGE_BYTES:
            return read_into(out, start)
        assert self.size is not None
        for first in range(start - start % _PAGE_BYTES, start + len(out), _PAGE_BYTES):
            with self._lock:
                if (page := self._pages.pop(first, None)) is None:
                    read_into(
                        page := np.empty(min(_PAGE_BYTES, self.size - first), np.uint8), first
                    )
                self._pages[first] = page
                if len(self._pages) > _MOST_PAGES:
                    del self._pages[next(iter(self._pages))]
            own = page[max(0, start - first) : start + len(out) - first]
            out[max(0, first - start) :][: len(own)] = own
        return None
