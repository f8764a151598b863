"""Taking a term where a norm or a domain belongs, and the other way round.

Where the two mean the same, the one is turned into the other. Otherwise the error says what to write.
"""

from typing import Any

from mpdist.errors import InputError
from mpdist.functions import ball, group, l1, nuclear, simplex
from mpdist.functions.public import domains, norms
from mpdist.functions.public.domains import Domain
from mpdist.functions.public.norms import NormArgument
from mpdist.functions.public.term import Term

_NORMS = "mpdist.L1, mpdist.GroupL2, mpdist.Nuclear or mpdist.SparsePlusLowRank"
_DOMAINS = "an mpdist.Simplex, an mpdist.Ball, an mpdist.Spectahedron or a list of them"


def as_norm(given: object) -> NormArgument:
    if given is None or isinstance(given, NormArgument):
        return given or norms.L1()
    if not isinstance(given, Term):
        raise _refusal(f"norm must be an {_NORMS}", given)
    twin: NormArgument | None = None
    if type(given) in (l1.L1, l1.Absolute):
        twin, spelling = norms.L1(), "mpdist.L1()"
    elif isinstance(given, group.Group):
        twin, spelling = norms.GroupL2(given.groups), "mpdist.GroupL2(groups)"
    elif isinstance(given, nuclear.Nuclear):
        twin, spelling = norms.Nuclear(given.shape), f"mpdist.Nuclear({given.shape})"
    in_a_sum = "put it into an mpdist.Composite, beside a loss such as terms.Squared(A, -b)"
    if twin is None:
        raise InputError(f"norm must be an {_NORMS}; to use {_spelt(given)}, {in_a_sum}")
    if not (given.B is None and given.c is None and given.on is None):
        raise InputError(f"a norm has no B, c or on; to use {_spelt(given)} with them, {in_a_sum}")
    if given.weight != 1:
        raise InputError(
            f"a norm has no weight; write norm={spelling}, and scale lam if the problem has one"
        )
    return twin


def as_terms(name: str, given: object) -> list[Term]:
    return [_as_term(name, item) for item in _listed(given)]


def _as_term(name: str, given: object) -> Term:
    advice = None
    match given:
        case Term():
            return given
        case norms.L1(weights=None):
            return l1.L1()
        case norms.GroupL2(weights=None):
            return group.Group(given.groups)
        case norms.Nuclear():
            return nuclear.Nuclear(given.shape)
        case norms.L1():
            advice = "write terms.L1(scipy.sparse.diags_array(weights))"
        case norms.GroupL2():
            advice = "write terms.Group(groups, scipy.sparse.diags_array(a weight for each entry))"
        case norms.SparsePlusLowRank():
            advice = (
                "give x two stretches, one under terms.L1 and one under terms.Nuclear, with on="
            )
        case domains.Simplex():
            advice = f"write terms.Simplex(), with on=slice(0, {given.n}) if x is longer"
        case domains.Ball():
            own = f"terms.Ball({given.radius:g}, p={given.p})"
            advice = f"write {own}, with on=slice(0, {given.n}) if x is longer"
        case domains.Spectahedron():
            advice = "it is a domain of an mpdist.BilinearSaddle; in a sum, write a terms.Custom"
    raise _refusal(f"{name} must be a list of terms from mpdist.terms", given, advice)


def as_domains(name: str, given: object, length: int, per: str) -> list[Domain]:
    items = _listed(given)
    for item in items:
        if not isinstance(item, Domain):
            size = length if len(items) == 1 else "n"
            raise _refusal(f"{name} must be {_DOMAINS}", item, _domain_for(item, size))
    if (size := sum(len(factor.places) for factor in domains.factors(items))) != length:
        raise InputError(f"{name} has {size} entries, but the matrix has {length} {per}")
    return items


def _domain_for(given: object, size: object) -> str | None:
    match given:
        case simplex.Simplex():
            return f"write mpdist.Simplex({size})"
        case ball.Ball(p=1 | 2) if given.radius:
            return f"write mpdist.Ball({size}, p={given.p:g}, radius={given.radius:g})"
        case l1.L1() | norms.L1():
            return f"for the ball of that norm, write mpdist.Ball({size}, p=1)"
    return None


def _listed(given: object) -> list[Any]:
    return list(given) if isinstance(given, list | tuple) and given else [given]


def _spelt(given: object) -> str:
    """With the module, since several public classes share a name."""
    kind = given if isinstance(given, type) else type(given)
    if not issubclass(kind, Term | NormArgument | Domain):
        return repr(given)
    return f"{'terms' if issubclass(kind, Term) else 'mpdist'}.{kind.__name__}"


def _refusal(rule: str, given: object, advice: str | None = None) -> InputError:
    if isinstance(given, type) and issubclass(given, Term | NormArgument | Domain):
        return InputError(f"{rule}, not the class {_spelt(given)}; call it: {_spelt(given)}(...)")
    return InputError(f"{rule}, not {_spelt(given)}{f'; {advice}' if advice else ''}")
