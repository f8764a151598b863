"""`hstack`."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mpdist.errors import InputError, outside
from mpdist.execution.engine import Engine, Settings
from mpdist.matrix.matrix import Matrix, engine_of, settings_of
from mpdist.matrix.opening import open_matrix
from mpdist.sources.names import NO_NAMES, Names, listing
from mpdist.sources.row_matching import is_numbering, row_order
from mpdist.sources.source import Source
from mpdist.sources.stacked import Stack
from mpdist.sources.subset import subset


def hstack(blocks: Sequence[object]) -> Matrix:
    """Join matrices side by side. Each keeps its form: genotypes stay packed, and sparse stays sparse.

    Rows are matched by name, and come in the order of the first block. A block that does not name its
    rows is paired by position.

    Args:
        blocks: A list of opened matrices, or of anything that `open_matrix` takes. The stack runs on
            the client that any of them was opened with, and within the least of their memory budgets.

    Returns:
        A `Matrix` with the columns of the first block, then those of the second, and so on.

    Examples:
        >>> A = mpdist.hstack([np.eye(2), np.array([[5.0], [7.0]])])
        >>> A.shape, A.matvec([1, 0, 1])
        ((2, 3), array([6., 7.]))
    """
    if not isinstance(blocks, list | tuple):
        raise InputError(f"hstack takes a list of matrices, not a {type(blocks).__name__}")
    if not blocks:
        raise InputError("hstack needs at least one matrix")
    matrices = list(map(open_matrix, blocks))
    if len(matrices) == 1:
        return matrices[0]
    settings = _common_settings(list(map(settings_of, matrices)))
    given = [engine_of(matrix).source for matrix in matrices]
    _warn_of_guessed_bases(given)
    _warn_of_shared_names(given)
    matched, rows = _in_one_order(given)
    sources = [block.source for own in matched for block in own.column_blocks]
    if any(own.dtype.kind == "c" for own in sources) and any(
        own.form == "packed" for own in sources
    ):
        raise InputError("packed genotypes are real, and cannot be joined with a complex block")
    stack = Stack(sources, rows)
    stack.identity = replace(stack.identity, given=tuple((s.identity, s.shape) for s in given))
    return Matrix(Engine(stack, settings))


def _warn_of_guessed_bases(sources: Sequence[Source]) -> None:
    """A model keeps no libsvm base for a block, so two files could be read one column apart."""
    for number, source in enumerate(sources):
        origin = source.identity.origin
        if source.identity.names.libsvm_base == 1 and origin and origin[1].libsvm_base is None:
            warnings.warn(
                f"block {number} is a libsvm file without the index 0, so its columns are counted "
                "from 1; open it with libsvm_base=, and use the same for the files to predict on",
                stacklevel=outside(),
            )


def _warn_of_shared_names(sources: Sequence[Source]) -> None:
    """A model could not tell that such blocks have changed places. Variants have their sites."""
    each = [own.identity.names.columns for own in sources if own.form != "packed"]
    counts = Counter(name for own in each if own and not is_numbering(own) for name in {*own})
    if shared := sorted(name for name, count in counts.items() if count > 1):
        warnings.warn(
            f"several blocks have columns called {listing(shared)}; rename them, or keep the blocks "
            "in the same order when you predict",
            stacklevel=outside(),
        )


def _common_settings(each: Sequence[Settings]) -> Settings:
    clients = {id(own.client): own.client for own in each if own.client is not None}
    if len(clients) > 1:
        raise InputError("the blocks were opened with different clients; open them with one")
    return Settings(
        next(iter(clients.values()), None),
        min(filter(None, (own.memory for own in each)), default=None),
        max(own.disk_cache for own in each),
        next((own.lines for own in each if own.lines != "auto"), "auto"),
    )


def _in_one_order(sources: Sequence[Source]) -> tuple[list[Source], Names]:
    """The sources with their rows in the order of the first, and the names of those rows."""
    matched, rows, m = [], NO_NAMES, sources[0].shape[0]
    for number, source in enumerate(sources):
        order = row_order(rows, source.identity.names, f"block {number}") if number else None
        if source.shape[0] != m:
            raise InputError(f"block {number} has {source.shape[0]} rows, but block 0 has {m}")
        if order is not None and not np.array_equal(order, np.arange(m)):
            source = subset(source, order, None)
        matched.append(source)
        rows = _most_telling(rows, source.identity.names)
    return matched, rows


def _most_telling(known: Names, new: Names) -> Names:
    """Of two namings of the same rows. Names tell more than numbers, and PLINK's IDs are kept."""
    if not known.given_rows or (
        is_numbering(known.given_rows) and new.given_rows and not is_numbering(new.given_rows)
    ):
        known, new = new, known
    return known if known.samples else replace(known, read_samples=lambda: new.samples)
