"""The one rule that pairs the rows of a table or a vector with those of a matrix.

If both name their rows, they are matched by name. Otherwise they are paired by position.
"""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from mpdist._arrays import Indices
from mpdist.errors import InputError, outside
from mpdist.sources.names import Names, SampleId, listing

#: In the answer of `row_order`, a row of the matrix that the table does not have.
ABSENT = -1

_BY_POSITION = "pair them as they stand with --match-rows position (a plain array in Python)"
_DATE = re.compile(r"\d{4}[-/]\d\d[-/]\d\d([ T].*)?")
_WHOLE = re.compile(r"(-?)0*(\d+)(\.0*)?")
#: What PLINK writes for a family that is not known.
_NO_FAMILY = "0"


def is_numbering(names: Sequence[str]) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …"""
    first = int(names[0] == "1")
    return all(name == str(i) for i, name in enumerate(names, first))


def _normalised(name: str) -> str:
    """One spelling for each date and each whole number, which every library writes in its own way."""
    if name[:1].isalpha() or (name.isdecimal() and name[0] != "0"):
        return name
    if whole := _WHOLE.fullmatch(name):
        return whole[1] + whole[2]
    if _DATE.fullmatch(name):
        with suppress(ValueError, OverflowError):
            time = datetime.fromisoformat(name.replace("/", "-").removesuffix(" UTC"))
            return str(time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time)
    return name


def _sample_keys(samples: list[SampleId], others: list[SampleId]) -> list[str]:
    """The family tells samples apart only if both sides know it."""
    if any(all(own.family == _NO_FAMILY for own in side) for side in (samples, others)):
        return [own.individual for own in samples]
    return list(map(" ".join, samples))


def keys(own: Names, given: Names) -> tuple[list[str], list[str]] | None:
    """The names of both sides, spelt so that they can be compared. None if one side has none."""
    if own.samples and given.samples:
        pairs = (own.samples, given.samples), (given.samples, own.samples)
        ours, theirs = (_sample_keys(*pair) for pair in pairs)
        return _comparable(ours, theirs, lambda key: " ".join(map(_normalised, key.split(" "))))
    if not (listed := given.given_rows) or not own.given_rows:
        return None
    if given.samples:  # A matrix may have kept either spelling of them.
        spellings = [s.individual for s in given.samples], list(map("_".join, given.samples))
        listed = max(spellings, key=lambda spelt: len({*spelt}.intersection(own.given_rows or ())))
    return _comparable(own.given_rows, listed, _normalised)


def _comparable(
    ours: list[str], theirs: list[str], plain: Callable[[str], str]
) -> tuple[list[str], list[str]]:
    """In their `plain` spelling, unless they match as they are, or that would make two names one."""
    if ours == theirs or (known := set(ours)) == (others := set(theirs)):
        return ours, theirs
    spelt = list(map(plain, ours)), list(map(plain, theirs))
    merges = len(set(spelt[0])) < len(known) or len(set(spelt[1])) < len(others)
    return (ours, theirs) if merges else spelt


def _is_mere_numbering(ours: list[str], theirs: list[str]) -> bool:
    """Whether one side merely numbers its rows, and those numbers say nothing of the other's."""
    if is_numbering(ours) != is_numbering(theirs):
        return set(ours).isdisjoint(theirs)
    return is_numbering(ours)


def row_order(
    own: Names, given: Names, what: object, *, extra: bool = False, absent: bool = False
) -> Indices | None:
    """For each row of the matrix, its place among the given rows. None means: by position.

    A name on one side only is an error, unless the given side may have `extra` or `absent` rows.
    """
    if (own.default_index and given.default_index and not extra) or not (found := keys(own, given)):
        return None
    (ours, theirs), partial = found, extra or absent
    # Lists of different lengths can be paired only by name.
    by_name = bool(given.samples and own.samples) or (partial and len(ours) != len(theirs))
    if not (by_name or (extra and absent)) and _is_mere_numbering(ours, theirs):
        return None
    if ours == theirs:
        return np.arange(len(ours))
    if (own.default_index or given.default_index) and len(ours) == len(theirs) and not absent:
        # Those numbers may be the rows' own, or be new since the index was reset.
        is_reordered = set(ours) == set(theirs)
        how = "matched by their numbers" if is_reordered else "paired by position"
        warnings.warn(
            f"the rows of the matrix and of {what} are {how}, as one side has the default index of "
            f"pandas and the other has {'the same in another order' if is_reordered else 'others'}; "
            f"give both one index, or {_BY_POSITION}",
            stacklevel=outside(),
        )
        if not is_reordered:
            return None
    places = {name: i for i, name in enumerate(theirs)}
    if len(places) < len(theirs) or len(set(ours)) < len(ours):
        twice = [name for side in found for name, count in Counter(side).items() if count > 1]
        raise InputError(
            f"the matrix and {what} name their rows differently, and some names come twice, so they "
            f"cannot be matched: {listing(list(dict.fromkeys(twice)))}. Put both in one order, and "
            f"{_BY_POSITION}"
        )
    lacking = [name for name in ours if name not in places]
    if partial and len(lacking) == len(ours):
        raise InputError(
            f"no name of a row is common to the matrix and {what}: the matrix has {listing(ours)}, "
            f"and {what} has {listing(theirs)}"
        )
    others = [] if extra else sorted(places.keys() - set(ours))
    if extra and lacking and not absent:
        raise InputError(f"{what} lacks {len(lacking)} rows of the matrix: {listing(lacking)}")
    if others or (lacking and not absent):
        raise InputError(
            f"the rows of the matrix and of {what} are matched by name, but {len(lacking)} names are "
            f"only in the matrix and {len(others)} only in {what}: {listing(lacking + others)}. Keep "
            "the common rows with --match-rows common (select them yourself in Python)"
            + f", or {_BY_POSITION}"
            * (len(ours) == len(theirs))
        )
    return np.array([places.get(name, ABSENT) for name in ours], np.int64)
