"""What a worker does with the columns that it holds. They are a cache: if missing, they are read."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices, Vector, plain
from mpdist.execution import threads
from mpdist.execution.jobs import Job
from mpdist.execution.reduction import JobResult, Patch
from mpdist.matrix import sparse_columns
from mpdist.matrix.held.blocks import Penalty
from mpdist.matrix.held.columns import Columns, QuadraticModel, SweptModel
from mpdist.matrix.held.forms import Batches
from mpdist.sources.cache import BlockCache
from mpdist.sources.source import Source, split_columns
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
    entries: Batches | None = None


@dataclass
class _Loaded:
    indices: Indices
    entries: Batches
    columns: Columns
    #: The last model that was made of them, with its name.
    model: tuple[str, SweptModel] | None = None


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

    The values are x, the slopes, the labels, further factors, the ridge and the low-rank correction.
    """

    name: str
    quadratic: QuadraticModel
    penalty: Penalty
    image: Array
    seed: int | None

    def on(
        self, loaded: _Loaded, portion: Portion, total: Array | None
    ) -> tuple[Array, Array | None]:
        (x, slopes), made = map(plain, portion.values[:2]), loaded.model
        if made is None or made[0] != self.name:
            (labels, factors, ridge), correction = portion.values[2:5].real, portion.values[5:].real
            own: dict[str, Any] = {
                "labels": labels.astype(np.int64),
                "ridge": ridge if ridge.any() else None,
            }
            columns = loaded.columns.subset(portion.slots).rescaled(factors)
            made = loaded.model = (
                self.name,
                columns.model(self.quadratic._replace(correction=correction, **own)),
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
            entries = known.entries.picked(np.searchsorted(known.indices, indices))
        elif portion.entries is not None:
            entries = Batches(
                [own.copy() for own in portion.entries.each]
            )  # Off the network buffer.
        else:
            entries = _read(source, plain(indices), cache)
            read = source.costs.line_entries(COLUMNS, indices)
        columns = entries.columns(np.array(factors), self.centred, source.shape[0])
        loaded = _Loaded(np.array(indices), entries, columns)
        cache.pin((self.owner, key), loaded, entries.held_bytes)
        return loaded, read


def _read(source: Source, indices: Indices, cache: BlockCache) -> Batches:
    batches = []
    for block, _, own in split_columns(source.column_blocks, indices):
        section = source.cache_of(block, cache)
        if block.source.is_sparse:
            batches.append(sparse_columns.read_here(block.source, own, section))
        else:
            batches.append(plain(block.source.stored_columns(own, source.whole.rows, section)))
    return Batches(batches)
