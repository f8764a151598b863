"""Any 2-D Zarr array, read through zarr."""

import base64
import warnings
from typing import Any

import numpy as np
import zarr

from mpdist import _checks
from mpdist._arrays import Array, Indices, wide
from mpdist.errors import InputError, StoreError, StoreWarning
from mpdist.sources.chunked import ChunkCosts, ChunkedSource
from mpdist.sources.formats.zarr.absent import absent_chunks
from mpdist.sources.formats.zarr.store import LocationStore
from mpdist.sources.identity import SourceIdentity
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
        absent, total, keys = absent_chunks(array)
        if isinstance(array.store, LocationStore):
            array.store.absent = keys
        if absent:
            warnings.warn(
                f"{absent} of the {total} chunks of {self._name} are absent, and read as "
                f"{array.fill_value or 0}. Zarr omits chunks that hold only that value, but an "
                "unfinished copy looks the same",
                StoreWarning,
                stacklevel=2,
            )

    def __getitem__(self, selection: tuple[slice | Indices, ...]) -> Array:
        try:
            stored = np.asarray(self._array.oindex[selection])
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
        self.costs = ChunkCosts.of(self.shape, self.dtype, chunks, location)
        self.identity = SourceIdentity(f"Zarr v{array.metadata.zarr_format} array", location)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        return self._values[rows, columns]
