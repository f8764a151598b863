"""What a native store keeps of its source's `Names`: lists, as Zarr arrays of strings, and facts."""

import json
import struct
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xxhash

from mpdist._arrays import Indices
from mpdist.sources.formats.native.store_layout import array_document, damaged
from mpdist.sources.names import Names, SampleId, Variant
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location

#: The arrays that hold the fields of each `Variant`, and of each `SampleId`.
_VARIANTS = "variant_chromosomes", "variant_positions", "counted_alleles", "other_alleles"
_SAMPLES = "family_ids", "individual_ids"
_COUNT = struct.Struct("<I")


def lists(names: Names, shape: tuple[int, int]) -> dict[str, Sequence[str]]:
    """The contents of each array that there is to be."""
    found: dict[str, Sequence[str] | None] = {
        "row_names": names.rows,
        "column_names": names.columns,
    }
    for arrays, records in (
        (_VARIANTS, names.variants(np.arange(shape[1]))),
        (_SAMPLES, names.samples),
    ):
        found |= dict(zip(arrays, zip(*records, strict=True), strict=True)) if records else {}
    return {array: own for array, own in found.items() if own is not None}


def facts(names: Names) -> dict[str, object]:
    """Those that go into the store's record."""
    found = {
        "numbered_rows": names.default_index or bool(names.given_rows and not names.rows) or None,
        "index_column": names.index_column,
        "libsvm_base": names.libsvm_base,
    }
    return {key: value for key, value in found.items() if value is not None}


def write(store: Location, array: str, strings: Sequence[str]) -> str:
    """Returns its checksum."""
    texts = [name.encode(errors="backslashreplace") for name in strings]
    chunk = b"".join([_COUNT.pack(len(texts)), *(_COUNT.pack(len(t)) + t for t in texts)])
    document = array_document([len(texts)], [len(texts)], "string")
    document |= {"fill_value": "", "codecs": [{"name": "vlen-utf8", "configuration": {}}]}
    (store / f"{array}/c/0").write(chunk)
    (store / array / "zarr.json").write(json.dumps(document, indent=2).encode())
    return xxhash.xxh3_64_hexdigest(chunk)


def read(store: Location, record: dict[str, Any]) -> Names:
    sums = record.get("checksums") or {}

    def strings(array: str) -> list[str] | None:
        return _read(store / f"{array}/c/0", sums.get(array))

    def variants(some: Indices) -> list[Variant] | None:
        fields = list(filter(None, map(strings, _VARIANTS)))
        return [Variant(*(own[j] for own in fields)) for j in some.tolist()] if fields else None

    def samples() -> list[SampleId] | None:
        fields = list(filter(None, map(strings, _SAMPLES)))
        return list(map(SampleId, *fields)) if fields else None

    known = Names(
        partial(strings, "row_names"),
        partial(strings, "column_names"),
        variants,
        samples,
        index_column=record.get("index_column"),
        libsvm_base=record.get("libsvm_base"),
    )
    return known.with_default_index(record["shape"][0]) if record.get("numbered_rows") else known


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
