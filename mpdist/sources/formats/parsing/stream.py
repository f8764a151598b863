"""The bytes of a file that may be gzipped, from any offset."""

import zlib
from collections.abc import Generator
from contextlib import closing
from typing import Any

from mpdist.errors import StoreError
from mpdist.storage.location import Location

_BUFFER_BYTES = 1 << 18
#: The decompressor's state, some 40 kB, is kept this often, so that a later read can start there.
_MARK_BYTES = 16 << 20
_GZIP = zlib.MAX_WBITS | 16


class Stream:
    """Picklable. Offsets count unpacked bytes."""

    def __init__(self, location: Location) -> None:
        self.location = location
        with location.open() as file:
            self.gzipped = file.read(2) == b"\x1f\x8b"
        # For each stretch of `_MARK_BYTES`: an offset, the file position, and the decompressor.
        self._marks: dict[int, tuple[int, int, Any]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_marks": {}}

    def read(self, start: int, stop: int) -> bytes:
        """The bytes [start:stop], fewer only if the file ends first."""
        data = bytearray()
        with closing(self.buffers(start)) as buffers:
            while len(data) < stop - start and (buffer := next(buffers, None)):
                data += buffer
        return bytes(data[: stop - start])

    def buffers(self, start: int) -> Generator[bytes, None, None]:
        """Everything from `start` on, in small buffers, none of them empty."""
        if self.gzipped:
            yield from self._unpacked(start)
            return
        with self.location.open() as file:
            file.seek(start)
            while buffer := file.read(_BUFFER_BYTES):
                yield buffer

    def _unpacked(self, start: int) -> Generator[bytes, None, None]:
        marks = [mark for mark in self._marks.copy().values() if mark[0] <= start]
        beginning = 0, 0, zlib.decompressobj(_GZIP)
        offset, position, state = max(marks, key=lambda mark: mark[0], default=beginning)
        state, packed = state.copy(), b""
        with self.location.open() as file:
            file.seek(position)
            while True:
                packed = packed or file.read(1 << 15)
                if state.eof:  # Padding or another member may follow.
                    if not packed:
                        return
                    if not (packed := packed.lstrip(b"\0")):
                        continue
                    state = zlib.decompressobj(_GZIP)
                try:
                    buffer = state.decompress(packed, _BUFFER_BYTES)
                except zlib.error as error:
                    raise StoreError(
                        f"{self.location} is damaged: {error}; copy it again"
                    ) from None
                if not (buffer or packed or state.eof):
                    raise StoreError(f"{self.location} is cut short; copy it again")
                packed = state.unused_data if state.eof else state.unconsumed_tail
                offset += len(buffer)
                if not state.eof and offset // _MARK_BYTES not in self._marks:
                    mark = offset, file.tell() - len(packed), state.copy()
                    self._marks[offset // _MARK_BYTES] = mark
                if buffer and offset > start:
                    yield buffer[-(offset - start) :]
