"""The attributes by which netCDF and its kin pack numbers and mark the missing ones."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from mpdist._arrays import Array
from mpdist.errors import InputError

#: What netCDF leaves in a cell that was never written. Bytes have no value to spare.
_DEFAULT_FILL = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
NAMES = (
    *("_Unsigned", "scale_factor", "add_offset", "_FillValue", "missing_value"),
    *("valid_range", "valid_min", "valid_max"),
)


class Conventions:
    """Those of one variable, whose name and place are `what`."""

    def __init__(self, attributes: Mapping[str, Any], dtype: Any, what: str, netcdf: bool) -> None:
        self._what, self._stored = what, np.dtype(dtype).newbyteorder("=")
        self._given = {name: attributes[name] for name in NAMES if name in attributes}
        unsigned = self._given.get("_Unsigned", "")
        unsigned = (
            unsigned.decode(errors="replace") if isinstance(unsigned, bytes) else str(unsigned)
        )
        self._unsigned = self._stored.kind == "i" and unsigned.lower() == "true"
        self._scale, self._offset = self._numbers("scale_factor", 1), self._numbers("add_offset", 1)
        self._marks: dict[str, Array] = {
            name: self._as_stored(own)
            for name in ("_FillValue", "missing_value")
            if name in self._given and (own := np.ravel(self._given[name])).dtype.kind in "biuf"
        }
        fill = _DEFAULT_FILL.get(self._stored.str[1:])
        if netcdf and "_FillValue" not in self._given and fill is not None:
            self._marks["netCDF's default fill value"] = self._as_stored(
                np.array([fill], self._stored)
            )
        self._bounds: list[tuple[str, Any, Any]] = []
        if (both := self._numbers("valid_range", 2)) is not None:
            low, high = self._as_stored(both)
            self._bounds = [("valid_range", np.less, low), ("valid_range", np.greater, high)]
        for name, beyond in ("valid_min", np.less), ("valid_max", np.greater):
            if both is None and (one := self._numbers(name, 1)) is not None:
                self._bounds.append((name, beyond, self._as_stored(one)[0]))

    def _numbers(self, name: str, count: int) -> Array | None:
        if name not in self._given:
            return None
        values = np.ravel(self._given[name])
        if values.size == count and values.dtype.kind in "iuf":
            # A range in floats is meant for the unpacked values, and netCDF's own library ignores it.
            unpacked = name.startswith("valid") and self._stored.kind != "f" and (values % 1).any()
            return None if unpacked else values
        if name.startswith("valid"):
            return None
        raise InputError(f"the {name} of {self._what} is not one number; correct it")

    def _as_stored(self, values: Array) -> Array:
        """An attribute may have more digits than the data, or the sign that the data is stored with."""
        if self._stored.kind == "f" or (self._unsigned and values.min() < 0):
            with np.errstate(over="ignore"):
                return self._signed(values.astype(self._stored))
        return values

    def _signed(self, values: Array) -> Array:
        return values.view(f"u{values.itemsize}") if self._unsigned else values

    def decoded(self, stored: Array, *places: Array) -> Array:
        """The numbers that stored values stand for. `places` has their indices along each axis."""
        if stored.dtype.names == ("real", "imag"):
            return np.asarray(stored["real"] + 1j * stored["imag"])
        values = self._signed(stored.astype(self._stored, copy=False))
        for name, marks in self._marks.items():
            self._refuse(np.isin(values, marks), name, places)
        for name, beyond, bound in self._bounds:
            self._refuse(beyond(values, bound), name, places)
        for number, apply in (self._scale, np.multiply), (self._offset, np.add):
            if number is not None:
                values = apply(values, np.float64(number[0]))
        return values

    def _refuse(self, missing: Array, cause: str, places: tuple[Array, ...]) -> None:
        if missing.any():
            at = np.unravel_index(missing.argmax(), missing.shape)
            position = ", ".join(str(own[i]) for own, i in zip(places, at, strict=True))
            remedy = "set a _FillValue" if " " in cause else "delete that attribute"
            raise InputError(
                f"entry [{position}] of {self._what} is marked as missing by {cause}; fill it in, or "
                f"{remedy} if the value is real"
            )
