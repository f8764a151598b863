"""Columns in this process's memory."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from mpdist._arrays import Array, Indices, Vector, aligned_copy, wide
from mpdist.execution import team, threads
from mpdist.matrix.held import dense_kernels, sparse_kernels
from mpdist.matrix.held.blocks import BlockGrams, ColumnBlocks, Penalty, Scratch
from mpdist.matrix.held.columns import Columns, QuadraticModel, Swept, SweptModel
from mpdist.sources.dense import frozen
from mpdist.sources.windows import as_slice

#: A member of a team has at least so many rows, or meetings would take longer than the work between.
_FEWEST_ROWS = 1024
#: A sweep over fewer entries is done before a team has woken up. More members meet too slowly.
_FEWEST_ENTRIES, _LARGEST_TEAM = 1 << 21, 8
#: A block has so many single columns, or the second number if neighbours are as correlated as this.
_TOGETHER, _ALIKE = (4, 32), 0.9
#: Sums of squares of stored columns whose norms are within this factor of 1 are safe in float32.
_SAFE_RANGE = 1e12
#: An entry of a sparse column takes the time of so many dense ones, and a column that of so many.
_SPARSE_ENTRY, _SPARSE_COLUMN = 8, 200


@dataclass(frozen=True, eq=False, kw_only=True)
class LocalColumns(Columns):
    #: Each column is a row of `entries`, less its offset, times its factor.
    entries: Any
    slots: Indices
    offsets: Vector

    @classmethod
    def of(cls, entries: Any, slots: Indices, factors: Vector, centred: bool, length: int) -> Self:
        """Zero columns are kept, with the norm 0."""
        offsets, norms = np.empty((2, len(slots)))
        cls.summarise(entries, slots, length, centred, offsets, norms)
        own = {"entries": entries, "slots": slots, "offsets": offsets, "factors": factors}
        return cls(length=length, means=offsets * factors, norms=norms * np.abs(factors), **own)

    @staticmethod
    @abstractmethod
    def summarise(
        entries: Any, slots: Indices, length: int, centred: bool, means: Vector, norms: Vector
    ) -> None:
        """Write the mean of each of these rows, or 0, and the norm of what that leaves."""

    def _vectors(self) -> dict[str, Any]:
        return {
            name: vars(self)[name] for name in ("means", "norms", "slots", "offsets", "factors")
        }

    def subset(self, places: Indices) -> Self:
        return replace(self, **{name: own[places] for name, own in self._vectors().items()})

    def joined(self, other: Self) -> Self:
        """With further rows of the same entries."""
        both: dict[str, Any] = {
            name: np.append(own, vars(other)[name]) for name, own in self._vectors().items()
        }
        return replace(self, **both)

    def times(self, x: Array) -> Array:
        used, out = np.flatnonzero(x), np.zeros(self.length, wide(x.dtype, self.entries.dtype))
        amounts = (x[used] * self.factors[used]).astype(out.dtype, copy=False)
        self._add(self.slots[used], self.offsets[used], amounts, out)
        return out

    @abstractmethod
    def _add(self, slots: Indices, offsets: Vector, amounts: Array, out: Array) -> None: ...

    def adjoint(self, y: Array) -> Array:
        y = aligned_copy(y, wide(y.dtype, self.entries.dtype))
        out = np.empty(len(self), y.dtype)

        def work(span: range) -> None:
            own = as_slice(span)
            self._dots(self.slots[own], self.offsets[own], y, out[own])

        threads.share(work, len(self), self.cost, grain=4)
        return out * self.factors

    @abstractmethod
    def _dots(self, slots: Indices, offsets: Vector, y: Array, out: Array) -> None: ...

    def lines(self) -> Array:
        lines = self.stored(self.slots).astype(wide(self.entries.dtype), copy=False)
        if self.offsets.any():
            lines -= self.offsets[:, None]
            lines -= lines.mean(axis=1, keepdims=True)  # What the rounding of a large mean leaves.
        lines *= self.factors[:, None]
        return lines

    @abstractmethod
    def stored(self, slots: Indices) -> Array:
        """A dense copy of these rows of the entries."""

    def _offsets_for(self, quadratic: QuadraticModel) -> Vector:
        if quadratic.weights is None or not quadratic.intercept:
            return self.offsets
        if (centres := quadratic.centres) is None:
            centres = self.adjoint(quadratic.weights / quadratic.weights.sum())
        return np.asarray(self.offsets + centres / self.factors)


class DenseColumns(LocalColumns):
    @staticmethod
    def summarise(
        entries: Any, slots: Indices, length: int, centred: bool, means: Vector, norms: Vector
    ) -> None:
        def work(span: range) -> None:
            own = as_slice(span)
            dense_kernels.summarise(frozen(entries), slots[own], centred, means[own], norms[own])

        threads.share(work, len(slots), len(slots) * length)

    def _add(self, slots: Indices, offsets: Vector, amounts: Array, out: Array) -> None:
        add = partial(dense_kernels.times, frozen(self.entries), slots, offsets, amounts)
        size = len(slots) * self.length
        threads.share(lambda rows: add((rows.start, rows.stop), out), self.length, size, grain=64)

    def _dots(self, slots: Indices, offsets: Vector, y: Array, out: Array) -> None:
        dense_kernels.adjoint(frozen(self.entries), slots, offsets, y, out)

    def adjoints(self, stack: Array) -> Array:
        if len(stack) < 2:
            return super().adjoints(stack)
        stack, out = aligned_copy(stack), np.empty((len(stack), len(self)))
        fill = partial(
            dense_kernels.adjoints, frozen(self.entries), self.slots, self.offsets, stack
        )
        threads.share(
            lambda span: fill((span.start, span.stop), out), len(self), self.cost, grain=4
        )
        return out * self.factors

    def stored(self, slots: Indices) -> Array:
        return np.asarray(self.entries[slots])

    def model(self, quadratic: QuadraticModel) -> SweptModel:
        return DenseModel(self, self._offsets_for(quadratic), quadratic)


class DenseModel(SweptModel):
    _kernels: Any = dense_kernels

    def __init__(self, columns: LocalColumns, offsets: Vector, quadratic: QuadraticModel) -> None:
        entries, m, sizes = frozen(columns.entries), columns.length, columns.norms / columns.factors
        narrow = self._fits_float32(entries) and _is_safe(np.abs(sizes))
        narrow &= quadratic.weights is None or _is_safe(quadratic.weights.max(keepdims=True) ** 2)
        narrow &= not (len(quadratic.correction) and quadratic.cancels)
        real = np.dtype(np.float32 if narrow else np.float64)
        self._kind = np.result_type(real, np.complex64) if quadratic.is_complex else real
        self._columns = entries, columns.slots, offsets.astype(real), columns.factors
        weights = np.ones(m, real) if quadratic.weights is None else quadratic.weights.astype(real)
        weights, self._length = self._vector(weights, real), m
        self._weights = self._sweep_weights(weights, given=quadratic.weights is not None)
        for together in _TOGETHER:
            self._blocks = blocks = ColumnBlocks.of(quadratic.labels, together)
            self._gram = BlockGrams.of(
                self._grams(blocks, weights, columns.cost),
                blocks,
                quadratic.correction,
                quadratic.ridge,
            )
            if blocks.has_groups or self._gram.neighbours(blocks) < _ALIKE:
                break
        most = min(threads.thread_count(), m // _FEWEST_ROWS, _LARGEST_TEAM)
        parts = max(1, most) if columns.cost >= _FEWEST_ENTRIES else 1
        self._cuts = np.append(np.arange(parts) * (m // parts // 64 * 64), len(weights))
        # Each part of the sums has cache lines of its own.
        self._shared = np.zeros((2, parts, blocks.widest + 32), self._kind)

    @staticmethod
    def _fits_float32(entries: Array) -> bool:
        return bool(np.can_cast(entries.dtype, np.complex64))

    @staticmethod
    def _vector(values: Array, dtype: np.dtype[Any]) -> Array:
        """A copy, as the kernels take it."""
        return aligned_copy(values, dtype)

    @staticmethod
    def _sweep_weights(weights: Array, *, given: bool) -> Array:
        return weights if given else weights[:0]

    def _grams(self, blocks: ColumnBlocks, weights: Array, cost: float) -> Array:
        out, zero = np.empty(blocks.squares[-1], wide(self._kind)), self._kind.type(0)
        fill = partial(self._kernels.grams, self._columns, weights, blocks)
        count = len(blocks.starts) - 1
        threads.share(lambda span: fill((span.start, span.stop), zero, out), count, cost)
        return out

    def sweep(
        self, slopes: Array, penalty: Penalty, x: Array, image: Array, seed: int | None
    ) -> Swept:
        size, steps = len(self._cuts) - 1, len(self._blocks.starts) - 1
        image, tail = np.split(image, [self._length])
        own = [Scratch.at(x, slopes, tail, self._blocks.widest) for _ in range(size)]
        model = (
            self._columns,
            self._weights,
            self._blocks,
            self._gram,
            self._blocks.order(seed),
            penalty,
        )
        image, violations = self._vector(image, self._kind), []

        def work(seat: team.Seat, first: int) -> int:
            state = own[seat.member], image, self._cuts, self._shared, seat
            reached, violation = self._kernels.sweep(*model, *state, first)
            violations.append(violation)
            return int(reached)

        team.run(work, size, steps, len(x) * image.nbytes)
        return Swept(own[0].x, np.append(image[: self._length], own[0].tail), max(violations))


def _is_safe(sizes: Vector) -> bool:
    return bool(sizes.min() > 1 / _SAFE_RANGE and sizes.max() < _SAFE_RANGE)


def _compressed(entries: Any) -> sparse_kernels.Compressed:
    return entries.data, entries.indices, entries.indptr


class SparseColumns(LocalColumns):
    @staticmethod
    def summarise(
        entries: Any, slots: Indices, length: int, centred: bool, means: Vector, norms: Vector
    ) -> None:
        sparse_kernels.summarise(_compressed(entries), slots, length, centred, means, norms)

    @property
    def cost(self) -> float:
        starts = self.entries.indptr
        count = int((starts[self.slots + 1] - starts[self.slots]).sum())
        return _SPARSE_ENTRY * count + _SPARSE_COLUMN * len(self)

    def _add(self, slots: Indices, offsets: Vector, amounts: Array, out: Array) -> None:
        sparse_kernels.times(_compressed(self.entries), slots, offsets, amounts, out)

    def _dots(self, slots: Indices, offsets: Vector, y: Array, out: Array) -> None:
        sparse_kernels.adjoint(_compressed(self.entries), slots, offsets, y, out)

    def stored(self, slots: Indices) -> Array:
        return np.asarray(self.entries[slots].toarray())

    def model(self, quadratic: QuadraticModel) -> SweptModel:
        return _SparseModel(self, self._offsets_for(quadratic), quadratic)


class _SparseModel(SweptModel):
    def __init__(self, columns: SparseColumns, offsets: Vector, quadratic: QuadraticModel) -> None:
        weights = np.zeros(0) if quadratic.weights is None else quadratic.weights
        entries, weighted = sparse_kernels.packed(
            _compressed(columns.entries), columns.slots, weights
        )
        weights = weights if len(weights) else np.ones(columns.length)
        own = sparse_kernels.Packed(
            entries, (weighted, *entries[1:]), float(weights.sum()), offsets, columns.factors
        )
        blocks = ColumnBlocks.of(quadratic.labels, 1)
        gram = np.empty(blocks.squares[-1], complex if quadratic.is_complex else float)
        sparse_kernels.grams(own, weights, blocks, gram)
        grams = BlockGrams.of(gram, blocks, quadratic.correction, quadratic.ridge)
        self._sweep = partial(sparse_kernels.sweep, own, blocks, grams)
        self._blocks, self._length = blocks, columns.length

    def sweep(
        self, slopes: Array, penalty: Penalty, x: Array, image: Array, seed: int | None
    ) -> Swept:
        image = image.copy()
        own = Scratch.at(x, slopes, image[self._length :], self._blocks.widest)
        violation = self._sweep(self._blocks.order(seed), penalty, own, image[: self._length])
        image[self._length :] = own.tail
        return Swept(own.x, image, violation)
