"""The bytes of a file that may be compressed, from any offset."""

import bz2
import lzma
import re
import zipfile
import zlib
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

from mpdist.errors import InputError, StoreError
from mpdist.sources.formats import choice
from mpdist.sources.names import listing
from mpdist.storage.location import Location

_BUFFER_BYTES = 1 << 18
#: The state of gzip, some 40 kB, is kept this often, so that a later read can start there.
_MARK_BYTES = 16 << 20
_GZIP = zlib.MAX_WBITS | 16
_PACKINGS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
#: So many reads stay open where they ended, since the next one mostly starts there.
_CURSORS = 8

#: For each stretch of `_MARK_BYTES`: an offset, the file position, and the decompressor.
Marks = dict[int, tuple[int, int, Any]]


@dataclass(eq=False)
class _Cursor:
    """The unpacked bytes from `start` on: first `data`, and then what `rest` gives."""

    start: int
    data: bytearray
    rest: Iterator[bytes]


class Stream:
    """Picklable. Offsets count unpacked bytes."""

    def __init__(self, location: Location, member: str | None = None, *, vector: bool = False):
        """`member` names one of the files in a zip archive."""
        self.location, start = location, location.head(10)
        self.packing = next((n for n, mark in _PACKINGS.items() if re.match(mark, start)), None)
        self.member = _member(location, member, vector) if self.packing == "zip" else None
        self._marks: Marks = {}
        self._cursors: dict[_Cursor, None] = {}

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_marks": {}, "_cursors": {}}

    def read(self, start: int, stop: int) -> bytes:
        """The bytes [start:stop], fewer only if the file ends first."""
        if not self.packing:
            with self.location.open(buffered=False) as file:
                file.seek(start)
                return file.read(stop - start)
        cursor = self._cursor(start)
        while True:
            passed = min(start - cursor.start, len(cursor.data))
            del cursor.data[:passed]
            cursor.start += passed
            if len(cursor.data) >= stop - start or (buffer := next(cursor.rest, None)) is None:
                break
            cursor.data += buffer
        data = bytes(cursor.data[: stop - start])
        # The next read may go back a little, to the start of a batch of lines.
        behind = max(0, len(data) - 4 * _BUFFER_BYTES) if stop - start > _MARK_BYTES // 4 else 0
        del cursor.data[:behind]
        cursor.start += behind
        self._cursors[cursor] = None
        for old in list(self._cursors)[:-_CURSORS]:
            self._cursors.pop(old, None)
        return data

    def _cursor(self, start: int) -> _Cursor:
        """The nearest one at or before `start`, which no other thread can then take."""
        mark = _mark_before(self._marks, start)[0]
        for own in sorted(self._cursors.copy(), key=lambda own: -own.start):
            near = own.start <= start and mark <= own.start + len(own.data)
            if near and self._cursors.pop(own, True) is None:
                return own
        return _Cursor(start, bytearray(), self.buffers(start))

    def buffers(self, start: int) -> Generator[bytes, None, None]:
        """Everything from `start` on, in small buffers, none of them empty."""
        if self.packing == "gzip":
            return _gunzipped(self.location, self._marks, start)
        return _unpacked(self.location, self.packing, self.member, start)


def members(location: Location) -> list[str]:
    """The files in a zip archive, but for those that macOS adds."""
    with _damage(location), location.open() as file, zipfile.ZipFile(file) as archive:
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
    return [name for name in names if not re.search(r"^__MACOSX/|(^|/)\.DS_Store$", name)]


def _member(location: Location, name: str | None, vector: bool) -> str:
    if not (names := members(location)):
        raise InputError(f"{location} is an empty zip archive")
    if name in names or (name is None and len(names) == 1):
        return name or names[0]
    problem = "holds several files" if name is None else f"has no file {name!r}, only"
    raise InputError(f"{location} {problem}: {listing(names)}; {choice.remedy(vector=vector)}")


@contextmanager
def _damage(location: Location) -> Iterator[None]:
    try:
        yield
    except StoreError:
        raise
    except EOFError:
        raise StoreError(f"{location} is cut short; copy it again") from None
    except RuntimeError as error:  # A password, or a method that Python lacks.
        raise InputError(f"cannot unpack {location}: {error}; unpack it yourself") from None
    except (OSError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise StoreError(f"{location} is damaged: {error}; copy it again") from None


def _unpacked(
    location: Location, packing: str | None, member: str | None, start: int
) -> Generator[bytes, None, None]:
    with _damage(location), ExitStack() as stack:
        file: IO[bytes] = stack.enter_context(location.open())
        if member is not None:
            file = stack.enter_context(stack.enter_context(zipfile.ZipFile(file)).open(member))
        elif packing:
            unpacker = bz2.BZ2File if packing == "bzip2" else lzma.LZMAFile
            file = stack.enter_context(unpacker(file))
        file.seek(start)
        while buffer := file.read(_BUFFER_BYTES):
            yield buffer


def _mark_before(marks: Marks, start: int) -> tuple[int, int, Any]:
    earlier = [mark for mark in marks.copy().values() if mark[0] <= start]
    return max(earlier, key=lambda mark: mark[0], default=(0, 0, None))


def _gunzipped(location: Location, marks: Marks, start: int) -> Generator[bytes, None, None]:
    offset, position, state = _mark_before(marks, start)
    state, packed = state.copy() if state else zlib.decompressobj(_GZIP), b""
    with _damage(location), location.open() as file:
        file.seek(position)
        while True:
            packed = packed or file.read(1 << 15)
            if state.eof:  # Padding or another member may follow.
                if not packed:
                    return
                if not (packed := packed.lstrip(b"\0")):
                    continue
                state = zlib.decompressobj(_GZIP)
            buffer = state.decompress(packed, _BUFFER_BYTES)
            if not (buffer or packed or state.eof):
                raise EOFError
            packed = state.unused_data if state.eof else state.unconsumed_tail
            offset += len(buffer)
            if not state.eof and offset // _MARK_BYTES not in marks:
                marks[offset // _MARK_BYTES] = offset, file.tell() - len(packed), state.copy()
            if buffer and offset > start:
                yield buffer[-(offset - start) :]
