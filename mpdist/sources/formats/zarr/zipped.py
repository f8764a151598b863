"""The files in a zip archive, with as much of a `Location` as a Zarr store needs."""

import struct
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from mpdist.errors import InputError, StoreError
from mpdist.sources.formats import loading
from mpdist.sources.formats.zarr import METADATA_FILES
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location


def data_offset(archive: Location, member: zipfile.ZipInfo) -> int:
    """A member's own record ends with the lengths of the two fields that precede its data."""
    end = member.header_offset + 30
    return end + int(sum(struct.unpack("<HH", archive.read(end - 4, end))))


@dataclass(frozen=True)
class ZipFolder:
    archive: Location
    members: Mapping[str, zipfile.ZipInfo]
    path: str
    listable, on_web, local = True, False, False

    @staticmethod
    def of(archive: Location) -> "ZipFolder":
        """The store may be the archive itself, or its one folder."""
        with loading.reading(archive, "a zip archive"), archive.open() as file:
            members = {
                own.filename: own for own in zipfile.ZipFile(file).infolist() if not own.is_dir()
            }
        places = (name.rpartition("/") for name in members)
        roots = {
            folder for folder, _, name in places if name in METADATA_FILES and "/" not in folder
        }
        if "" not in roots and len(roots) > 1:
            raise InputError(f"{archive} holds several Zarr stores; unpack it")
        return ZipFolder(archive, members, min(roots))

    def __repr__(self) -> str:
        return f"{self.archive}/{self.path}".rstrip("/")

    def __truediv__(self, name: str) -> "ZipFolder":
        return replace(self, path=f"{self.path}/{name}".lstrip("/"))

    def info(self) -> dict[str, Any] | None:
        member = self.members.get(self.path)
        return None if member is None else {"type": "file", "size": member.file_size}

    seen = info

    def files(self) -> dict[str, int]:
        start = f"{self.path}/".lstrip("/")
        own = self.members.items()
        return {name[len(start) :]: m.file_size for name, m in own if name.startswith(start)}

    def children(self) -> list[str]:
        return sorted({name.partition("/")[0] for name in self.files()})

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        if (member := self.members.get(self.path)) is None:
            raise MissingError(f"{self} does not exist")
        stored, at = member.compress_type == zipfile.ZIP_STORED, data_offset(self.archive, member)
        if member.flag_bits & 1 or not (stored or member.compress_type == zipfile.ZIP_DEFLATED):
            raise InputError(f"{self.archive} has a password or a rare compression; unpack it")
        if stored and start is not None and stop is not None:
            return self.archive.read(at + start, at + min(stop, member.file_size))
        data = self.archive.read(at, at + member.compress_size)
        with loading.reading(self.archive, "a zip archive"):
            data = data if stored else zlib.decompress(data, -zlib.MAX_WBITS)
        if zlib.crc32(data) != member.CRC:
            raise StoreError(f"{self} is damaged; copy the archive again")
        return data[start:stop]

    buffer = read
