"""Products with dense blocks. Entries are widened in registers, so every sum is in float64."""

from typing import Any, TypeAlias

import numpy as np

from mpdist._arrays import Array, Indices, aligned_copy, wide
from mpdist._jit import lean_kernel, summing_kernel

Four: TypeAlias = tuple[Any, Any, Any, Any]

#: A stack of vectors is taken so many entries at a time, so that it stays in the second-level cache.
_STACK_ENTRIES = 1 << 16


def kernel_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The narrowest type that the kernels take and that holds the values of `dtype`."""
    kinds = [np.complex64] if dtype.kind == "c" else [np.int8, np.float32]
    return next((np.dtype(kind) for kind in kinds if np.can_cast(dtype, kind)), wide(dtype))


def multiply(block: Array, x: Array, y: Array, ax: Array, aty: Array) -> None:
    """Add block·x to `ax` and blockᵀ·y to `aty`, reading the block once. ᵀ conjugates."""
    if block.dtype.kind == "c":
        step = max(1, (1 << 16) // block.shape[1])
        for rows in (slice(start, start + step) for start in range(0, len(block), step)):
            part = block[rows].astype(np.complex128, copy=False)
            if len(x):
                ax[:, rows] += x @ part.T
            aty += (y[:, rows].conj() @ part).conj()
        return
    if block.flags.f_contiguous and not block.flags.c_contiguous:
        block, x, y, ax, aty = block.T, y, x, aty, ax
    block = np.ascontiguousarray(block, kernel_dtype(block.dtype))
    sums, transposed_sums = np.zeros(ax.shape), np.zeros(aty.shape)
    tiled = (len(x) + 1) // 4 * 4
    if tiled:
        cross(block, aligned_copy(x[:tiled]), sums[:tiled])
    _multiply(frozen(block), frozen(x[tiled:]), frozen(y[:2]), sums[tiled:], transposed_sums[:2])
    if len(y) > 2:
        _spread(frozen(block), frozen(y[2:]), transposed_sums[2:])
    ax += sums
    aty += transposed_sums


def cross(lines: Array, vectors: Array, out: Array, *, lower: bool = False) -> None:
    """Add `vectors @ lines.T` to `out`. With `lower`, some entries above its diagonal are left out."""
    step = max(2048, _STACK_ENTRIES // len(vectors))
    _cross(frozen(lines), frozen(vectors), step, lower, out)


def combine(lines: Array, picks: Indices, weights: Array, span: range, out: Array) -> None:
    """Add `weights @ lines[picks, span]` to `out`. `lines` is C-contiguous."""
    _combine(frozen(lines), picks, frozen(weights), span.start, out)


def copy_into(block: Array, out: Array) -> None:
    """out[:] = block. NumPy's own copy misses the cache on every entry of a transposed block."""
    if abs(block.strides[1]) <= abs(block.strides[0]):
        np.copyto(out, block, casting="unsafe")
        return
    for start in range(0, block.shape[1], 64):
        np.copyto(out[:, start : start + 64], block[:, start : start + 64], casting="unsafe")


@lean_kernel
def gather(block: Array, picks: Indices, slots: Indices, start: int, out: Array) -> None:
    """out[slots, start:] = block[:, picks].T, a cache line of each column at a time."""
    for first in range(0, len(block), 16):
        strip = block[first : first + 16]
        for at in range(len(picks)):
            line, j = out[slots[at], start + first :], np.uint64(picks[at])
            for i in range(len(strip)):
                line[i] = strip[i, j]


@lean_kernel
def narrow(lines: Array, unit: float, slots: Indices, start: int, out: Array) -> bool:
    """out[slots, start:] = lines/unit, in int8. Returns whether that is exact."""
    exact = True
    for at in range(len(lines)):
        line, own = lines[at], out[slots[at], start:]
        for i in range(len(line)):
            count = np.rint(line[i] * (1 / unit))
            exact &= (count * unit == line[i]) & (abs(count) < 128)
            own[i] = np.int32(count)
    return exact


@summing_kernel
def squares(block: Array) -> tuple[Array, Array]:
    """The sums of squares of the rows, and of the columns."""
    of_rows, of_columns = np.zeros(block.shape[0]), np.zeros(block.shape[1])
    for i in range(len(block)):
        total = 0.0
        for j in range(block.shape[1]):
            square = np.float64(block[i, j]) ** 2
            total += square
            of_columns[j] += square
        of_rows[i] = total
    return of_rows, of_columns


def frozen(array: Array) -> Array:
    """A contiguous read-only view, so that a kernel is compiled once for each entry type."""
    view = array.view() if array.flags.c_contiguous and array.flags.aligned else array.copy()
    view.flags.writeable = False
    return view


