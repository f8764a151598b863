"""The sizes of a matrix's rows and columns, and its one dominant direction, for preconditioning.

They come from products with random vectors, so any map will do, and none is rewritten. A few such
vectors ride on a pass that is made anyway, and only a matrix that they show to be uneven gets passes of
its own.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from mpdist._arrays import Array, Vector, norm
from mpdist.errors import InputError

FullPass: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]

#: The random vectors of a first look, and of a measurement.
_FEW, _MANY = 4, 24
#: The norms that a first look gives for a million equal lines lie within these factors of their median,
_LARGEST, _SMALLEST = 5.0, 1e-3
#: and their quartiles within this factor of each other.
_QUARTILES = 3.0
#: At most this share of the first look's products lies along one direction: with many lines, and few.
_ALIKE = 0.8, 0.98
#: A direction is dominant if the scaled matrix is this many times larger along it than across.
_DOMINANT = 3.0
#: No column counts as smaller across the dominant direction than this share of its whole size.
_FLOOR = 1e-5
#: A pass has so many copies of its vectors, which may always take so many bytes.
_COPIES, _FEWEST_BYTES = 5, 128 << 20


class Scales(NamedTuple):
    """Steps in x are measured by ‖columns·x‖² + ⟨direction, x⟩², and those in y by ‖rows·y‖².

    The typical row and column have the size 1.
    """

    columns: Vector
    rows: Vector
    direction: Vector | None = None


def _signs(count: int, length: int, most: int = _MANY) -> Iterator[Array]:
    """The same vectors, whatever the `most` that come in one stack."""
    rng = np.random.default_rng([count, length])
    for start in range(0, count, most):
        yield rng.integers(0, 2, (min(most, count - start), length)) * 2.0 - 1


def riders(shape: tuple[int, int]) -> tuple[Array, Array]:
    """The stacks x and y of a first look."""
    m, n = shape
    return next(_signs(_FEW, n)), np.vstack([*_signs(_FEW, m), np.ones(m)])


def _sizes(images: Array) -> Vector:
    return np.asarray(np.linalg.norm(images, axis=0) / math.sqrt(len(images)))


def _typical(sizes: Vector) -> float:
    return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0


def _relative(sizes: Vector) -> Vector:
    return np.where(sizes, sizes / _typical(sizes), 1.0)


def _across(shape: tuple[int, int]) -> float:
    """The spectral norm of a random matrix of this shape, with columns of norm 1."""
    return 1 + math.sqrt(shape[1] / shape[0])


@np.errstate(over="ignore", invalid="ignore")
def is_even(ax: Array, aty: Array) -> bool:
    """Given the products of `riders`."""
    rows, columns = _sizes(ax), _sizes(aty[:-1])
    for sizes in _relative(rows), _relative(columns):
        low, high = np.quantile(sizes, [0.25, 0.75])
        if sizes.max() > _LARGEST or sizes.min() < _SMALLEST or high > _QUARTILES * low:
            return False
    if not np.isfinite(gram := ax @ ax.conj().T).all():
        raise InputError("the squares of the entries overflow float64; scale the data down")
    # If one factor makes most of the matrix, all its products point the same way.
    spectrum = np.linalg.eigvalsh(gram)
    if spectrum[-1] > _ALIKE[min(len(rows), len(columns)) <= 2 * _FEW] * spectrum.sum():
        return False
    means = norm(aty[-1], 2) / math.sqrt(len(rows)) / _typical(columns)
    return means < _DOMINANT * _across((len(rows), len(columns)))


def has_large_lines(images: Array) -> bool:
    """Given one of the products of `riders`."""
    return bool(_relative(_sizes(images)).max() > 2 * _LARGEST)


def typical_column(aty: Array) -> float:
    """Given the products of `riders`."""
    return _typical(_sizes(aty[:-1]))


def measured(
    full_pass: FullPass,
    first_rows: Vector,
    columns_count: int,
    tied_rows: Sequence[slice] = (),
    tied_columns: Sequence[slice] = (),
    memory: int = 0,
) -> Scales:
    """Three passes: columns, rows, columns. The lines of a tied stretch get one size.

    Each is several passes, if its vectors do not fit the `memory` together.

    They are also a power iteration from the mean of the rows, so the direction is that of large means,
    or of a factor that all columns share.
    """
    m, n = len(first_rows), columns_count
    rows, q = first_rows, np.full(m, m**-0.5)

    most = max(1, max(memory, _FEWEST_BYTES) // (_COPIES * 8 * (m + n)))

    def probed(product: Callable[[Array], Array], last: Vector) -> tuple[Vector, Vector]:
        """The sizes that random vectors show, and the image of one more, which follows each stack."""
        squares: Any = 0.0
        for probes in _signs(_MANY, len(last), most):
            images = product(np.vstack([probes, last]))
            squares = squares + (np.abs(images[:-1]) ** 2).sum(axis=0)
        return np.sqrt(squares) / math.sqrt(_MANY), images[-1].real.copy()

    def of_columns(rows: Vector, q: Vector) -> tuple[Vector, Vector, Vector]:
        """Their whole sizes, their sizes without their part along q, and that part."""

        def product(stack: Array) -> Array:
            stack[:-1] -= np.outer(stack[:-1] @ q, q)
            return full_pass(np.zeros((0, n)), np.divide(stack, rows, out=stack))[1]

        across, along = probed(product, q)
        whole = np.hypot(across, along)
        return (
            _tied(whole, tied_columns),
            _tied(np.maximum(across, _FLOOR * whole), tied_columns),
            along,
        )

    whole, _, along = of_columns(rows, q)
    whole = _relative(whole)
    sizes, image = probed(lambda x: full_pass(x / whole, np.zeros((0, m)))[0], along / whole)
    rows = _relative(_tied(sizes, tied_rows))
    q = image / rows / (norm(image / rows, 2) or 1.0)
    whole, across, along = of_columns(rows, q)
    stands_out = norm(along / np.where(whole, whole, 1), 2) >= _DOMINANT * _across((m, n)) / 2
    # Few columns cannot stand out together, however large their means.
    if not (stands_out or np.mean(np.abs(along) > _DOMINANT * across) > 0.5):
        return Scales(_relative(whole), rows)
    return Scales(_relative(across), rows, along / _typical(across) / _across((m, n)))


def _tied(sizes: Vector, stretches: Sequence[slice]) -> Vector:
    sizes = sizes.copy()
    for own in stretches:
        sizes[own] = math.sqrt(np.mean(sizes[own] ** 2))
    return sizes
