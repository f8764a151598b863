"""A text file as batches of numbered lines, whatever its encoding and line ends."""

import codecs
import re
from collections.abc import Generator
from typing import NamedTuple

from mpdist.errors import InputError, StoreError
from mpdist.sources.formats.parsing.stream import Stream
from mpdist.storage.location import Location

#: The most bytes in a line.
LONGEST_LINE = 64 << 20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
#: Blank lines, a spreadsheet's empty rows, and comments. Its error values, like #N/A, are cells.
_IGNORED = re.compile(r"[\s,;|\x1a]*$|\s*(%|//|#(?!N/A|[A-Z/0]+[!?]|#+[,;\t]))")
_END_COMMENT = re.compile(r"(?<=[\d.,;])\s+#\s.*")


_LEGACY = "mpdist-legacy"


def _letters(error: UnicodeError) -> tuple[str, int]:
    """Those of Latin-1. Its other characters stay unknown, or a blank among them would split a cell."""
    assert isinstance(error, UnicodeDecodeError)
    letter = chr(error.object[error.start])
    return letter if letter.isalpha() else "\ufffd", error.start + 1


codecs.register_error(_LEGACY, _letters)


class Line(NamedTuple):
    number: int
    text: str


class Extent(NamedTuple):
    """The bytes of some whole lines, and the number of the first."""

    start: int
    stop: int
    number: int


class TextFile:
    """Picklable. Hands out only the lines that are neither blank nor comments."""

    def __init__(self, location: Location) -> None:
        self.location, self._stream = location, Stream(location)
        self.start = self._stream.read(0, 512)
        self._encoding = _encoding(self.start)
        sample = self.start.decode(self._encoding, "replace")
        if re.search("[\0-\x08]", sample):
            raise InputError(
                f"{location} is neither text nor a known binary format; save it as .npy, .npz, "
                "HDF5, .mat, Matrix Market or CSV"
            )

    def batches(self) -> Generator[tuple[Extent, list[Line]], None, None]:
        start, number, pending = 0, 1, bytearray()
        for buffer in self._stream.buffers(0):
            searched = max(0, len(pending) - 8)
            pending += buffer
            end = self._last_break(pending, searched)
            if len(pending) > LONGEST_LINE and not self._last_break(pending[: LONGEST_LINE + 2], 0):
                raise InputError(
                    f"line {number} of {self.location} is longer than the limit of "
                    f"{LONGEST_LINE:,} bytes; save the data as .npy, or a vector as a column"
                )
            if end:
                lines, following = self._split(pending[:end], number)
                del pending[:end]
                yield Extent(start, start + end, number), lines
                start, number = start + end, following
        if pending:
            yield Extent(start, start + len(pending), number), self._split(pending, number)[0]

    def lines(self, extent: Extent) -> list[Line]:
        """A batch again."""
        data = self._stream.read(extent.start, extent.stop)
        if len(data) < extent.stop - extent.start:
            raise StoreError(
                f"{self.location} has become shorter since it was opened; open it again"
            )
        return self._split(data, extent.number)[0]

    def _last_break(self, data: bytearray, start: int) -> int:
        """The offset after the last line end, or 0. A final CR may be half of a CRLF."""
        unit = len("\n".encode(self._encoding))
        for mark, stop in (("\n", len(data)), ("\r", len(data) - unit)):
            while (at := data.rfind(mark.encode(self._encoding), start, max(0, stop))) >= 0:
                if at % unit == 0:
                    return at + unit
                stop = at + unit - 1
        return 0

    def _split(self, data: bytes | bytearray, number: int) -> tuple[list[Line], int]:
        # Numbers are the same in every code page, so what does not decode is in a name or an error.
        text = data.decode(
            self._encoding, _LEGACY if self._encoding == "utf-8" else "replace"
        ).replace("\ufeff", "")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        texts = text.split("\n")
        if "#" in text:
            texts = [_END_COMMENT.sub("", line) for line in texts]
        lines = [
            Line(at, line) for at, line in enumerate(texts, number) if not _IGNORED.match(line)
        ]
        return lines, number + len(texts) - 1


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark: the high bytes of digits are zeros.
    for high, encoding in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if 2 * high.count(0) > len(high):
            return encoding
    return "utf-8"
