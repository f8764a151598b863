"""Sources whose columns are read, cached and held at 2 bits an entry."""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from mpdist._arrays import Array, Indices, Vector
from mpdist.errors import StoreWarning, outside
from mpdist.sources.blocked import BlockCosts, read_ahead, streamed_in
from mpdist.sources.cache import BlockCache
from mpdist.sources.costs import Medium
from mpdist.sources.moments import Moments
from mpdist.sources.packed import codes, kernels
from mpdist.sources.source import Source
from mpdist.sources.windows import COLUMNS, ROWS, Axis, Window, aligned_spans, as_slice

#: A block stays in the last-level cache from its reading to its products. In a bucket it is larger.
_BLOCK_BYTES: dict[Medium, int] = {"memory": 2 << 20, "disk": 2 << 20, "network": 8 << 20}
#: Small matrices get smaller blocks, so that workers get equal shares.
_FEWEST_BLOCKS = 16
#: The time of an entry in a pass, against one of a wider type.
PASS_PENALTY = 0.25


def packed_costs(shape: tuple[int, int], medium: Medium, together: int = 1) -> BlockCosts:
    """So many whole columns are stored `together`."""
    m, n = shape
    wanted = min(_BLOCK_BYTES[medium] // codes.line_bytes(m), n // _FEWEST_BLOCKS)
    width = (together := min(together, n)) * max(1, wanted // together)
    return BlockCosts(
        shape,
        medium=medium,
        chunks=(m, together),
        grain=(m, width),
        block_shape=(m, width),
        read_ahead=read_ahead((codes.line_bytes(m), width), np.dtype(np.uint8), medium),
        pass_penalty=PASS_PENALTY,
        line_splits=("windows", "lines" if together == 1 else "windows"),
    )


class PackedSource(Source):
    """A subclass sets `shape`, `costs` and `identity`, and says how to `_read` columns."""

    costs: BlockCosts
    dtype = np.dtype(np.float64)
    #: Whether the user has heard how many calls are missing.
    is_counted = False

    @property
    def chunk_bytes(self) -> int:
        return self.costs.chunks[COLUMNS] * codes.line_bytes(self.shape[0])

    @property
    def form(self) -> str:
        return "packed"

    @abstractmethod
    def _read(self, indices: Indices) -> Array:
        """These increasing columns, packed."""

    @cached_property
    def _seen(self) -> Array:
        """The missing calls of each column that this process has read, or NaN; and its fill."""
        return np.full((2, self.shape[1]), np.nan)

    def __getstate__(self) -> dict[str, Any]:
        return {name: own for name, own in vars(self).items() if name != "_seen"}

    def _known_fills(self, indices: Indices) -> Vector | None:
        fills = self._seen[1, indices]
        return None if np.isnan(fills).any() else fills

    def _noted(self, indices: Indices) -> Array:
        words, (missing, fills) = self._read(indices), self._seen
        if np.isnan(missing[indices]).any():
            fills[indices] = codes.fills(words)
            missing[indices] = codes.counts(words, self.shape[0])[:, codes.MISSING]
        return words

    def tally(self, columns: range | Indices) -> tuple[Vector, Vector]:
        """The missing calls and the fills of these columns. It reads those that it has not seen."""
        indices = np.asarray(columns, np.int64)
        for _ in self.batches(indices[np.isnan(self._seen[0, indices])], BlockCache(0)):
            pass
        return self._seen[0, indices], self._seen[1, indices]

    def report_missing(self, count: int) -> None:
        self.is_counted = True
        if count:
            warn_of_missing(count, self.shape, self.identity.location)

    def _blocks(self, columns: range, cache: BlockCache) -> Iterator[tuple[range, Array]]:
        def block(span: range) -> Array:
            words: Array | None = cache.get(key := Window(self.whole.rows, span))
            if words is None:
                words = self._noted(np.arange(span.start, span.stop))
                cache.offer(key, words, words.nbytes)
            return words

        spans = list(aligned_spans(columns, self.costs.block_shape[COLUMNS]))
        kept = all(Window(self.whole.rows, span) in cache for span in spans)
        size = 8 * self.stored_length * self.costs.block_shape[COLUMNS]
        return streamed_in(
            cache, self.costs, 0 if kept else self.costs.read_ahead, size, spans, block
        )

    def batches(self, indices: Indices, cache: BlockCache) -> Iterator[tuple[Any, Array]]:
        """Packed columns from the cache or else from storage, with their places among these."""
        side, absent = self.costs.block_shape[COLUMNS], np.ones(len(indices), bool)
        for start in (np.unique(indices // side) * side).tolist():
            span = self.whole.columns[start : start + side]
            if (words := cache.get(Window(self.whole.rows, span))) is not None:
                here = slice(*np.searchsorted(indices, [span.start, span.stop]))
                absent[here] = False
                yield here, words[indices[here] - start]
        left = np.flatnonzero(absent)
        apart = self.costs.line_split(COLUMNS) == "lines"
        groups = np.arange(len(left)) // side if apart else indices[left] // side
        for some in np.split(left, np.flatnonzero(np.diff(groups)) + 1) if len(left) else ():
            yield some, self._noted(indices[some])

    @property
    def stored_form(self) -> tuple[np.dtype[Any], float]:
        return codes.WORD, 1.0

    @property
    def stored_length(self) -> int:
        return codes.column_words(self.shape[0])

    def stored_columns(self, indices: Indices, span: range, cache: BlockCache) -> Array:
        assert span == self.whole.rows
        out = np.empty((len(indices), self.stored_length), codes.WORD)
        for here, words in self.batches(indices, cache):
            out[here] = words
        return out

    def lines(self, axis: Axis, indices: Indices, span: range, cache: BlockCache) -> Array:
        out = np.empty((len(indices), len(span)))
        if axis == COLUMNS:
            for here, words in self.batches(indices, cache):
                out[here] = codes.decoded(words, span, codes.values(codes.fills(words)))
            return out
        for own, words in self._blocks(span, cache):
            entries = codes.decoded(words, indices, codes.values(codes.fills(words)))
            out[:, as_slice(own, span.start)] = entries.T
        return out

    def calls(self, axis: Axis, window: Window) -> Array:
        """As `read_lines`, with missing calls as they are."""
        blocks = self._blocks(window.columns, BlockCache(0))
        own = np.concatenate(
            [codes.decoded(words, window.rows, codes.CALLS) for _, words in blocks]
        )
        return own.T if axis == ROWS else own

    def blame(self, window: Window) -> None:
        return None

    def _whole_stack(self, stack: Array, rows: range) -> Array:
        """Padded, and with zeros in all other rows."""
        out = codes.padded(np.zeros((len(stack), self.shape[0])))
        out[:, as_slice(rows)] = stack if len(stack) else 0
        return out

    def product(self, window: Window, x: Array, y: Array, cache: BlockCache) -> tuple[Array, Array]:
        ax, y = codes.padded(np.zeros((len(x), self.shape[0]))), self._whole_stack(y, window.rows)
        aty = np.empty((len(y), len(window.columns)))
        for span, words in self._blocks(window.columns, cache):
            here = as_slice(span, window.columns.start)
            aty[:, here] = kernels.product(words, x[:, here], y, ax)
        return ax[:, as_slice(window.rows)].copy(), aty

    def moments(
        self, window: Window, y: Array, weights: Array, cache: BlockCache
    ) -> tuple[Moments, Array]:
        assert window.rows == self.whole.rows
        y, weights = self._whole_stack(y, window.rows), self._whole_stack(weights, window.rows)
        found, aty = [], []
        for _, words in self._blocks(window.columns, cache):
            found.append(_moments(words, self.shape[0], weights))
            aty.append(kernels.product(words, y[:0], y, y[:0]))
        return Moments(*np.concatenate(found, axis=-1)), np.hstack(aty)


def summary(words: Array, length: int, slots: Indices) -> Moments:
    """Of these packed columns, from the counts of their codes."""
    counts, values = codes.counts(words, length, slots), codes.values(codes.fills(words)[slots])
    low = np.where(counts > 0, values, np.inf).min(axis=1)
    high = np.where(counts > 0, values, -np.inf).max(axis=1)
    mean = low + (counts * (values - low[:, None])).sum(axis=1) / length
    squares = (counts * (values - mean[:, None]) ** 2).sum(axis=1)
    return Moments(np.full(len(slots), float(length)), mean, squares, low, high)


def _moments(words: Array, length: int, weights: Array) -> Array:
    """Weighted sums are taken about the first row that counts, so a constant column has none."""
    slots, values = np.arange(len(words)), codes.values(codes.fills(words))
    out = np.repeat(np.array(summary(words, length, slots))[:, None], 1 + len(weights), axis=1)
    for k, own in enumerate(weights, 1):
        origins = codes.decoded(words, np.array([(own > 0).argmax()]), values)
        sums, squares = (
            kernels.adjoints(words, slots, (values - origins) ** power, own[None])[0]
            for power in (1, 2)
        )
        shifts = sums / ((rows := own.sum()) or 1)
        out[0, k], out[1, k] = rows, origins[:, 0] + shifts
        out[2, k] = np.maximum(squares - sums * shifts, 0)
    return out


class MissingCallsWarning(StoreWarning):
    """A prediction silences it, since there a missing call stands for the mean in the fit."""


def warn_of_missing(count: int, shape: tuple[int, int], where: object) -> None:
    share = 100 * count / (shape[0] * shape[1])
    warnings.warn(
        f"{count} of the {shape[0] * shape[1]} calls in {where} are missing ({share:.2g}%), and "
        "each is read as the mean of its column",
        MissingCallsWarning,
        stacklevel=outside(),
    )
