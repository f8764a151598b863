"""Finding the columns of a fit in a new matrix: by name and alleles, or else by position."""

import warnings
from collections import Counter, defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Indices
from mpdist.errors import InputError, outside
from mpdist.matrix.matrix import Matrix, identity_of
from mpdist.model.features import Features
from mpdist.sources.names import NO_VARIANT, Variant, listing
from mpdist.sources.stacked import unnamed_widths

#: The place of a column that the new matrix lacks; and of one beyond the end of a libsvm file,
#: which holds zeros.
ABSENT, ZEROS = -1, -2

#: What PLINK and VCF write for an allele that no sample of the file has.
_UNSEEN = "0", "."
#: PLINK 1 numbers the chromosomes that others name.
_CHROMOSOMES = {"23": "X", "24": "Y", "25": "XY", "26": "MT", "M": "MT"}


class Match(NamedTuple):
    """For each column that was looked for."""

    places: Indices
    #: Whether the new matrix counts its other allele.
    swapped: Array


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=outside())


def match(features: Features, used: Indices, matrix: Matrix, what: str) -> Match:
    theirs = identity_of(matrix).names.variants(np.arange(matrix.shape[1]))
    ours = np.array([j in features.variants for j in used.tolist()], bool)
    sited = _may_be_variants(features, used, matrix.column_names, theirs)
    found, both = Match(np.full(len(used), ABSENT), np.zeros(len(used), bool)), ours & sited
    if theirs and features.variants:
        found.places[both], found.swapped[both] = _by_variant(
            features, used[both], matrix.column_names, theirs, what
        )
        if both.all():
            return found
    if (sited & ~ours).any():
        _warn(
            f"the fit does not record its alleles, so {what} is taken to count the same ones as "
            "the fit's file; if PLINK has rewritten either, the predictions are wrong"
            + ". Solve again to record them"
            * (not features.is_recorded)
        )
    if (ours & ~sited).any():
        _warn(f"{what} does not name its alleles, so it is taken to count the same ones as the fit")
    found.places[~both] = by_name(features.names, features.count, used[~both], matrix, what)
    return found


def _may_be_variants(
    features: Features, used: Indices, names: list[str] | None, theirs: list[Variant] | None
) -> Array:
    """For each used column, whether to look for it among the new matrix's variants.

    In a stack, the name tells whether it lies in a block of genotypes. One that is not there by name
    may be a variant under another identifier, if it was a variant in the fit.
    """
    if not (theirs and names and features.names):
        return np.full(len(used), bool(theirs))
    sited = {name for name, own in zip(names, theirs, strict=True) if own != NO_VARIANT}
    others, wanted = {*names} - sited, [(j, features.names[j]) for j in used.tolist()]
    if not others and not features.variants:
        return np.ones(len(used), bool)
    return np.array(
        [own in sited or (j in features.variants and own not in others) for j, own in wanted], bool
    )


def by_name(
    names: Sequence[str] | None, count: int, used: Indices, matrix: Matrix, what: str
) -> Indices:
    """Where the matrix has the `used` ones of so many columns."""
    given, identity = matrix.column_names, identity_of(matrix)
    if names is None and identity.names.libsvm_base is not None:
        # A libsvm file ends with the last column that it uses, which need not be the fit's last.
        return np.where(used < matrix.shape[1], used, ZEROS)
    if names is None and given and len(given) == count and {*given} == {*map(str, range(count))}:
        names = list(map(str, range(count)))  # As pandas numbers them, in another order.
    if names is None or given is None:
        lacking = "the fit" if names is None else what
        if matrix.shape[1] != count:
            raise InputError(
                f"the fit has {count} columns and {what} has {matrix.shape[1]}, and they cannot be "
                f"matched by name, as {lacking} has no names"
            )
        if (names is None) != (given is None):
            _warn(f"{lacking} has no column names, so columns are matched by position")
        return used
    wanted, ours, theirs = [names[j] for j in used], Counter(names), Counter(given)
    # A table may have left out some of a block's columns, but a stack or its store has them all.
    if identity.kind.startswith(("stack", "native")) and (blocks := unnamed_widths(wanted)):
        before, now = unnamed_widths(names), unnamed_widths(given)
        if changed := [block for block in blocks if now[block] not in (0, before[block])]:
            raise InputError(
                f"{(block := changed[0])} has {before[block]} columns in the fit and {now[block]} in "
                f"{what}, and they cannot be matched by name, as it has no names"
            )
    shared = [j for j, name in enumerate(given) if name in ours]
    if [given[j] for j in shared] == list(names):
        return np.array(shared)[used]  # In the same order, even equal names can be told apart.
    if twice := [name for name in wanted if theirs[name] and max(ours[name], theirs[name]) > 1]:
        raise InputError(
            f"several columns are named {twice[0]!r}, so they cannot be matched; rename them"
        )
    numbers = {name: j for j, name in enumerate(given)}
    return np.array([numbers.get(name, ABSENT) for name in wanted], np.int64)


