"""NumPy's .npz archives, and the sparse matrices that SciPy saves in them."""

import math
import struct
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats import choice, loading
from mpdist.sources.formats.npy import Header, NpySource
from mpdist.sources.source import Source
from mpdist.storage.location import Location

#: The members that make up a sparse matrix besides `shape`, in the order of SciPy's constructors.
_COMPRESSED = ("data", "indices", "indptr")
_SPARSE_MEMBERS = (_COMPRESSED, ("data", "row", "col"), ("data", "coords"), ("data", "offsets"))
#: The name under which those members are offered as one array.
_SPARSE = "sparse"


def matrix(location: Location, array: str | None, memory: int) -> Source:
    with _opened(location) as archive:
        name = choice.choose(location, archive.shapes, array, vector=False)
        if archive.is_sparse(name):
            size = loading.sparse_size(
                archive.shapes[name], math.prod(archive.headers["data"].shape)
            )
            loading.require_room(location, size, memory, loading.KEEP_SPARSE)
        elif header := archive.in_place(name):
            return NpySource(location, header, "array in a .npz file")
        else:
            loading.require_room(location, archive.headers[name].size, memory, loading.SAVE_DENSE)
        return loading.as_source(archive.load(name))


def vector(location: Location, array: str | None, length: int | None) -> Array:
    with _opened(location) as archive:
        name = choice.choose(location, archive.shapes, array, vector=True, length=length)
        choice.require_vector(location, archive.shapes[name])
        return loading.as_dense(archive.load(name))


@contextmanager
def _opened(location: Location) -> Iterator["_Archive"]:
    with (
        loading.reading(location, "a .npz file"),
        location.open() as file,
        zipfile.ZipFile(file) as members,
    ):
        yield _Archive(location, members)


class _Archive:
    def __init__(self, location: Location, members: zipfile.ZipFile) -> None:
        self._location, self._zip = location, members
        self.headers: dict[str, Header] = {}
        for member in members.infolist():
            if member.filename.endswith(".npy"):
                with members.open(member) as file:
                    self.headers[member.filename.removesuffix(".npy")] = Header.read(file)
        if not self.headers:
            raise InputError(
                f"{location} is a zip archive or a spreadsheet with no NumPy array in it; "
                "unpack it, or export it as CSV"
            )
        self.shapes = {
            name: header.shape
            for name, header in self.headers.items()
            if header.dtype.kind in "biufc"
        }
        if not self.shapes:
            for name in self.headers:
                self._member(name)  # Says so if the reason is a pickle.
        self._parts = next((p for p in _SPARSE_MEMBERS if {*p, "shape"} <= self.shapes.keys()), ())
        if self._parts:
            for name in (*self._parts, "shape", "_is_array"):
                self.shapes.pop(name, None)
            self.shapes[_SPARSE] = tuple(self._dense("shape").tolist())

    def is_sparse(self, name: str) -> bool:
        return bool(self._parts) and name == _SPARSE

    def load(self, name: str) -> Any:
        return self._sparse() if self.is_sparse(name) else self._dense(name)

    def in_place(self, name: str) -> Header | None:
        """The header with its offset in the whole file, unless the member is compressed."""
        member, header = self._member(name), self.headers[name]
        if member.compress_type != zipfile.ZIP_STORED:
            return None
        # A member's own record ends with the lengths of the two fields that precede its data.
        end = member.header_offset + 30
        fields = struct.unpack("<HH", self._location.read(end - 4, end))
        return header._replace(offset=end + sum(fields) + header.offset)

    def _member(self, name: str) -> zipfile.ZipInfo:
        member = self._zip.getinfo(f"{name}.npy")
        self.headers[name].check(self._location, member.file_size)
        return member

    def _dense(self, name: str) -> Array:
        with self._zip.open(self._member(name)) as file:
            return np.lib.format.read_array(file, allow_pickle=False)

    def _sparse(self) -> Any:
        shape = self.shapes[_SPARSE]
        data, *indices = (self._dense(name) for name in self._parts)
        if any(index.dtype.kind not in "iu" for index in indices):
            raise ValueError("its sparse indices are not integers")
        if self._parts == _COMPRESSED:
            build = getattr(scipy.sparse, f"{self._orientation(len(indices[1]) - 1)}_array")
            return loading.checked(build((data, *indices), shape=shape))
        if "offsets" in self._parts:
            return scipy.sparse.dia_array((data, *indices), shape=shape)
        return scipy.sparse.coo_array((data, tuple(np.vstack(indices))), shape=shape)

    def _orientation(self, lines: int) -> str:
        if "format" in self.headers:
            stated = str(self._dense("format").astype(str).item())
            if stated not in ("csr", "csc", "bsr"):
                raise ValueError(f"its sparse format {stated!r} does not go with its members")
            return stated
        m, n = self.shapes[_SPARSE]
        if m == n:
            raise InputError(
                f"{self._location} does not say whether its square sparse matrix is stored by rows "
                "or by columns; save it with scipy.sparse.save_npz"
            )
        return "csr" if lines == m else "csc"
