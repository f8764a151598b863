"""What the formats that must be loaded have in common."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse

from mpdist._arrays import Array
from mpdist.errors import InputError, StoreError
from mpdist.sources.arrays.numpy_array import ArraySource
from mpdist.sources.arrays.sparse import SparseSource
from mpdist.sources.source import Source
from mpdist.storage.location import Location

SAVE_DENSE = "save it as .npy, uncompressed .npz or HDF5, which are read in place"
KEEP_SPARSE = "save it in CSR or CSC form with scipy.sparse.save_npz, which is read in place"


def fits(size: int, memory: int) -> bool:
    """Loading may hold two copies for a moment."""
    return 2 * size <= memory


def require_room(location: Location, size: int, memory: int, remedy: str) -> None:
    if not fits(size, memory):
        raise InputError(
            f"loading {location} takes {2 * size:,} bytes, but the memory budget is {memory:,}; "
            f"raise --memory (memory= in Python); {remedy}"
        )


def sparse_size(shape: tuple[int, ...], entries: int) -> int:
    return 16 * entries + 8 * sum(shape)


@contextmanager
def reading(location: Location, kind: str) -> Iterator[None]:
    """Turn a library's complaints, which are of every type, into a `StoreError`."""
    try:
        yield
    except (InputError, StoreError, MemoryError, Warning):
        raise
    except Exception as error:
        problem = " ".join(str(error).split()) or type(error).__name__
        raise StoreError(
            f"cannot read {location} as {kind}: {problem}; copy or save it again"
        ) from None


def checked(sparse: Any) -> Any:
    """Raise `ValueError` unless every index is in range: the kernels do not look."""
    if hasattr(sparse, "check_format"):
        sparse.check_format(full_check=True)
        if (np.diff(sparse.indptr) < 0).any():  # SciPy skips this if the last pointer is 0.
            raise ValueError("indptr must not decrease")
    return sparse


def as_source(loaded: Any) -> Source:
    return SparseSource(loaded) if scipy.sparse.issparse(loaded) else ArraySource(loaded)


def as_dense(loaded: Any) -> Array:
    return np.asarray(loaded.toarray() if scipy.sparse.issparse(loaded) else loaded)
