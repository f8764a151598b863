"""Independent standard normal entries.

An entry is the normal quantile of a 40-bit uniform number, interpolated between 64 knots in each
octave of the tail probability, which is accurate to 2e-5. The interpolation is in integers, so no
platform's maths library has a say, and the results are multiples of 2⁻²¹ that float32 holds exactly.
"""

from typing import Any

import numpy as np
from scipy.special import ndtri

from mpdist._arrays import Array, Indices
from mpdist._jit import kernel, summing_kernel
from mpdist.sources.cache import BlockCache
from mpdist.sources.generators.seeded import SeededGenerator, mix
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window

_UNIT = 2.0**-21
#: Entries generated at a time, into a buffer that stays in the first-level cache.
_STRIP = 512


def unrounded_knots() -> Array:
    """The quantiles at the knots, in units. None is near enough to a tie to round two ways."""
    knot = np.arange(40 * 64 + 1)
    return np.asarray(-ndtri(np.ldexp(1 + knot % 64 / 64, knot // 64 - 41)) / _UNIT)


_KNOTS = np.rint(unrounded_knots()).astype(np.int32)


class Gaussian(SeededGenerator):
    stream = 2

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        return self._multiply(
            self.keys(ROWS, window.rows), self.keys(COLUMNS, window.columns), x, y
        )

    def combine(self, axis: Axis, indices: Indices, weights: Array, span: range) -> Array:
        keys, out_keys = self.keys(axis, indices), self.keys(1 - axis, span)
        return self._multiply(keys, out_keys, np.zeros((0, len(span))), weights)[1]

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        out = self._in_units(axis, indices, span, np.dtype(np.float64))
        out *= self.scale * _UNIT
        return out

    @property
    def stored_form(self) -> tuple[np.dtype[Any], float]:
        return np.dtype(np.float32), self.scale * _UNIT

    def stored_columns(self, indices: Indices, span: range, cache: BlockCache) -> Array:
        return self._in_units(COLUMNS, indices, span, self.stored_form[0])

    def _in_units(self, axis: Axis, indices: Indices, span: range, dtype: np.dtype[Any]) -> Array:
        out, out_keys = np.empty((len(indices), len(span)), dtype), self.keys(1 - axis, span)
        for key, line in zip(self.keys(axis, indices), out, strict=True):
            _fill(key, out_keys, line)
        return out

    def _multiply(self, keys: Array, across: Array, x: Array, y: Array) -> tuple[Array, Array]:
        ax, aty = np.zeros((len(x), len(keys))), np.zeros((len(y), len(across)))
        _multiply(keys, across, x, y, ax, aty)
        return ax * (self.scale * _UNIT), aty * (self.scale * _UNIT)


@kernel
def _fill(key: np.uint64, across: Array, out: Array) -> None:
    """The entries where one line crosses others, in units."""
    for j in range(len(across)):
        word = np.int64(mix(key + across[j]))
        # As a float, the uniform number shows its octave, its knot and the way to the next knot.
        bits = np.float64((word & 0xFFFFFFFFFF) | 1).view(np.int64)
        knot = np.uint64((bits >> 46) - (1023 << 6))
        low, high = np.int64(_KNOTS[knot]), np.int64(_KNOTS[knot + np.uint64(1)])
        size = low + (((high - low) * ((bits >> 26) & 0xFFFFF)) >> 20)
        sign = word >> 63
        out[j] = (size ^ sign) - sign


@summing_kernel
def _multiply(keys: Array, across: Array, x: Array, y: Array, ax: Array, aty: Array) -> None:
    entries = np.empty(_STRIP)
    for start in range(0, len(across), _STRIP):
        strip = across[start : start + _STRIP]
        for i in range(len(keys)):
            _fill(keys[i], strip, entries)
            for k in range(len(x)):
                inputs, total = x[k][start:], 0.0
                for j in range(len(strip)):
                    total += entries[j] * inputs[j]
                ax[k, i] += total
            for k in range(len(y)):
                sums, weight = aty[k][start:], y[k, i]
                for j in range(len(strip)):
                    sums[j] += weight * entries[j]
