"""The place where a store is written: what may be replaced there, and what can be carried on."""

import io
import json
import shutil
import zipfile
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.sources.cache import BlockCache
from mpdist.sources.formats.native import store_layout, stored_names
from mpdist.sources.formats.zarr import METADATA_FILES
from mpdist.sources.products import diagonal_blocks
from mpdist.sources.source import InMemorySource, Source
from mpdist.sources.unordered import UnorderedSource
from mpdist.sources.windows import COLUMNS, ROWS
from mpdist.storage.location import Location

#: The folder of receipts and scratch files, which a finished store no longer has.
WORK = "unfinished"


class Target:
    def __init__(self, location: Location, source: Source, overwrite: bool) -> None:
        if source.dtype.kind == "c":
            raise InputError(
                "a native store holds real numbers; solve a complex matrix where it lies"
            )
        if location.on_web:
            raise InputError(f"{location} is read-only; write to a disk or a bucket")
        for home in (*source.identity.places, *source.identity.loaded_from):
            if home.within(location) or location.within(home):
                raise InputError(f"the target {location} overlaps the source; choose another place")
        self.location, self._digest = location, _source_digest(source)
        # Some are read late, and a fault in them should not wait for the last band.
        self._names = stored_names.lists(source.identity.names, source.shape)
        self._facts = stored_names.facts(source.identity.names)
        vacant = (info := location.info()) is None or (
            info["type"] != "file" and not location.files()
        )
        #: The record of the ingest to carry on, if there is one; and the files that are there.
        self.earlier = None if vacant or overwrite else self._unfinished()
        self.files = {} if vacant else location.files()
        if self.files.keys().isdisjoint(METADATA_FILES) and not vacant:
            raise InputError(f"{location} is not a Zarr store, so mpdist will not delete it")
        if overwrite and self.files and source.identity.opaque:
            raise InputError(
                f"a {source.identity.kind} might itself read {location}; delete that yourself first"
            )

    def _unfinished(self) -> dict[str, Any]:
        record = store_layout.record_in(store_layout.read_document(self.location))
        if record is None or record.get("complete"):
            raise InputError(
                f"{self.location} already exists; choose another place, or pass --overwrite"
            )
        store_layout.version_of(self.location, record)
        self.require_same(record.get("source") == self._digest)
        return record

    def require_same(self, same: bool) -> None:
        if not same:
            raise InputError(
                f"{self.location} is an unfinished store of another source, form, dtype or layout; "
                "pass --overwrite"
            )

    def check_space(self, needed: int, scratch: int, remedy: str) -> None:
        if not self.location.local:
            return
        path = Path(self.location.path)
        free = shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free
        if needed > (free := free + sum(self.files.values())):
            raise StoreError(
                f"{self.location} needs {needed / 1e9:.3g} GB ({scratch / 1e9:.3g} GB of it only while "
                f"it is written), but {free / 1e9:.3g} GB are free; make room, or choose {remedy}"
            )

    def begin(self, document: Callable[..., bytes], **plan: object) -> None:
        """The mark comes first, so that no half-deleted store passes for a whole one either."""
        if self.earlier:
            return
        (self.location / "zarr.json").write(document(complete=False, **plan, source=None))
        for name in set(self.location.children()) - {"zarr.json"}:
            (self.location / name).remove()
        (self.location / "zarr.json").write(document(complete=False, **plan, source=self._digest))
        self.files = {}

    def finish(
        self,
        document: Callable[..., bytes],
        tables: Mapping[str, Array],
        arrays: Mapping[str, dict[str, Any]],
    ) -> None:
        """`arrays` has the metadata of each Zarr array."""
        self.location.write_all({f"{name}/c/0": table for name, table in tables.items()})
        # Until now not even plain zarr could open the arrays, and read absent panels as zeros.
        self.location.write_all(
            {
                f"{name}/zarr.json": json.dumps(own, indent=2).encode()
                for name, own in arrays.items()
            }
        )
        sums = {name: f"{store_layout.checksum(table):016x}" for name, table in tables.items()}
        sums |= {
            name: stored_names.write(self.location, name, own) for name, own in self._names.items()
        }
        (self.location / "zarr.json").write(document(complete=True, checksums=sums, **self._facts))
        (self.location / WORK).discard()


def write_receipt(file: Location, **arrays: Array) -> None:
    np.savez(buffer := io.BytesIO(), allow_pickle=False, **arrays)
    file.write(buffer.getvalue())


def read_receipt(file: Location) -> dict[str, Array]:
    try:
        with np.load(io.BytesIO(file.read()), allow_pickle=False) as receipt:
            return dict(receipt)
    except (ValueError, EOFError, zipfile.BadZipFile) as error:
        raise StoreError(f"{file} is damaged; delete it and run the ingest again") from error


def _source_digest(source: Source) -> str:
    """Tells whether an unfinished store was begun from this source, without reading all of it."""
    if len(blocks := source.column_blocks) > 1:
        each = " ".join(_source_digest(block.source) for block in blocks)
        return xxhash.xxh3_64_hexdigest(each.encode())
    identity = source.identity
    where = identity.kind, identity.location, identity.array
    described: tuple[object, ...] = *where, source.shape, source.dtype, identity.stamp()
    if identity.origin and (how := identity.origin[1]._replace(array=None).given()):
        described += (how,)
    if not identity.origin:
        described += identity.views
    digest = xxhash.xxh3_64(repr(described).encode())
    if not isinstance(source, UnorderedSource):
        digest.update(diagonal_blocks(source).tobytes())
    if isinstance(source, InMemorySource):
        x, y = np.cos(np.arange(source.shape[1]))[None], np.zeros((0, source.shape[0]))
        with np.errstate(all="ignore"):
            digest.update(source.product(source.whole, x, y, BlockCache(0))[0].tobytes())
    elif identity.opaque and source.costs.line_split(ROWS) == "spans":
        # A formula: any line is cheap.
        for axis in ROWS, COLUMNS:
            picks = np.unique(np.linspace(0, source.shape[axis] - 1, 8).astype(np.int64))
            digest.update(
                source.lines(axis, picks, source.whole[1 - axis], BlockCache(0)).tobytes()
            )
    return digest.hexdigest()