def absent_part(coefficients: Array, means: Array, absent: str, problem: str) -> Array:
    """What columns that are absent add to η. `problem` says which they are."""
    if absent == "error":
        raise InputError(
            f"{problem}. To predict without them, give --absent mean or zero (absent= in Python)"
        )
    if absent == "mean" and np.isnan(means).any():
        raise InputError(f"{problem}, and the fit does not record their means; solve again")
    _warn(f"{problem}; each is taken as {'0' if absent == 'zero' else 'its mean in the fit'}")
    return np.asarray(coefficients @ (means if absent == "mean" else np.zeros(len(means))))


def _site(variant: Variant) -> tuple[str, str] | None:
    """None if the file does not know it."""
    chromosome = variant.chromosome.upper().removeprefix("CHR")
    is_known = "0" not in (chromosome, variant.position)
    return (_CHROMOSOMES.get(chromosome, chromosome), variant.position) if is_known else None


def _is_swapped(ours: Variant, theirs: Variant) -> bool | None:
    """None if they have different alleles."""

    def agree(*alleles: str) -> bool:
        """Whether the alleles that both files know are the same. At least one must be known."""
        pairs = zip((ours.counted, ours.other), alleles, strict=True)
        known = [a.upper() == b.upper() for a, b in pairs if a not in _UNSEEN and b not in _UNSEEN]
        return all(known) and bool(known)

    if agree(theirs.counted, theirs.other) or {theirs.counted, theirs.other} <= set(_UNSEEN):
        return False
    if agree(theirs.other, theirs.counted):
        return True
    # Where each file has seen one allele only, and they differ, each is the one that the other lacks.
    seen = [
        [allele not in _UNSEEN for allele in (own.counted, own.other)] for own in (ours, theirs)
    ]
    return seen[0] == seen[1] if sum(seen[0]) == sum(seen[1]) == 1 else None


def _by_variant(
    features: Features, used: Indices, names: list[str] | None, theirs: list[Variant], what: str
) -> Match:
    """By identifier, and for a variant whose identifier is not there, by its site."""
    with_name, at_site = defaultdict(list), defaultdict(list)
    for place, variant in enumerate(theirs):
        with_name[names[place] if names else "."].append(place)
        at_site[_site(variant)].append(place)
    with_name["."] = at_site[None] = []
    is_same_list = names == features.names and len(theirs) == features.count
    found = Match(np.full(len(used), ABSENT), np.zeros(len(used), bool))
    different, doubled, moved, unnamed = [], [], [], []
    for at, j in enumerate(used.tolist()):
        name, ours = features.name(j), features.variants[j]
        named = with_name[features.names[j] if features.names else "."]
        candidates = named or at_site[_site(ours)] or [j] * (is_same_list and not _site(ours))
        fitting = [place for place in candidates if _is_swapped(ours, theirs[place]) is not None]
        if len(fitting) > 1:
            fitting = [place for place in fitting if _site(theirs[place]) == _site(ours)] or fitting
        if len(fitting) > 1 and is_same_list and j in fitting:
            fitting = [j]
        if len(fitting) == 1:
            variant = theirs[fitting[0]]
            found.places[at], found.swapped[at] = fitting[0], _is_swapped(ours, variant)
            unnamed += [at] * (not named)
            moved += [name] * (len({_site(ours), _site(variant)} - {None}) > 1)
        elif fitting:
            doubled.append(name)
        elif named:
            variant = theirs[named[0]]
            different.append(
                f"{name}: {ours.counted}/{ours.other} against {variant.counted}/{variant.other}"
            )
    if different:
        raise InputError(
            f"{len(different)} variants have other alleles in the fit than in {what}: "
            f"{listing(different)}. Bring both to one strand, as with plink --flip; or leave them "
            "out with --drop and --absent mean (drop= and absent= in Python)"
        )
    if doubled:
        raise InputError(f"{what} has these variants more than once: {listing(doubled)}; keep one")
    if moved:
        found.places[unnamed] = ABSENT  # The same position is then another site.
        _warn(
            f"{len(moved)} variants lie at other positions in {what} than in the fit, as in another "
            f"genome build, and are matched by their identifiers: {listing(moved)}"
        )
    return found
