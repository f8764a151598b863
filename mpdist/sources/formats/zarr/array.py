"""Any 2-D Zarr array, read through zarr."""

import base64
import os
import warnings
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import zarr

from mpdist import _checks
from mpdist._arrays import Array, Indices, wide
from mpdist.errors import InputError, StoreError, StoreWarning
from mpdist.sources.chunked import ChunkedSource, chunk_costs
from mpdist.sources.formats.zarr import internals
from mpdist.sources.formats.zarr.absent import absent_chunks
from mpdist.sources.formats.zarr.encoding import chunk_key
from mpdist.sources.formats.zarr.guards import guarded
from mpdist.sources.formats.zarr.plain import PlainChunks
from mpdist.sources.formats.zarr.store import LocationStore
from mpdist.sources.identity import SourceIdentity
from mpdist.storage.errors import DeniedError
from mpdist.storage.location import Location
from mpdist.storage.secrets import public_url


class Decoded:
    """A Zarr array's values as xarray would give them: masked, scaled and shifted, unless `raw`."""

    def __init__(
        self, array: "zarr.Array[Any]", location: Location | None, *, raw: bool = False
    ) -> None:
        self._array = array
        self._name = str(location) if location else public_url(str(array.store_path))
        _checks.numeric_dtype(self._name, np.dtype(array.dtype))
        attributes: dict[str, Any] = dict(array.attrs)
        try:
            self._scale = float(np.ravel(attributes.get("scale_factor", 1))[0])
            self._offset = float(np.ravel(attributes.get("add_offset", 0))[0])
            self._masks = _masks(array, attributes)
        except (TypeError, ValueError, IndexError) as error:
            raise InputError(f"cannot apply the attributes of {self._name}: {error}") from error
        if "_Unsigned" in attributes:
            raise InputError(f"{self._name} has the attribute _Unsigned; store it in its true type")
        self._plain = raw or ((self._scale, self._offset) == (1, 0) and not self._masks)
        self.dtype = np.dtype(array.dtype if self._plain else wide(np.dtype(array.dtype)))
        for doubt in filter(None, (self._check_attributes(), self._check_chunks())):
            warnings.warn(doubt, StoreWarning, stacklevel=2)

    def _check_attributes(self) -> str | None:
        """Version 2 keeps them in a file of their own, which an array need not have."""
        array, store = self._array, self._array.store
        if not isinstance(store, LocationStore) or array.metadata.zarr_format != 2:
            return None
        if f"{array.path}/.zattrs".lstrip("/") not in store.denied:
            return None
        if store.denied.isdisjoint(["zarr.json", f"{array.path}/zarr.json"]):
            raise DeniedError(f"cannot read the attributes of {self._name}: access is denied")
        return (
            f"the attributes of {self._name} are denied, as is everything absent there, and count as "
            "none. If they hold a scale, an offset or a mark of missing values, that is not applied"
        )

    def _check_chunks(self) -> str | None:
        array, store, fill = self._array, self._array.store, self._array.fill_value or 0
        if isinstance(store, LocationStore) and not (
            store.location.listable or store.location.on_web
        ):
            return (
                f"{self._name} may not be listed, so mpdist cannot tell whether it changes while it is "
                f"open, nor count its absent chunks, which read as {fill} or are denied"
            )
        absent, total, keys = absent_chunks(array)
        if isinstance(store, LocationStore):
            store.absent = keys
        if not absent:
            return None
        return (
            f"{absent} of the {total} chunks of {self._name} are absent, and read as {fill}. Zarr "
            "omits chunks that hold only that value, but an unfinished copy looks the same"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name not in ("_twins", "_reader")}

    @cached_property
    def _reader(self) -> Any:
        return PlainChunks.of(self._array) or guarded(self._array).oindex

    @cached_property
    def _twins(self) -> dict[int, Any]:
        """For each process, the array as zarrs reads it, or None."""
        return {}

    def _quickly(self, selection: tuple[Any, ...]) -> Array | None:
        """A box on a disk. What zarrs fails at is left to zarr, which also says what is wrong."""
        array, store = self._array, self._array.store
        is_box = all(isinstance(own, slice) for own in selection)
        if not (is_box and isinstance(store, LocationStore) and store.location.local):
            return None
        if os.getpid() not in self._twins:
            self._twins[os.getpid()] = internals.through_zarrs(array, store.location.path)
        if (twin := self._twins[os.getpid()]) is None:
            return None
        try:
            stored = np.asarray(twin[selection])
        except Exception:
            self._twins[os.getpid()] = None
            return None
        # It reads a chunk that has been lost as the fill value.
        boxes = zip(selection, array.shape, array.shards or array.chunks, strict=True)
        spans = [(*own.indices(size)[:2], side) for own, size, side in boxes]
        places = product(*(range(start // side, -(-stop // side)) for start, stop, side in spans))
        keys = (chunk_key(array, own) for own in places)
        folder, absent = store.location.path, store.absent or ()
        whole = all(key in absent or os.access(f"{folder}/{key}", os.R_OK) for key in keys)
        return stored if whole else None

    def __getitem__(self, selection: tuple[slice | Indices, ...]) -> Array:
        try:
            if (stored := self._quickly(selection)) is None:
                stored = np.asarray(self._reader[selection])
        except StoreError:
            raise
        except Exception as error:  # Each codec and each store has its own kinds of error.
            spans = (
                np.arange(size)[s][[0, -1]]
                for size, s in zip(self._array.shape, selection, strict=True)
            )
            where = ", ".join(f"{first}:{last + 1}" for first, last in spans)
            raise StoreError(
                public_url(f"cannot read [{where}] of {self._name}: {error}")
            ) from None
        if self._plain:
            return stored
        values = stored.astype(self.dtype) * self._scale + self._offset
        values[np.isin(stored, self._masks)] = np.nan
        return values


def _masks(array: "zarr.Array[Any]", attributes: dict[str, Any]) -> list[float]:
    """The stored values that mean "missing"."""
    marks = [attributes.get("_FillValue"), *np.ravel(attributes.get("missing_value", []))]
    if isinstance(marks[0], str):  # xarray writes a float to Zarr v3 as its bytes.
        marks[0] = np.frombuffer(base64.b64decode(marks[0]), "<f8")[0]
    if "_ARRAY_DIMENSIONS" in attributes:  # In Zarr v2 it uses the fill value.
        marks.append(array.fill_value)
    return [mark for mark in marks if mark is not None and not np.isnan(mark)]


class ZarrSource(ChunkedSource):
    def __init__(self, array: "zarr.Array[Any]", location: Location | None = None) -> None:
        self.shape = _checks.matrix_shape(array.shape)
        self._values = Decoded(array, location)
        self.dtype = self._values.dtype
        chunks = array.chunks[0], array.chunks[1]
        self.costs = chunk_costs(self.shape, self.dtype, chunks, location)
        self.identity = SourceIdentity(f"Zarr v{array.metadata.zarr_format} array", location)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        return self._values[rows, columns]
