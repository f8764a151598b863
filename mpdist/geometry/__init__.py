"""Domains with their distances and prox mappings, and sampling from them."""

from mpdist.geometry.base import Geometry
from mpdist.geometry.entropy import EntropyL1Ball
from mpdist.geometry.euclidean import EuclideanL1Ball
from mpdist.geometry.power import PowerL1Ball

L1_BALLS: dict[str, type[Geometry]] = {
    "euclidean": EuclideanL1Ball,
    "entropy": EntropyL1Ball,
    "power": PowerL1Ball,
}
