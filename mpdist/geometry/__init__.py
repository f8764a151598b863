"""Domains with their distances and prox mappings, and sampling from them."""

from mpdist.errors import InputError
from mpdist.geometry.atoms import Atoms, Entries
from mpdist.geometry.base import Geometry
from mpdist.geometry.entropy import EntropyL1Ball
from mpdist.geometry.euclidean import EuclideanBall, EuclideanL1Ball
from mpdist.geometry.power import PowerL1Ball
from mpdist.geometry.simplex import EntropyProbabilities, EuclideanProbabilities
from mpdist.geometry.spectral import Spectral

#: By the name of the set-up.
L1_BALLS: dict[str, type[Geometry]] = {
    "euclidean": EuclideanL1Ball,
    "entropy": EntropyL1Ball,
    "power": PowerL1Ball,
}


def ball(atoms: Atoms, setup: str) -> Geometry:
    if isinstance(atoms, Entries):
        return L1_BALLS[setup](atoms.size)
    if atoms.count == 1:
        return EuclideanBall(atoms.size)
    return Spectral(atoms, L1_BALLS[setup](atoms.count))


def simplex(size: int, setup: str) -> Geometry:
    if setup == "power":
        raise InputError("the power geometry is for balls; a simplex takes euclidean or entropy")
    return EuclideanProbabilities(size) if setup == "euclidean" else EntropyProbabilities(size)
