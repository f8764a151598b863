"""A matrix in several parts, each of which holds some of its rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import xxhash

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError
from mpdist.sources import names
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.cache import BlockCache
from mpdist.sources.chunked import ChunkedSource, chunk_costs
from mpdist.sources.compressed import CompressedCosts, CompressedSource, band_edges
from mpdist.sources.costs import medium_of
from mpdist.sources.dense import kernel_dtype
from mpdist.sources.formats import delta, row_column
from mpdist.sources.formats.tables import Table
from mpdist.sources.identity import SourceIdentity
from mpdist.sources.packed.source import PackedSource
from mpdist.sources.source import InMemorySource, Source
from mpdist.sources.sparse_lines import Lines
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window
from mpdist.storage.location import Location


class Parts(NamedTuple):
    files: list[Location]
    #: What was decided in choosing them.
    notes: tuple[str, ...] = ()


def parts_in(folder: Location, listed: list[str]) -> Parts:
    """In natural order, so that part 10 follows part 9. Hidden files and Spark's marks are no parts."""
    paths, notes = delta.live_files(folder, listed) or (_plain_parts(folder, listed), ())

    def natural(path: str) -> list[Any]:
        return [int(own) if i % 2 else own for i, own in enumerate(re.split(r"([0-9]+)", path))]

    return Parts([folder / path for path in sorted(paths, key=natural)], notes)


def _plain_parts(folder: Location, listed: list[str]) -> list[str]:
    delta.refuse_other_tables(folder, listed)
    paths = [path for path in listed if not re.search(r"(^|/)[._]", path)]
    kinds = {re.sub(r"^[^.]*(\.\d+)*", "", path.rpartition("/")[2]).lower() for path in paths}
    if not paths or len(kinds) > 1:
        found = f"files of several kinds: {names.listing(sorted(paths))}" if paths else "no files"
        raise InputError(
            f"{folder} is a folder, but not a Zarr store or the parts of one matrix: it has {found}"
        )
    if len({re.sub(r"[-\da-f]{8,}|\d+|(?<==)[^/]*", "", path) for path in paths}) > 1:
        raise InputError(
            f"{folder} is a folder, but not a Zarr store, and its files are not named as parts of one "
            f"matrix, which differ in their numbers alone: {names.listing(sorted(paths))}"
        )
    return paths


@dataclass(frozen=True, eq=False, kw_only=True)
class _ShardsIdentity(SourceIdentity):
    parts: tuple[SourceIdentity, ...]

    @property
    def places(self) -> list[Location]:
        return super().places or [place for part in self.parts for place in part.places]

    def stamp(self) -> str:
        stamps = " ".join(part.stamp() for part in self.parts)
        return super().stamp() if self.location else xxhash.xxh3_64_hexdigest(stamps.encode())


def _identity(parts: Sequence[Source], folder: Location | None) -> SourceIdentity:
    return _ShardsIdentity(
        f"{len(parts)} parts, the first a {parts[0].identity.kind}",
        folder,
        portable=all(own.identity.portable or isinstance(own, InMemorySource) for own in parts),
        parts=tuple(own.identity for own in parts),
    )


