"""A run's folder in the hands of its driver: begun or carried on, checkpointed, and finished."""

import time
from collections.abc import Sequence
from types import TracebackType
from typing import Any, Self

from mpdist.errors import InputError, StoreError
from mpdist.matrix.matrix import Matrix, identity_of
from mpdist.matrix.sketch import Sketch
from mpdist.result import Progress
from mpdist.runs import tables
from mpdist.runs.checkpoints import Checkpoints
from mpdist.runs.folder import RunFolder
from mpdist.runs.lease import Lease
from mpdist.runs.marks import Mark
from mpdist.runs.outcome import ARRAYS, FINAL, Finished, Outcome
from mpdist.runs.record import Recorded
from mpdist.storage import scratch
from mpdist.storage.secrets import public_url

#: By default checkpoints are this many seconds apart, or this many times as long as the last took.
_INTERVAL, _STRETCH = 10.0, 100


class Journal:
    """Holds the run's lease for as long as it is open."""

    def __init__(self, folder: RunFolder, matrices: Sequence[Matrix], *, resume: bool) -> None:
        self._folder, self._matrices, self._resume = folder, matrices, resume
        self._refuse_to_overwrite()
        self._lease = Lease(folder.location)
        #: For each matrix whose place does not vouch for its entries.
        self.sketches = {
            index: Sketch(matrix)
            for index, matrix in enumerate(matrices)
            if not identity_of(matrix).self_describing
        }
        self._sketched: set[int] = set()
        self._kept: Any = None
        #: The results of a batch before the run whose state is being kept.
        self.earlier: tuple[Finished, ...] = ()

    def __enter__(self) -> Self:
        self._owning = scratch.succeeding(self._lease.token, self._lease.predecessor)
        self._owning.__enter__()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self._owning.__exit__(None, None, None)
        ours = isinstance(error, InputError | StoreError)
        self._lease.release(public_url(str(error)) if ours else kind.__name__ if kind else None)

    def _refuse_to_overwrite(self) -> None:
        folder = self._folder
        if folder.has("result.json") and not (self._resume and folder.has("run.json")):
            raise InputError(
                f"{folder} already holds a finished run; choose another folder, or resume the run"
            )
        ours = (
            *(f"{n}.npy" for n in ARRAYS),
            "run.json",
            "history.json",
            "arguments.npz",
            "factors.npz",
            "checkpoints",
            "fits.npz",
            "names.json",
            *tables.NAMES,
            *tables.PLINK_NAMES,
        )
        if not folder.has("drivers") and (taken := next(filter(folder.has, ours), None)):
            raise InputError(f"{folder.location / taken} already exists; choose another folder")

    def open(self, asked: Recorded, *, insist: bool) -> Recorded:
        """The record to go by: the folder's own if there is work in it, or if we `insist`."""
        self._refuse_to_overwrite()
        folder, self._checkpoints = self._folder, Checkpoints(self._folder.location)
        self._interval = asked.record.checkpoint_seconds
        self._due = time.monotonic() + (_INTERVAL if self._interval is None else self._interval)
        worked = self._checkpoints.numbers or folder.has("result.json")
        if not (worked or insist):
            for name in "run.json", *map(_sketch_file, self.sketches):
                (folder.location / name).remove()
            asked.write(folder)
            return asked
        if (found := Recorded.read(folder)) is None:
            raise InputError(f"{folder} has checkpoints but no run.json; choose another folder")
        if changed := found.difference(asked) or self._changed_matrix(found, asked):
            raise InputError(
                f"{changed} is not what it was when the run in {folder} began; put it back, or solve "
                "into a new folder"
            )
        fresh = "matrices", "max_passes", "max_seconds", "checkpoint_seconds", "reduced"
        record = found.record._replace(**{name: getattr(asked.record, name) for name in fresh})
        found = found._replace(record=record)
        if self.answer() is None:
            found.write(folder)
        return found

    def _changed_matrix(self, found: Recorded, asked: Recorded) -> str | None:
        """Where the fingerprint cannot tell, one pass does."""
        pairs = zip(found.record.matrices, asked.record.matrices, strict=True)
        for index, (old, new) in enumerate(pairs):
            if old.shape != new.shape:
                return "the shape of the matrix"
            same = old.fingerprint == new.fingerprint
            if self._folder.has(_sketch_file(index)):
                sketch = self.sketches[index] = Sketch(self._matrices[index])
                sketch.values = self._folder.arrays(_sketch_file(index))["sketch"]
                self._sketched.add(index)
                same = (same and new.fingerprint is not None) or sketch.holds()
            if not same:
                return "the matrix"
        return None

    def answer(self) -> Outcome | None:
        """The outcome, if it leaves nothing to carry on."""
        summary = self._folder.document("result.json") or {}
        return self._folder.outcome() if summary.get("status") in FINAL else None

    def finished(self) -> tuple[Finished, ...]:
        """The `earlier` of the newest checkpoint."""
        records = self._checkpoints.newest(earlier=tuple[Finished, ...])
        return records[0] if records else ()

    def restore(self, state_kind: Any) -> tuple[Any, Mark] | None:
        records = self._checkpoints.newest(state=state_kind, mark=Mark)
        self._checkpoints.tidy()
        (self._folder.location / "result.json").remove()
        if records is None:
            return None
        self._kept = records[0]
        return records[0], records[1]

    def after_step(self, state: Any, mark: Mark, progress: Progress) -> None:
        self._lease.progress = progress
        if time.monotonic() >= self._due:
            self.keep(state, mark)

    def keep(self, state: Any, mark: Mark) -> None:
        if state is self._kept:
            return
        start = time.monotonic()
        self._lease.check()
        try:
            self._write_sketches()
            self._checkpoints.write(state=state, mark=mark, earlier=self.earlier)
        except StoreError as error:
            raise self._with_remedy(error) from None
        self._kept, now = state, time.monotonic()
        stretched = max(_INTERVAL, _STRETCH * (now - start))
        self._due = now + (stretched if self._interval is None else self._interval)

    def finish(self, outcome: Outcome) -> None:
        self._lease.check()
        try:
            self._write_sketches()
            self._folder.write_outcome(outcome)
        except StoreError as error:
            raise self._with_remedy(error) from None
        if outcome.result.status in FINAL:
            self._checkpoints.remove()

    def _write_sketches(self) -> None:
        for index, sketch in self.sketches.items():
            if sketch.values is not None and index not in self._sketched:
                self._folder.write_arrays(_sketch_file(index), {"sketch": sketch.values})
                self._sketched.add(index)

    def _with_remedy(self, error: StoreError) -> StoreError:
        kept = "; the last checkpoint is whole" if self._checkpoints.numbers else ""
        return StoreError(f"{error}{kept}. Put that right, and resume {self._folder}")


def _sketch_file(index: int) -> str:
    return f"sketch-{index}.npz"
