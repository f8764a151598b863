"""Problems and methods as the arguments that make them, and matrices as where they are."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from mpdist._arrays import Array
from mpdist._public import PublicClass, arguments
from mpdist.errors import InputError, StoreError
from mpdist.execution.engine import Settings
from mpdist.functions.public.term import Term
from mpdist.matrix.matrix import Matrix, identity_of, settings_of
from mpdist.matrix.opening import open_matrix, open_table
from mpdist.matrix.stacking import hstack
from mpdist.runs import codec
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.reading import Reading
from mpdist.sources.stacked import StackIdentity
from mpdist.storage.location import Location
from mpdist.storage.secrets import public_url

#: What a problem of version 1 had for the arguments that it did not know.
_ADDED = {
    "loss": "squared",
    "l1_ratio": 1.0,
    "sample_weight": None,
    "covariates": None,
    "nonnegative": False,
    "offset": None,
    "row_names": None,
    "column_names": None,
}


#: What users call the arguments of a batch.
_SPOKEN = {"fitted": "the choice of folds", "values": "the list of values", "problems": "a problem"}


class MatrixRecord(NamedTuple):
    #: A path, a URL, a list of those, or a spec. None for a matrix in memory, a formula, or a URL
    #: with a secret. For a stack, it is {"hstack": a list of the records of its blocks}.
    source: Any
    array: str | None
    shape: tuple[int, int]
    fingerprint: str | None
    memory: int | None
    disk_cache: int
    lines: str
    #: What was said of how to read it, but for `array`. Format 1 has no such field.
    reading: Any = None

    @staticmethod
    def of(matrix: Matrix) -> "MatrixRecord":
        return MatrixRecord._of(identity_of(matrix), matrix.shape, settings_of(matrix))

    @staticmethod
    def _of(identity: SourceIdentity, shape: tuple[int, int], settings: Settings) -> "MatrixRecord":
        where, reading = identity.origin or (None, Reading())
        parts = where if isinstance(where, tuple) else [where]
        text: Any = list(map(str, parts)) if isinstance(where, tuple) else str(where)
        if any(own is None or (isinstance(own, Location) and own.secret) for own in parts):
            text = None
        if isinstance(identity, StackIdentity) and identity.given:
            blocks = (MatrixRecord._of(*own, settings) for own in identity.given)
            text = {"hstack": [own._asdict() for own in blocks]}
        how = (
            settings.memory,
            settings.disk_cache,
            settings.lines,
            reading._replace(array=None).given(),
        )
        return MatrixRecord(text, reading.array, shape, identity.fingerprint(), *how)

    def opened(self, options: Mapping[str, Any] | None, **changes: Any) -> Matrix:
        if self.source is None:
            raise InputError(
                "the run's matrix has no path or spec that could be kept; pass problem= to "
                "mpdist.resume, or --matrix to the command"
            )
        lines = "auto" if self.lines == "workers" and not changes.get("client") else self.lines
        kept = {"memory": self.memory, "disk_cache": self.disk_cache or None, "lines": lines}
        given: Any = kept | {name: value for name, value in changes.items() if value is not None}
        if isinstance(self.source, dict):
            blocks = [own.opened(options, memory=given["memory"]) for own in self._blocks()]
            return open_matrix(hstack(blocks), **given)
        reading = Reading.of(self.reading or {})._replace(array=self.array)

        def opened(**how: Any) -> Matrix:
            return open_table(self.source, reading._replace(**how), options, given["memory"]).matrix

        return open_matrix(self._as_before(opened), **given)

    def _blocks(self) -> list["MatrixRecord"]:
        try:
            return [codec.decode(MatrixRecord, own, {}) for own in self.source["hstack"]]
        except codec.DAMAGE as error:
            raise StoreError(f"the run's record of its blocks is damaged ({error!r})") from None

    def _as_before(self, opened: Callable[..., Matrix]) -> Matrix:
        """Earlier releases took some headers, indices and categories for data, or guessed at them.

        The shape that they have recorded tells what they took them for.
        """
        readings: list[dict[str, Any]] = [{}, {"all_numbers": True}]
        if self.reading is None:
            guesses = product([None, False], [None, False, 0], [None, True])
            fields = "header", "index_column", "all_numbers"
            readings = [dict(zip(fields, guess, strict=True)) for guess in guesses]
        elif "index_column" not in self.reading:
            readings.append({"all_numbers": True, "index_column": False})
        for how in readings:
            with suppress(InputError):
                if (matrix := opened(**how)).shape == self.shape:
                    return matrix
        return opened()


def kind_name(kind: type) -> str:
    """Its name in a run folder."""
    return f"terms.{kind.__name__}" if issubclass(kind, Term) else kind.__name__


def describe(value: Any, arrays: codec.Arrays, matrices: Sequence[Matrix]) -> Any:
    if isinstance(value, Matrix):
        return {"matrix": next(i for i, matrix in enumerate(matrices) if matrix is value)}
    if isinstance(value, PublicClass):
        given = {name: describe(item, arrays, matrices) for name, item in arguments(value).items()}
        return {"kind": kind_name(type(value)), "arguments": given}
    if isinstance(value, tuple | list):
        return [describe(item, arrays, matrices) for item in value]
    if callable(value):
        return None
    if isinstance(value, str) and public_url(value) != value:
        return None  # The URL of a scratch folder, with a secret in it.
    return codec.encode(value, arrays)


def build(
    tree: Any,
    arrays: Mapping[str, Array],
    matrices: Sequence[Matrix],
    kinds: Mapping[str, Callable[..., Any]],
) -> Any:
    """The inverse of `describe`. Only `kinds` are ever called."""
    if isinstance(tree, list):
        return [build(item, arrays, matrices, kinds) for item in tree]
    if not isinstance(tree, dict):
        return tree
    if "kind" not in tree:
        return matrices[tree["matrix"]] if "matrix" in tree else arrays[tree["array"]]
    if tree["kind"] not in kinds:
        raise InputError(f"mpdist cannot rebuild a {tree['kind']}; pass problem= to mpdist.resume")
    given = {name: build(item, arrays, matrices, kinds) for name, item in tree["arguments"].items()}
    return kinds[tree["kind"]](**given)


def difference(
    name: str, ours: tuple[Any, Mapping[str, Array]], theirs: tuple[Any, Mapping[str, Array]]
) -> str | None:
    """The name of the first argument in which two descriptions, each with its arrays, differ."""
    (a, of_a), (b, of_b) = ours, theirs
    if isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
        pairs = [(name, *pair) for pair in zip(a, b, strict=True)]
    elif not (isinstance(a, dict) and isinstance(b, dict)):
        return None if a == b else name
    elif "array" in a and "array" in b:
        return None if np.array_equal(of_a[a["array"]], of_b[b["array"]]) else name
    elif "kind" in a and a["kind"] == b.get("kind"):
        # A later release may know more arguments than the one that began the run.
        pairs = [
            (key, a["arguments"].get(key, _ADDED.get(key, own)), own)
            for key, own in b["arguments"].items()
        ]
    else:
        return None if a == b else name
    found = (difference(_SPOKEN.get(key, key), (p, of_a), (q, of_b)) for key, p, q in pairs)
    if isinstance(a, dict) and a.get("kind") == "Covariates":
        return name if any(found) else None
    return next(filter(None, found), None)
