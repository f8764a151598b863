"""A text file as batches of numbered lines, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Generator
from contextlib import closing
from typing import NamedTuple, Protocol

import numpy as np

from mpdist.errors import InputError, StoreError
from mpdist.sources.formats.parsing import quoting
from mpdist.storage.location import Location

#: The most bytes in a line.
LONGEST_LINE = 64 << 20
#: The layout is judged by at least this many lines, and this many bytes.
_HEAD_LINES, _HEAD_BYTES = 6, 1 << 17

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
#: Blank lines, a spreadsheet's empty rows, and comments. Its error values, like #N/A, are cells.
_IGNORED = re.compile(r"[\s,;|\x1a]*$|\s*(%|//|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")
_END_COMMENT = re.compile(r"(?<=[\d.,;])\s+#\s.*")
_QUOTED_OR_END_COMMENT = re.compile(f'("[^"]*")|{_END_COMMENT.pattern}')


_LEGACY = "mpdist-legacy"


def _letters(error: UnicodeError) -> tuple[str, int]:
    """Those of Latin-1. Its other characters stay unknown, or a blank among them would split a cell."""
    assert isinstance(error, UnicodeDecodeError)
    letter = chr(error.object[error.start])
    return letter if letter.isalpha() else "\ufffd", error.start + 1


codecs.register_error(_LEGACY, _letters)


class _LongLineError(InputError):
    pass


class Line(NamedTuple):
    """With line breaks inside quoted cells, it is several lines and has the number of the first."""

    number: int
    text: str


class Extent(NamedTuple):
    """The bytes of some whole lines, and the number of the first."""

    start: int
    stop: int
    number: int


class Batch(NamedTuple):
    extent: Extent
    #: Those that are neither blank nor comments.
    lines: list[Line]
    #: Comments, and lines of separators alone.
    aside: list[Line]


class Bytes(Protocol):
    location: Location

    @property
    def packing(self) -> str | None: ...

    def read(self, start: int, stop: int) -> bytes: ...

    def buffers(self, start: int) -> Generator[bytes, None, None]: ...


class TextFile:
    """Picklable."""

    def __init__(self, stream: Bytes, notes: tuple[str, ...] = (), separator: str | None = None):
        """The notes say which part of its location it is. Its separator may be known."""
        self.location, self._stream, self.is_packed = stream.location, stream, bool(stream.packing)
        self.notes, self.separator, self.start = notes, separator, stream.read(0, 512)
        self._encoding = _encoding(self.start)
        sample = self.start.decode(self._encoding, "replace")
        if re.search("[\0-\x08]", sample):
            raise InputError(
                f"{self.location} is neither text nor a known binary format; save it as .npy, .npz, "
                "HDF5, Parquet, .mat, Matrix Market or CSV"
            )

    def head(self) -> list[Line]:
        """The first lines."""
        head: list[Line] = []
        with closing(self.batches()) as batches:
            for batch in batches:
                head += batch.lines
                if len(head) >= _HEAD_LINES and batch.extent.stop >= _HEAD_BYTES:
                    break
        return head

    def comment_above(self, number: int) -> Line | None:
        """The last comment or line of separators before the line of this number."""
        found: list[Line] = []
        with closing(self.batches()) as batches:
            for batch in batches:
                found = [*found, *(line for line in batch.aside if line.number < number)][-1:]
                if batch.lines and batch.lines[-1].number >= number:
                    break
        return next(iter(found), None)

    def chunks(self, size: int = 0) -> Generator[bytearray, None, None]:
        """Whole lines. After the first, each chunk but the last has at least so many bytes."""
        pending, least, searched = bytearray(), 0, 0
        for buffer in self._stream.buffers(0):
            pending += buffer
            if len(pending) > LONGEST_LINE and not self._last_break(pending[: LONGEST_LINE + 2], 0):
                raise _LongLineError(
                    f"a line of {self.location} is longer than {LONGEST_LINE:,} bytes"
                )
            if len(pending) >= least:
                if end := self._outside_quotes(pending, self._last_break(pending, searched)):
                    rest = pending[end:]
                    del pending[end:]
                    yield pending
                    pending, least = rest, size
                searched = max(0, len(pending) - 8)
        if pending:
            yield pending

    def batches(self) -> Generator[Batch, None, None]:
        start, number = 0, 1
        try:
            for data in self.chunks():
                lines, aside, following = self.split(data, number)
                yield Batch(Extent(start, start + len(data), number), lines, aside)
                start, number = start + len(data), following
        except _LongLineError:
            raise InputError(
                f"line {number} of {self.location} is longer than the limit of "
                f"{LONGEST_LINE:,} bytes; save the data as .npy, or a vector as a column"
            ) from None

    def batch(self, extent: Extent) -> Batch:
        """One of the batches again."""
        data = self._stream.read(extent.start, extent.stop)
        if len(data) < extent.stop - extent.start:
            raise StoreError(
                f"{self.location} has become shorter since it was opened; open it again"
            )
        return Batch(extent, *self.split(data, extent.number)[:2])

    def _last_break(self, data: bytearray, start: int) -> int:
        """The offset after the last line end, or 0. A final CR may be half of a CRLF."""
        unit = len("\n".encode(self._encoding))
        for mark, stop in (("\n", len(data)), ("\r", len(data) - unit)):
            while (at := data.rfind(mark.encode(self._encoding), start, max(0, stop))) >= 0:
                if at % unit == 0:
                    return at + unit
                stop = at + unit - 1
        return 0

    def _outside_quotes(self, data: bytearray, end: int) -> int:
        """`end`, or the start of its record if that line end is inside a quoted cell."""
        if data.find(b'"', 0, end) < 0:
            return end
        texts = self._decoded(data[:end]).split("\n")[:-1]
        if (start := quoting.join(texts, _IGNORED.match)) is None:
            return end
        # With one byte for each code unit, lengths tell offsets in any encoding.
        unit, order = len("\n".encode(self._encoding)), "<>"[self._encoding.endswith("be")]
        narrow = np.frombuffer(data[:end], f"{order}u{unit}").clip(max=255).astype(np.uint8)
        return unit * sum(map(len, narrow.tobytes().splitlines(keepends=True)[:start]))

    def _decoded(self, data: bytes | bytearray) -> str:
        """With LF for every line end."""
        # Numbers are the same in every code page, so what does not decode is in a name or an error.
        text = data.decode(
            self._encoding, _LEGACY if self._encoding == "utf-8" else "replace"
        ).replace("\ufeff", "")
        return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text

    def split(self, data: bytes | bytearray, number: int) -> tuple[list[Line], list[Line], int]:
        """The lines of a `Batch` that starts with this number, and the number that follows them."""
        texts = (text := self._decoded(data)).split("\n")
        if quoted := '"' in text:
            quoting.join(texts, _IGNORED.match)
        if "#" in text:
            comment, kept = (_QUOTED_OR_END_COMMENT, r"\1") if quoted else (_END_COMMENT, "")
            texts = [comment.sub(kept, line) if "#" in line else line for line in texts]
        lines = [
            Line(at, line) for at, line in enumerate(texts, number) if not _IGNORED.match(line)
        ]
        aside = []
        if len(lines) < len(texts) - (not texts[-1]):
            ignored = (Line(*own) for own in enumerate(texts, number) if _IGNORED.match(own[1]))
            aside = [line for line in ignored if line.text.strip(" \x1a")]
        return lines, aside, number + len(texts) - 1


def skipped_note(first: list[int], count: int) -> list[str]:
    """For so many lines, with the numbers of the first few."""
    more = f" and {count - len(first)} more" if count > len(first) else ""
    return [f"skipped line{'s' * (count > 1)} {', '.join(map(str, first))}{more}"] * bool(count)


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high bytes of digits are zeros.
    for high, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if 2 * high.count(0) > len(high):
            return encoding
    return "utf-8"
