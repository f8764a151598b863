"""What a worker does with the columns that it holds. They are a cache: if missing, they are read."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector, plain
from mpdist.execution import threads
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix.held import forms
from mpdist.matrix.held.blocks import Penalty
from mpdist.matrix.held.columns import Model, Recipe
from mpdist.matrix.held.local import LocalColumns
from mpdist.sources.cache import BlockCache
from mpdist.sources.compressed import CompressedSource
from mpdist.sources.source import Source
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.windows import COLUMNS, Window


class Piece(NamedTuple):
    """Columns that stay together on one worker. It may lose columns, but never gains one."""

    key: str
    indices: Indices
    factors: Vector


class Portion(NamedTuple):
    """The columns of a piece that a request is about."""

    piece: Piece
    slots: Indices
    #: Where they stand in the answer, and the request's numbers for them, one kind a row.
    first: int
    values: Array
    #: Those of the whole piece, if the driver has them anyway.
    entries: Array | None = None


@dataclass
class _Loaded:
    indices: Indices
    columns: LocalColumns
    #: The last model that was made of them, with its name.
    model: tuple[str, Model] | None = None


class Operation(ABC):
    @abstractmethod
    def on(
        self, loaded: _Loaded, portion: Portion, total: Array | None
    ) -> tuple[Array, Array | None]:
        """Rows of numbers for the portion's columns; and `total`, a vector, with their share added."""


class Summary(Operation):
    def on(
        self, loaded: _Loaded, portion: Portion, total: Array | None
    ) -> tuple[Array, Array | None]:
        return np.stack([loaded.columns.means, loaded.columns.norms])[:, portion.slots], None


class DenseLines(Operation):
    def on(
        self, loaded: _Loaded, portion: Portion, total: Array | None
    ) -> tuple[Array, Array | None]:
        return loaded.columns.subset(portion.slots).lines().T, None


class Times(Operation):
    def on(
        self, loaded: _Loaded, portion: Portion, total: Array | None
    ) -> tuple[Array, Array | None]:
        image = loaded.columns.subset(portion.slots).times(portion.values[0])
        return portion.values[:0], image if total is None else total + image


@dataclass(frozen=True)
class Adjoint(Operation):
    stack: Array

    def on(
        self, loaded: _Loaded, portion: Portion, total: Array | None
    ) -> tuple[Array, Array | None]:
        columns = loaded.columns.subset(portion.slots)
        return np.array([columns.adjoint(y) for y in self.stack]), None


@dataclass(frozen=True)
class Sweep(Operation):
    """A job's pieces are taken in turn.

    The values are x, the slopes, the labels, further factors, the ridge and the relief.
    """

    name: str
    recipe: Recipe
    penalty: Penalty
    image: Array
    seed: int | None

    def on(
        self, loaded: _Loaded, portion: Portion, total: Array | None
    ) -> tuple[Array, Array | None]:
        (x, slopes), made = map(plain, portion.values[:2]), loaded.model
        if made is None or made[0] != self.name:
            (labels, factors, ridge), relief = portion.values[2:5].real, portion.values[5:].real
            own: dict[str, Any] = {
                "labels": labels.astype(np.int64),
                "ridge": ridge if ridge.any() else None,
            }
            columns = loaded.columns.subset(portion.slots).rescaled(factors)
            made = loaded.model = (
                self.name,
                columns.model(self.recipe._replace(relief=relief, **own)),
            )
        image = self.image if total is None else self.image + total
        swept = made[1].sweep(slopes, self.penalty, x, image, self.seed)
        return np.stack([swept.x, np.full(len(x), swept.violation)]), swept.image - self.image


@dataclass(frozen=True)
class OnPieces(Job):
    """Its results are the numbers for the columns, the summed vector, and the entries that it read."""

    name = "held"
    #: Whose pieces they are, and all of them that are still wanted.
    owner: str
    wanted: frozenset[str]
    centred: bool
    operation: Operation
    portions: tuple[Portion, ...]

    def _compute(self, source: Source, window: Window, cache: BlockCache) -> JobResult:
        cache.unpin(lambda key: key[0] == self.owner and key[1] not in self.wanted)
        numbers: list[Array] = []
        total, read = None, 0
        with threads.capped(1):
            for portion in self.portions:
                loaded, entries = self._loaded(portion, source, cache)
                own, total = self.operation.on(loaded, portion, total)
                numbers, read = [*numbers, own], read + entries
        if not numbers:
            return None, None, None
        values, first = np.hstack(numbers), self.portions[0].first
        return (
            Patch(Window(range(len(values)), range(first, first + values.shape[1])), values),
            None if total is None else Patch(Window(range(1), range(len(total))), total[None]),
            Patch(Window(range(1), range(1)), np.full((1, 1), read)),
        )

    def _loaded(self, portion: Portion, source: Source, cache: BlockCache) -> tuple[_Loaded, int]:
        (key, indices, factors), read = portion.piece, 0
        known: _Loaded | None = cache.pinned((self.owner, key))
        if known is not None and len(known.indices) == len(indices):
            return known, read
        if known is not None and len(known.indices) > len(indices):
            entries = known.columns.entries[np.searchsorted(known.indices, indices)]
        elif portion.entries is not None:
            entries = portion.entries.copy()  # It is a view of a network buffer.
        else:
            own, rows = plain(indices), source.whole.rows
            entries = (
                source.sparse_lines(COLUMNS, own, rows, cache).astype(float)
                if isinstance(source, CompressedSource)
                else plain(source.stored_columns(own, rows, cache))
            )
            read = source.costs.line_entries(COLUMNS, indices)
        slots, m = np.arange(len(indices)), source.shape[0]
        columns = forms.columns_of(entries, slots, np.array(factors), self.centred, m)
        size = entries.nbytes if isinstance(entries, np.ndarray) else 3 * Lines.of(entries).nbytes
        cache.pin((self.owner, key), loaded := _Loaded(np.array(indices), columns), size)
        return loaded, read