@summing_kernel
def _multiply(block: Array, x: Array, y: Array, ax: Array, aty: Array) -> None:
    # Four rows at a time: each load of x and each update of aty serves four entries.
    m, n = block.shape
    for i in range(0, m - 3, 4):
        a0, a1, a2, a3 = block[i], block[i + 1], block[i + 2], block[i + 3]
        for k in range(len(x)):
            v = x[k]
            s0 = s1 = s2 = s3 = 0.0
            for j in range(n):
                s0 += a0[j] * v[j]
                s1 += a1[j] * v[j]
                s2 += a2[j] * v[j]
                s3 += a3[j] * v[j]
            ax[k, i], ax[k, i + 1], ax[k, i + 2], ax[k, i + 3] = s0, s1, s2, s3
        for k in range(len(y)):
            _add_four(aty[k], y[k, i : i + 4], a0, a1, a2, a3)
    for i in range(m - m % 4, m):
        for k in range(len(x)):
            for j in range(n):
                ax[k, i] += block[i, j] * x[k, j]
        for k in range(len(y)):
            _add_one(aty[k], y[k, i], block[i])


@lean_kernel
def _cross(lines: Array, vectors: Array, step: int, lower: bool, out: Array) -> None:
    # Four lines by four vectors, whose sums stay in registers. At the edges, the last one repeats.
    last, top = len(lines) - 1, len(vectors) - 1
    for start in range(0, lines.shape[1], step):
        own = slice(start, start + step)
        for i in range(0, last + 1, 4):
            a0, a1 = lines[i][own], lines[min(i + 1, last)][own]
            a2, a3 = lines[min(i + 2, last)][own], lines[min(i + 3, last)][own]
            for k in range(i if lower else 0, top + 1, 4):
                v0, v1 = vectors[k][own], vectors[min(k + 1, top)][own]
                v2, v3 = vectors[min(k + 2, top)][own], vectors[min(k + 3, top)][own]
                s0 = s1 = s2 = s3 = (0.0, 0.0, 0.0, 0.0)
                for j in range(len(a0)):
                    a = np.float64(a0[j]), np.float64(a1[j]), np.float64(a2[j]), np.float64(a3[j])
                    s0, s1 = plus(s0, v0[j], a), plus(s1, v1[j], a)
                    s2, s3 = plus(s2, v2[j], a), plus(s3, v3[j], a)
                sums = s0, s1, s2, s3
                for u in range(min(4, top + 1 - k)):
                    for w in range(min(4, last + 1 - i)):
                        out[k + u, i + w] += sums[u][w]


@lean_kernel
def plus(sums: Four, factor: Any, a: Four) -> Four:
    """sums + factor·a"""
    s0, s1, s2, s3 = sums
    return s0 + factor * a[0], s1 + factor * a[1], s2 + factor * a[2], s3 + factor * a[3]


@summing_kernel
def _spread(block: Array, y: Array, aty: Array) -> None:
    step, last = max(512, _STACK_ENTRIES // len(y)), len(block) - len(block) % 4
    for start in range(0, block.shape[1], step):
        own = slice(start, start + step)
        for i in range(0, last, 4):
            a0, a1, a2, a3 = block[i][own], block[i + 1][own], block[i + 2][own], block[i + 3][own]
            for k in range(len(y)):
                _add_four(aty[k][own], y[k, i : i + 4], a0, a1, a2, a3)
        for i in range(last, len(block)):
            for k in range(len(y)):
                _add_one(aty[k][own], y[k, i], block[i][own])


@summing_kernel
def _combine(lines: Array, picks: Indices, weights: Array, start: int, out: Array) -> None:
    count, stop = len(picks), start + out.shape[1]
    for i in range(0, count - 3, 4):
        a0, a1 = lines[picks[i]][start:stop], lines[picks[i + 1]][start:stop]
        a2, a3 = lines[picks[i + 2]][start:stop], lines[picks[i + 3]][start:stop]
        for k in range(len(weights)):
            _add_four(out[k], weights[k, i : i + 4], a0, a1, a2, a3)
    for i in range(count - count % 4, count):
        for k in range(len(weights)):
            _add_one(out[k], weights[k, i], lines[picks[i]][start:stop])


@summing_kernel
def _add_four(out: Array, w: Array, a0: Array, a1: Array, a2: Array, a3: Array) -> None:
    w0, w1, w2, w3 = w[0], w[1], w[2], w[3]
    for j in range(len(out)):
        out[j] += w0 * a0[j] + w1 * a1[j] + w2 * a2[j] + w3 * a3[j]


@summing_kernel
def _add_one(out: Array, w: float, a: Array) -> None:
    for j in range(len(out)):
        out[j] += w * a[j]
