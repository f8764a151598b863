"""The names of a native store's rows and columns, as Zarr arrays of strings."""

import json
import struct
from functools import partial
from typing import Any

import xxhash

from mpdist.sources.formats.native.store_layout import array_document, damaged
from mpdist.sources.names import Names
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location

_ARRAYS = "row_names", "column_names"
_COUNT = struct.Struct("<I")


def write(store: Location, names: Names) -> dict[str, str]:
    """Returns the checksum of each array that there is."""
    sums = {}
    for array, own in zip(_ARRAYS, (names.rows, names.columns), strict=True):
        if own is not None:
            texts = [name.encode(errors="backslashreplace") for name in own]
            chunk = b"".join([_COUNT.pack(len(texts)), *(_COUNT.pack(len(t)) + t for t in texts)])
            document = array_document([len(own)], [len(own)], "string")
            document |= {"fill_value": "", "codecs": [{"name": "vlen-utf8", "configuration": {}}]}
            (store / f"{array}/c/0").write(chunk)
            (store / array / "zarr.json").write(json.dumps(document, indent=2).encode())
            sums[array] = xxhash.xxh3_64_hexdigest(chunk)
    return sums


def read(store: Location, record: dict[str, Any]) -> Names:
    sums = record.get("checksums") or {}
    return Names(*(partial(_read, store / f"{array}/c/0", sums.get(array)) for array in _ARRAYS))


def _read(file: Location, checksum: str | None) -> list[str] | None:
    if checksum is None:
        return None
    try:
        chunk = file.read()
    except MissingError:
        raise damaged(file, "is missing") from None
    if xxhash.xxh3_64_hexdigest(chunk) != checksum:
        raise damaged(file, "is corrupted")
    names, at = [], _COUNT.size
    while at < len(chunk):
        start = at + _COUNT.size
        at = start + _COUNT.unpack_from(chunk, at)[0]
        names.append(chunk[start:at].decode())
    return names
