"""Columns that the workers hold, as the driver sees them. Only vectors travel."""

import uuid
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.execution.engine import PlacedJobs
from mpdist.matrix.held import pieces
from mpdist.matrix.held.blocks import Penalty
from mpdist.matrix.held.columns import Columns, QuadraticModel, Swept, SweptModel
from mpdist.matrix.held.forms import Batches
from mpdist.matrix.held.pieces import OnPieces, Operation, Piece, Portion
from mpdist.matrix.unwrapped import Unwrapped

if TYPE_CHECKING:
    from mpdist.execution.dask.pool import Slot

#: The share of a worker's memory for matrix data that columns may take. Passes need the rest.
SHARE = 0.85
#: A trip to the workers takes the time of so many entries.
_TRIP = 3e7


class PieceDirectory:
    """Which thread of which worker has each piece."""

    def __init__(self, matrix: Unwrapped, centred: bool) -> None:
        assert matrix.operator is not None
        self._operator, self._centred, self.owner = matrix.operator, centred, uuid.uuid4().hex
        self._matrix = matrix
        self.pieces: dict[int, Piece] = {}
        self._homes: dict[int, tuple[str, int]] = {}

    def _settle(self, slots: "Sequence[Slot]") -> dict[int, int]:
        """The slot of each piece. One stays where it is, if that is still there and has room."""
        seen: Counter[str] = Counter()
        names = []
        for slot in slots:
            names.append((slot.address, seen[slot.address]))
            seen[slot.address] += 1
        room, found = np.array([SHARE * slot.free_bytes for slot in slots]), {}
        sizes = {
            n: self._matrix.footprint(piece.indices) * self._matrix.column_bytes
            for n, piece in self.pieces.items()
        }
        for number, size in sizes.items():
            if (home := self._homes.get(number)) in names and room[at := names.index(home)] >= size:
                found[number], room[at] = at, room[at] - size
        for number in sorted(sizes.keys() - found.keys()):
            found[number] = at = int(room.argmax())
            room[at] -= sizes[number]
            if self._homes.setdefault(number, names[at]) != names[at]:
                # Under a new key, so that any copy elsewhere is dropped.
                self.pieces[number] = self.pieces[number]._replace(key=uuid.uuid4().hex)
                self._homes[number] = names[at]
        return found

    def ask(
        self,
        operation: Operation,
        numbers: Indices,
        slots: Indices,
        values: Array | None = None,
        entries: Mapping[int, Batches] | None = None,
    ) -> tuple[Array, Array]:
        """For the columns in these slots of these pieces: the numbers for each, and the vector."""
        engine, order = self._operator.engine, np.zeros(0, np.int64)
        given = np.zeros((0, len(slots))) if values is None else values

        def jobs(threads: "list[Slot]") -> PlacedJobs:
            nonlocal order
            homes = self._settle(threads)
            portions: list[list[Portion]] = [[] for _ in threads]
            order = np.zeros(0, np.int64)
            for number in sorted(np.unique(numbers).tolist(), key=homes.__getitem__):
                own, sent = np.flatnonzero(numbers == number), (entries or {}).get(number)
                portion = Portion(self.pieces[number], slots[own], len(order), given[:, own], sent)
                portions[homes[number]].append(portion)
                order = np.append(order, own)
            wanted = frozenset(piece.key for piece in self.pieces.values())
            shared = engine.source.whole, self.owner, wanted, self._centred, operation
            return [(at, OnPieces(*shared, tuple(own))) for at, own in enumerate(portions)]

        found, total, read = engine.sum_on_workers(jobs)
        if read is not None and read.values.any():
            self._operator.meter.spend(int(read.values[0, 0]))
        return (
            np.zeros((1, 0)) if found is None else found.values[:, np.argsort(order)],
            np.zeros(self._operator.shape[0]) if total is None else np.array(total.values[0]),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class RemoteColumns(Columns):
    directory: PieceDirectory
    #: The piece of each column, and its place there.
    numbers: Indices
    slots: Indices
    is_sequential: bool = False

    @property
    def cost(self) -> float:
        return super().cost + _TRIP

    def subset(self, places: Indices) -> Self:
        names = "means", "norms", "factors", "numbers", "slots"
        return replace(self, **{name: vars(self)[name][places] for name in names})

    def ask(self, operation: Operation, values: Array | None = None) -> tuple[Array, Array]:
        return self.directory.ask(operation, self.numbers, self.slots, values)

    def times(self, x: Array) -> Array:
        if not len(used := np.flatnonzero(x)):
            return np.zeros(self.length, x.dtype)
        return self.subset(used).ask(pieces.Times(), (x * self.factors)[None, used])[1]

    def adjoint(self, y: Array) -> Array:
        return np.asarray(self.adjoints(y[None])[0])

    def adjoints(self, stack: Array) -> Array:
        if not len(stack):
            return super().adjoints(stack)
        return np.asarray(self.ask(pieces.Adjoint(stack))[0] * self.factors)

    def lines(self) -> Array:
        return np.ascontiguousarray((self.ask(pieces.DenseLines())[0] * self.factors).T)

    def model(self, quadratic: QuadraticModel) -> SweptModel:
        return _RemoteModel(self, quadratic)


class _RemoteModel(SweptModel):
    """All threads sweep their own columns at once, and their changes are added."""

    def __init__(self, columns: RemoteColumns, quadratic: QuadraticModel) -> None:
        self._columns, self._name = columns, uuid.uuid4().hex
        ridge = np.zeros(len(columns)) if quadratic.ridge is None else quadratic.ridge
        self._own = np.vstack([quadratic.labels, columns.factors, ridge, quadratic.correction])
        self._quadratic = quadratic._replace(
            labels=quadratic.labels[:0],
            correction=quadratic.correction[:0, :0],
            ridge=None,
            centres=None,
        )

    def sweep(
        self, slopes: Array, penalty: Penalty, x: Array, image: Array, seed: int | None
    ) -> Swept:
        operation = pieces.Sweep(self._name, self._quadratic, penalty, image, seed)
        found, change = self._columns.ask(operation, np.vstack([x, slopes, self._own]))
        return Swept(np.array(found[0]), image + change, float(found[1].real.max()))
