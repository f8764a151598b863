"""The addresses that a run folder records. Whoever could write the folder has chosen them."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

from mpdist.errors import InputError, StoreWarning, outside
from mpdist.sources.generators.specs import is_spec
from mpdist.storage.location import Location


class Address(NamedTuple):
    #: "matrix" or "scratch".
    role: str
    location: Location

    def __str__(self) -> str:
        """On one line, whatever it holds."""
        return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(self.location))

    def risk(self, run: Location) -> str | None:
        """What using it would give to a host or a bucket other than the run folder's own."""
        place = self.location
        if place.root == run.root:
            return None
        if self.role == "scratch":
            return f"write a copy of the matrix to {self}"
        return f"send your credentials to {self}" if place.may_send_credentials else None


#: Is given all recorded addresses, and the risks of those that are about to be used. It may raise.
Vetting: TypeAlias = Callable[[Sequence[Address], Sequence[str]], None]


def recorded(document: Mapping[str, Any], options: Mapping[str, Any] | None) -> list[Address]:
    """In the contents of `run.json`. Generator specs are no addresses."""
    found = [("matrix", own) for own in _sources(document.get("matrices"))]
    for method in _listed(document.get("method")):
        arguments = method.get("arguments") if isinstance(method, dict) else None
        found += [("scratch", arguments.get("scratch"))] if isinstance(arguments, dict) else []
    texts = dict.fromkeys((role, own) for role, own in found if own and isinstance(own, str))
    return [Address(role, Location(own, options)) for role, own in texts]


def _sources(matrices: object) -> Iterator[Any]:
    """Those of these records of matrices, and of all the blocks of a stack."""
    for matrix in _listed(matrices):
        source = matrix.get("source") if isinstance(matrix, dict) else None
        if isinstance(source, dict):
            yield from _sources(source.get("hstack"))
        elif not (isinstance(source, str) and is_spec(source)):
            yield from _listed(source)


def _listed(value: object) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [] if value is None else [value]


def summary(risks: Sequence[str]) -> str:
    more = f", and {len(risks) - 3} more like it" if len(risks) > 3 else ""
    return f"resuming will {', and '.join(risks[:3])}{more}"


def by_trust(trust: bool | None) -> Vetting:
    if trust is not None and not isinstance(trust, bool):
        raise InputError(f"trust must be True, False or None, not {trust!r}")

    def vet(addresses: Sequence[Address], risks: Sequence[str]) -> None:
        for address in addresses:
            logging.getLogger("mpdist").info("the run records the %s %s", address.role, address)
        if risks and trust is False:
            raise InputError(
                f"{summary(risks)}, which the run folder names and is not its own host or bucket; "
                "allow it with --trust (trust=True in Python), or give a matrix of your own"
            )
        if risks and trust is None:
            warnings.warn(
                f"{summary(risks)}, as the run folder says; --no-trust (trust=False in Python) "
                "forbids that, and --trust allows it without this warning",
                StoreWarning,
                stacklevel=outside(),
            )

    return vet
