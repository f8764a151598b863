"""NumPy's .npz archives, and the sparse matrices that SciPy saves in them."""

import math
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse

from mpdist._arrays import Array
from mpdist.errors import InputError
from mpdist.sources.formats import choice, loading, sparse_arrays
from mpdist.sources.formats.npy import Header, NpySource
from mpdist.sources.formats.parsing.stream import Stream
from mpdist.sources.formats.zarr.zipped import data_offset
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS
from mpdist.storage.location import Location

#: The members that make up a sparse matrix besides `shape`, in the order of SciPy's constructors.
_COMPRESSED = ("data", "indices", "indptr")
_SPARSE_MEMBERS = (_COMPRESSED, ("data", "row", "col"), ("data", "coords"), ("data", "offsets"))
#: The name under which those members are offered as one array.
_SPARSE = "sparse"


def matrix(location: Location, array: str | None, memory: int) -> Source:
    with _opened(location) as archive:
        name = choice.choose(location, archive.shapes, array, vector=False)
        source = _matrix(location, archive, name, memory)
    source.identity = replace(source.identity, notes=choice.notes(name))
    return source


def _matrix(location: Location, archive: "_Archive", name: str, memory: int) -> Source:
    if archive.is_sparse(name):
        size = loading.sparse_size(archive.shapes[name], math.prod(archive.headers["data"].shape))
        if not loading.fits(size, memory) and (arrays := archive.compressed()):
            return sparse_arrays.open_arrays(arrays, memory, "sparse .npz file")
        loading.require_room(location, size, memory, loading.KEEP_SPARSE)
    elif header := archive.in_place(name):
        return NpySource(location, header, "array in a .npz file")
    else:
        loading.require_room(location, archive.headers[name].size, memory, loading.SAVE_DENSE)
    return loading.as_source(archive.load(name))


def vector(location: Location, array: str | None, length: int | None) -> tuple[Array, str]:
    with _opened(location) as archive:
        name = choice.choose(location, archive.shapes, array, vector=True, length=length)
        choice.require_vector(location, archive.shapes[name], length)
        return loading.as_dense(archive.load(name)), name


class _Entries:
    """Reads those of a sparse matrix. A compressed member can only be unpacked in order."""

    def __init__(self, location: Location, archive: "_Archive") -> None:
        self._parts = [
            (Stream(location, f"{name}.npy"), archive.headers[name], archive.in_place(name))
            for name in _COMPRESSED[:2]
        ]

    def __call__(self, start: int, stop: int) -> tuple[Array, Array]:
        found = []
        for stream, header, in_place in self._parts:
            count, size = max(0, min(stop, math.prod(header.shape)) - start), header.dtype.itemsize
            if in_place:
                stream.location.read_into(
                    own := np.empty(count, header.dtype), in_place.offset + start * size
                )
            else:
                first = header.offset + start * size
                own = np.frombuffer(stream.read(first, first + count * size), header.dtype).copy()
            found.append(own)
        return found[0], found[1]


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
        return header._replace(offset=data_offset(self._location, member) + header.offset)

    def compressed(self) -> sparse_arrays.Arrays | None:
        """Its sparse matrix, if that is in CSR or CSC form."""
        if self._parts != _COMPRESSED:
            return None
        starts = self._dense("indptr")
        if (axis := {"csr": ROWS, "csc": COLUMNS}.get(self._orientation(len(starts) - 1))) is None:
            return None
        read = _Entries(self._location, self)
        in_order = not all(map(self.in_place, _COMPRESSED[:2]))
        return sparse_arrays.Arrays(
            self._location, self.shapes[_SPARSE], axis, starts, read, in_order
        )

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
