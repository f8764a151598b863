"""The numbered checkpoints of a run. The two newest are kept."""

import re
import warnings
from typing import Any

from mpdist.errors import StoreWarning
from mpdist.runs import codec, folder
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location

#: Only the checkpoints of a batch have the results that came earlier.
_ABSENT: dict[str, Any] = {"earlier": []}


class Checkpoints:
    def __init__(self, run: Location) -> None:
        self._home, self._whole = run / "checkpoints", 0
        self._damaged: set[int] = set()
        self._may_delete = True
        try:
            self._names = self._home.children()
        except MissingError:
            self._names = []
        self.numbers = [int(name[:-4]) for name in self._names if re.fullmatch(r"\d{8}\.npz", name)]

    def file(self, number: int) -> Location:
        return self._home / f"{number:08d}.npz"

    def write(self, **records: object) -> None:
        """An old one goes only when the new one is whole."""
        arrays = codec.Arrays()
        tree = {name: codec.encode(record, arrays) for name, record in records.items()}
        data = codec.pack({"format_version": folder.FORMAT_VERSION, **tree}, arrays)
        number = max(self.numbers, default=0) + 1
        self.file(number).write(data, durable=True)
        self.numbers.append(number)
        while len(self.numbers) > 2:
            self._discard(self.file(self.numbers.pop(0)))

    def newest(self, **kinds: Any) -> list[Any] | None:
        """The records of these kinds from the newest checkpoint that is whole."""
        for number in sorted(set(self.numbers) - self._damaged, reverse=True):
            file = self.file(number)
            try:
                tree, arrays = codec.unpack(file.read())
                folder.check_version(file, tree)
                try:
                    records = [
                        codec.decode(kind, (_ABSENT | tree)[name], arrays)
                        for name, kind in kinds.items()
                    ]
                except codec.DAMAGE as error:
                    raise codec.DamagedError(repr(error)) from None
            except codec.DamagedError as damage:
                then = "the one before" if number != self.numbers[0] else "the beginning"
                text = f"{file} is damaged ({damage}); carrying on from {then}"
                warnings.warn(text, StoreWarning, stacklevel=2)
                self._damaged.add(number)
                continue
            self._whole = number
            return records
        return None

    def tidy(self) -> None:
        """After `newest`, remove damaged files, which would crowd out whole ones, and drafts."""
        while self.numbers and self.numbers[-1] > self._whole:
            self.file(self.numbers.pop()).remove()
        for name in self._names:
            if name.endswith(".part"):
                self._discard(self._home / name)

    def remove(self) -> None:
        if self._names or self.numbers:
            self._discard(self._home)
        self.numbers = []

    def _discard(self, place: Location) -> None:
        """One refusal is warning enough."""
        self._may_delete = self._may_delete and place.discard()
