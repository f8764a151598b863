"""A seekable file object made of requests for byte ranges, for libraries that want a file."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np

from mpdist._arrays import Array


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