class SparseShards(CompressedSource):
    def __init__(
        self, parts: Sequence[Source], orders: Sequence[Indices | None], folder: Location | None
    ) -> None:
        self._parts, self._orders = parts, orders
        self._firsts = np.cumsum([0, *(part.shape[0] for part in parts)])
        self.shape = int(self._firsts[-1]), parts[0].shape[1]
        self.dtype = kernel_dtype(np.result_type(*(part.dtype for part in parts)))
        counts, edges = [[0]], [self._firsts]
        for part, first in zip(parts, self._firsts, strict=False):
            if isinstance(part, CompressedSource) and ROWS in part.costs.starts:
                counts.append(np.diff(own := part.costs.starts[ROWS]))  # type: ignore[arg-type]
                edges.append(
                    first + (part.costs.edges if part.costs.major == ROWS else band_edges(own))
                )
            else:  # Its rows come only all together.
                entries = (
                    part.costs.stored_entries
                    if isinstance(part, CompressedSource)
                    else part.resident_columns().nnz
                )
                counts.append(np.full(part.shape[0], -(-entries // part.shape[0])))  # type: ignore[arg-type]
        self.identity, starts = _identity(parts, folder), np.cumsum(np.concatenate(counts))
        medium = medium_of(next(iter(self.identity.places), None))
        self.costs = CompressedCosts.of(
            self.shape, {ROWS: starts}, np.unique(np.concatenate(edges)), medium, False
        )

    def stretch(self, axis: Axis, span: range) -> Lines:
        k = int(np.searchsorted(self._firsts, span.start, "right")) - 1
        rows, order = np.arange(span.start, span.stop) - self._firsts[k], self._orders[k]
        own = self._parts[k].sparse_lines(ROWS, rows, self.whole.columns, BlockCache(0))
        return Lines.of((own if order is None else own[:, order]).astype(self.dtype))


class Shards(ChunkedSource):
    def __init__(
        self, parts: Sequence[Source], orders: Sequence[Indices | None], folder: Location | None
    ) -> None:
        """An order says where a part has each column, if that is not in its own place."""
        self._parts, self._orders = parts, orders
        self._starts = np.cumsum([0, *(part.shape[0] for part in parts)])
        self.shape = int(self._starts[-1]), parts[0].shape[1]
        self.dtype = np.result_type(*(part.dtype for part in parts))
        largest = max(parts, key=lambda part: part.shape[0])
        where, chunks = largest.identity.location, largest.costs.chunks
        chunks = (1, self.shape[1]) if chunks == (1, 1) else chunks
        self.costs = chunk_costs(self.shape, self.dtype, chunks, where)
        if isinstance(largest, ChunkedSource):
            own = largest.costs
            blocks: dict[str, Any] = {"block_shape": own.block_shape, "grain": own.block_shape}
            self.costs = replace(self.costs, read_ahead=own.read_ahead, **blocks)
        self.identity = _identity(parts, folder)

    def select(self, rows: slice | Indices, columns: slice | Indices) -> Array:
        down, across = (
            np.arange(n)[own] for n, own in zip(self.shape, (rows, columns), strict=True)
        )
        out = np.empty((len(down), len(across)), self.dtype)
        edges = np.searchsorted(down, self._starts)
        for k in np.flatnonzero(np.diff(edges)).tolist() if len(across) else ():
            here, order = slice(*edges[k : k + 2]), self._orders[k]
            own = across if order is None else order[across]
            out[here] = _picked(self._parts[k], down[here] - self._starts[k], own)
        return out


def _picked(part: Source, rows: Indices, columns: Indices) -> Array:
    down, across = range(rows[0], rows[-1] + 1), range(columns.min(), columns.max() + 1)
    if len(rows) < len(down):
        return part.lines(ROWS, rows, across, BlockCache(0))[:, columns - across.start]
    if np.array_equal(columns, across):
        return part.read(Window(down, across))
    distinct, back = np.unique(columns, return_inverse=True)
    return part.lines(COLUMNS, distinct, down, BlockCache(0))[back].T


def _order(first: Source, part: Source, where: object) -> Indices | None:
    ours, theirs = first.identity.names.columns, part.identity.names.columns
    if part.shape[1] == first.shape[1] and ours == theirs:
        return None
    if ours is None or theirs is None:
        problem = f"has {part.shape[1]} columns where the first part has {first.shape[1]}"
        if part.shape[1] == first.shape[1]:
            problem = "and the first part do not both have a header"
        raise InputError(f"{where} {problem}")
    places = {name: j for j, name in enumerate(theirs)}
    if (other := sorted(set(ours) ^ set(theirs))) or not len(places) == len(theirs) == len(ours):
        raise InputError(
            f"{where} differs from the first part in its columns {names.listing(other)}"
        )
    return np.array([places[name] for name in ours])


def _place_of_row(places: Sequence[Any], starts: Indices, row: int) -> str:
    k = int(np.searchsorted(starts, row, "right")) - 1
    return str(places[k](row - int(starts[k])))


def joined(parts: Sequence[Table], wheres: Sequence[object], folder: Location | None) -> Table:
    """Columns are matched by name."""
    sources = [part.source for part in parts]
    if any(isinstance(own, PackedSource) for own in sources):
        raise InputError(
            "files of genotypes cannot be parts of a matrix, as each may count other alleles and "
            "fills its missing calls with its own means; merge them first, as with PLINK"
        )
    orders = [_order(sources[0], *pair) for pair in zip(sources, wheres, strict=True)]
    picks = [slice(None) if order is None else order for order in orders]
    source: Source
    if all(isinstance(own, SparseSource) for own in sources):
        blocks = [own.resident_columns()[pick].T for own, pick in zip(sources, picks, strict=True)]
        source = SparseSource(scipy.sparse.vstack(blocks, format="csr"))
    elif all(isinstance(own, ArraySource) for own in sources):
        blocks = [own.read(own.whole)[:, pick] for own, pick in zip(sources, picks, strict=True)]
        source = ArraySource(np.concatenate(blocks))
    elif all(isinstance(own, SparseSource | CompressedSource) for own in sources):
        source = SparseShards(sources, orders, folder)
    else:
        source = Shards(sources, orders, folder)
    identities = [own.identity for own in sources]
    all_rows = names.stacked_rows([own.names for own in identities])
    first, places = identities[0].names, [own.place_of_row for own in identities]
    known = names.Names(read_columns=first.read_columns, libsvm_base=first.libsvm_base)
    starts = np.cumsum([0, *(own.shape[0] for own in sources)])
    labels = [own.labels for own in identities if own.labels is not None]
    source.identity = replace(
        source.identity,
        names=known.with_rows(all_rows, first.index_column),
        place_of_row=partial(_place_of_row, places, starts) if all(places) else None,
        form=source.form,
        labels=np.concatenate(labels) if len(labels) == len(parts) else None,
        notes=(f"{len(parts)} parts from {wheres[0]} to {wheres[-1]}", *identities[0].notes),
    )
    return Table(source, lambda name: row_column.joined([part.column(name) for part in parts]))
