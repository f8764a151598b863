"""Records as JSON and plain arrays. Nothing is pickled, and a file never chooses what is built."""

import dataclasses
import inspect
import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from functools import cache
from types import NoneType, UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from mpdist._arrays import Array
from mpdist._stored import StoredAs

T = TypeVar("T")

_TREE = "record.json"


class DamagedError(Exception):
    """The bytes are not a whole record of the kind expected."""


class Arrays(dict[str, Array]):
    """The arrays of a record. One that occurs twice is stored once."""

    def __init__(self) -> None:
        self._names: dict[int, str] = {}

    def refer(self, array: Array) -> dict[str, str]:
        self[name := self._names.setdefault(id(array), str(len(self)))] = array
        return {"array": name}


@cache
def _fields(kind: type) -> dict[str, str] | None:
    """The name of each field, by its key in the file. None if this is no kind of record."""
    names = getattr(kind, "_fields", None)
    if dataclasses.is_dataclass(kind):
        names = [field.name for field in dataclasses.fields(kind)]
    if names is None:
        return None
    keys = {
        name: mark.key
        for base in kind.__mro__
        for name, hint in inspect.get_annotations(base).items()
        for mark in getattr(hint, "__metadata__", ())
        if isinstance(mark, StoredAs)
    }
    return {keys.get(name, name): name for name in names}


def encode(value: object, arrays: Arrays) -> Any:
    """Dataclasses and named tuples become objects, with their fields by name."""
    if isinstance(value, np.ndarray):
        return arrays.refer(value)
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    kind: type = type(value)
    if (names := _fields(kind)) is not None:
        return {key: encode(getattr(value, name), arrays) for key, name in names.items()}
    if isinstance(value, tuple | list):
        return [encode(item, arrays) for item in value]
    return value


_hints = cache(get_type_hints)


def decode(kind: Any, tree: Any, arrays: Mapping[str, Array]) -> Any:
    """The inverse of `encode`, led by the annotations of `kind`. Absent fields get their defaults."""
    origin, inner = get_origin(kind), get_args(kind)
    if kind is Any:
        return tree
    if origin in (Union, UnionType):
        if tree is None:
            return None
        # Records of different kinds are told apart by their fields.
        kinds = [k for k in inner if k is not NoneType]
        fitting = [k for k in kinds if len(kinds) == 1 or set(tree) <= set(_fields(k) or ())]
        return decode(fitting[0], tree, arrays)
    if origin in (tuple, list):
        each = inner[:1] * len(tree) if origin is list or inner[-1] is ... else inner
        return origin(decode(k, item, arrays) for k, item in zip(each, tree, strict=True))
    if isinstance(kind, type) and (names := _fields(kind)) is not None:
        hints, items = _hints(kind), {names[key]: item for key, item in tree.items()}
        return kind(**{name: decode(hints[name], item, arrays) for name, item in items.items()})
    return kind(tree) if kind in (bool, int, float, str) else arrays[tree["array"]]


def pack(tree: object, arrays: Mapping[str, Array]) -> bytes:
    """An .npz file, with the tree as one more member. Each member has a CRC.

    Arrays that are nearly all zeros are compressed, as a path has many of them.
    """
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", compresslevel=1) as archive:
        archive.writestr(zipfile.ZipInfo(_TREE), json.dumps(tree, allow_nan=False))
        for name, array in arrays.items():
            sparse = array.size > 1000 and 10 * np.count_nonzero(array) < array.size
            archive.compression = zipfile.ZIP_DEFLATED if sparse else zipfile.ZIP_STORED
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)
    return buffer.getvalue()


#: What reading damaged bytes as a zip file, as JSON and as a record can raise.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, OverflowError),
    *(ValueError, LookupError, TypeError, AttributeError),
)


def unpack(data: bytes) -> tuple[Any, dict[str, Array]]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        tree = json.loads(members.pop(_TREE))
        return tree, {
            name.removesuffix(".npy"): np.lib.format.read_array(io.BytesIO(raw), allow_pickle=False)
            for name, raw in members.items()
        }
    except DAMAGE as error:
        raise DamagedError(str(error)) from None
