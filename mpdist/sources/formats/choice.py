"""Which array of a container the user means."""

import math
from collections.abc import Mapping

from mpdist.errors import InputError
from mpdist.sources.formats import advised_flags
from mpdist.storage.location import Location

#: A message lists at most this many arrays.
_LISTED = 12
#: A vector of the wrong length is read if it is no longer than this, and is then refused by its role.
_HARMLESS = 1 << 20


def is_vector(shape: tuple[int, ...]) -> bool:
    """Whether this is the shape of a 1-D array, a row or a column."""
    return len(shape) == 1 or (len(shape) == 2 and 1 in shape)


def naming(*, vector: bool) -> str:
    """How the user names an array."""
    return "--b-array (array= in Python)" if vector else "--array (array= in Python)"


def remedy(*, vector: bool) -> str:
    """For a file that holds several arrays, sheets or files."""
    return advised_flags.either(
        "--b-array" if vector else "--array",
        f"name one with {naming(vector=vector)}",
        "save the one that is meant in a file of its own",
    )


def choose(
    location: Location,
    shapes: Mapping[str, tuple[int, ...]],
    array: str | None,
    *,
    vector: bool,
    length: int | None = None,
) -> str:
    """The key of `shapes` that `array` names, or else the only one that can be meant."""
    if not shapes:
        raise InputError(f"{location} holds no array of numbers")
    how = remedy(vector=vector)
    if array is not None:
        if (name := array if array in shapes else array.strip("/")) in shapes:
            return name
        raise InputError(f"{location} has no array {array!r}, only {_listing(shapes)}; {how}")
    if vector:
        possible = {name: shape for name, shape in shapes.items() if is_vector(shape)}
        likely = {name: shape for name, shape in possible.items() if math.prod(shape) == length}
        likely = likely or {name: s for name, s in possible.items() if math.prod(s) > 1}
    else:
        possible = {name: shape for name, shape in shapes.items() if len(shape) == 2}
        likely = {name: shape for name, shape in possible.items() if min(shape) > 1}
    candidates, what = likely or possible, "vector" if vector else "matrix"
    if not candidates:
        raise InputError(f"{location} holds no {what}, only {_listing(shapes)}")
    if len(candidates) > 1:
        raise InputError(f"the {what} in {location} could be any of {_listing(candidates)}; {how}")
    return next(iter(candidates))


def _listing(shapes: Mapping[str, tuple[int, ...]]) -> str:
    names = sorted(shapes)
    shown = [f"{name!r} ({'x'.join(map(str, shapes[name])) or 'scalar'})" for name in names]
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(shown[:_LISTED]) + more


def unnamed(location: Location, array: str | None, *, vector: bool) -> None:
    """Refuse a name for the content of a file that is no container."""
    if array is not None:
        raise InputError(
            f"{location} holds one array, which has no name; leave out {naming(vector=vector)}"
        )


def notes(name: str | None) -> tuple[str, ...]:
    return () if name is None else (f"array {name!r}",)


def require_vector(location: Location, shape: tuple[int, ...], length: int | None = None) -> None:
    """A length is checked before the vector takes any memory."""
    if shape and not is_vector(shape):
        raise InputError(
            f"{location} holds a {'x'.join(map(str, shape))} array where a vector is needed; "
            "save one row or one column"
        )
    if length is not None and math.prod(shape) > max(length, _HARMLESS):
        raise InputError(f"{location} has {math.prod(shape):,} entries, but {length:,} are needed")
