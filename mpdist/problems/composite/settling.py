"""From a point near the optimum to one with its exact zeros, rank and active bounds."""

from collections.abc import Sequence

from mpdist._arrays import Step, Vector
from mpdist.functions.public.term import PlacedTerm


def settled(
    terms: Sequence[PlacedTerm], x: Vector, duals: Sequence[Vector], steps: Sequence[Step]
) -> Vector:
    """x after the prox mapping of each term of x itself, from x + step·y. An optimal x stays put.

    The finest structure comes last, since singular vectors mix the entries. Then the constraints are
    restored.
    """
    direct = [i for i, term in enumerate(terms) if term.direct and term.function.has_prox]
    constraints = [i for i in direct if terms[i].function.is_constraint]
    others = [i for i in direct if i not in constraints and not terms[i].function.smoothness]
    others.sort(key=lambda i: -terms[i].function.absorption)
    x = x.copy()
    for turn, i in enumerate([*constraints, *others, *constraints]):
        f, _, offset, on, _ = terms[i]
        pull = steps[i] * duals[i] if turn < len(constraints) + len(others) else 0
        x[on] = f.prox(x[on] + offset + pull, steps[i]) - offset
    return x


def is_settled(terms: Sequence[PlacedTerm], x: Vector, clean: Vector) -> bool:
    """Whether x has no more atoms than `clean` under each norm of x itself."""
    for f, _, offset, on, _ in (term for term in terms if term.direct):
        if f.norm and f.norm.atom_count(x[on] + offset) > f.norm.atom_count(clean[on] + offset):
            return False
    return True
