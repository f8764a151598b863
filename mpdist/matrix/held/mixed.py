"""Held columns in several forms. Each part keeps its own form, and is swept by its own kernels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from mpdist._arrays import Array, Indices, Vector, wide
from mpdist.matrix.held.blocks import BlockGrams, ColumnBlocks, Penalty, Scratch, step
from mpdist.matrix.held.columns import Columns, QuadraticModel, Swept, SweptModel


@dataclass(frozen=True, eq=False, kw_only=True)
class MixedColumns(Columns):
    parts: tuple[Columns, ...]
    #: The part of each column. Within a part, columns have the order that they have here.
    numbers: Indices

    @classmethod
    def of(cls, parts: Sequence[Columns]) -> Self:
        """The columns of the first part, then those of the second, and so on."""
        return cls(
            length=parts[0].length,
            means=np.concatenate([part.means for part in parts]),
            norms=np.concatenate([part.norms for part in parts]),
            factors=np.concatenate([part.factors for part in parts]),
            parts=tuple(parts),
            numbers=np.repeat(np.arange(len(parts)), list(map(len, parts))),
        )

    @cached_property
    def _places(self) -> list[Indices]:
        """Where the columns of each part stand."""
        return [np.flatnonzero(self.numbers == k) for k in range(len(self.parts))]

    def _each(self) -> Iterator[tuple[Columns, Indices]]:
        return (pair for pair in zip(self.parts, self._places, strict=True) if len(pair[1]))

    @property
    def cost(self) -> float:
        return sum(part.cost for part, _ in self._each())

    def subset(self, places: Indices) -> Self:
        numbers = self.numbers[places]
        parts = tuple(
            part.subset(np.searchsorted(self._places[k], places[numbers == k]))
            for k, part in enumerate(self.parts)
        )
        vectors = {name: vars(self)[name][places] for name in ("means", "norms", "factors")}
        return replace(self, parts=parts, numbers=numbers, **vectors)

    def rescaled(self, factors: Vector) -> Self:
        parts = (part.rescaled(factors[self._places[k]]) for k, part in enumerate(self.parts))
        return replace(super().rescaled(factors), parts=tuple(parts))

    def times(self, x: Array) -> Array:
        images = (part.times(x[own]) for part, own in self._each())
        return sum(images, np.zeros(self.length, wide(x.dtype)))

    def _in_order(self, each: Sequence[Array], empty: Array, axis: int = 0) -> Array:
        """Arrays that each have an entry for every column of a part along this axis, as one."""
        order = np.argsort(np.argsort(self.numbers, kind="stable"))
        return np.concatenate([empty, *each], axis).take(order, axis)

    def adjoint(self, y: Array) -> Array:
        return self._in_order([part.adjoint(y) for part, _ in self._each()], y[:0])

    def adjoints(self, stack: Array) -> Array:
        each = [part.adjoints(stack) for part, _ in self._each()]
        return self._in_order(each, np.zeros((len(stack), 0)), axis=1)

    def lines(self) -> Array:
        each = [part.lines() for part, _ in self._each()]
        return self._in_order(each, np.zeros((0, self.length)))

    def model(self, quadratic: QuadraticModel) -> SweptModel:
        labels = quadratic.labels
        crossings = (np.diff(labels) == 0) & (np.diff(self.numbers) != 0)
        spanning = np.unique(labels[1:][crossings])
        within = ~np.isin(labels, spanning)
        models: list[tuple[Indices, SweptModel]] = []
        for part, places in self._each():
            if len(own := places[within[places]]):
                columns = part.subset(np.flatnonzero(within[places]))
                models.append((own, columns.model(_restricted(quadratic, own))))
        for label in spanning:
            own = np.flatnonzero(labels == label)
            models.append((own, _GroupModel(self.subset(own), _restricted(quadratic, own))))
        return _ModelsInTurn(models)


def _restricted(quadratic: QuadraticModel, places: Indices) -> QuadraticModel:
    return quadratic._replace(
        labels=quadratic.labels[places],
        correction=quadratic.correction[:, places],
        ridge=None if quadratic.ridge is None else quadratic.ridge[places],
        centres=None if quadratic.centres is None else quadratic.centres[places],
    )


class _ModelsInTurn(SweptModel):
    """Each sweeps its own columns from the image that the last has left, so the whole is a descent."""

    def __init__(self, models: Sequence[tuple[Indices, SweptModel]]) -> None:
        self._models = models

    def sweep(
        self, slopes: Array, penalty: Penalty, x: Array, image: Array, seed: int | None
    ) -> Swept:
        x, largest, count = x.copy(), 0.0, len(self._models)
        for k in range(count) if seed is None else np.random.default_rng(seed).permutation(count):
            own, model = self._models[k]
            x[own], image, violation = model.sweep(slopes[own], penalty, x[own], image, seed)
            largest = max(largest, violation)
        return Swept(x, image, largest)


class _GroupModel(SweptModel):
    """One group whose columns differ in form. No kernel reads them all, so it uses their products."""

    def __init__(self, columns: Columns, quadratic: QuadraticModel) -> None:
        self._columns, self._blocks = columns, ColumnBlocks.whole(quadratic.labels)
        self._weights = np.ones(columns.length) if quadratic.weights is None else quadratic.weights
        self._centres = np.zeros(len(columns))
        if quadratic.intercept and quadratic.weights is not None:
            self._centres = columns.adjoint(self._weights / self._weights.sum())
        units = np.eye(len(columns), dtype=complex if quadratic.is_complex else float)
        gram = np.column_stack([self._adjoint(self._times(unit)) for unit in units])
        # Rounding may take the square of a column that the weights make constant below 0.
        np.fill_diagonal(gram, np.maximum(gram.diagonal().real, 0))
        self._gram = BlockGrams.of(
            gram.ravel(), self._blocks, quadratic.correction, quadratic.ridge
        )

    def _times(self, x: Array) -> Array:
        return np.asarray(self._columns.times(x) - self._centres @ x)

    def _adjoint(self, image: Array) -> Array:
        weighted = self._weights * image
        return np.asarray(self._columns.adjoint(weighted) - self._centres * weighted.sum())

    def sweep(
        self, slopes: Array, penalty: Penalty, x: Array, image: Array, seed: int | None
    ) -> Swept:
        image, tail = np.split(image, [self._columns.length])
        own = Scratch.at(x, slopes, tail, len(x))
        own.local[: len(x)] = slopes - self._adjoint(image)
        violation = step(self._blocks, 0, self._gram, penalty, own)
        image = image + self._times(own.change[: len(x)])
        return Swept(own.x, np.append(image, own.tail), violation)
