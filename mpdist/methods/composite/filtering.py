"""The filter of the staged scheme for f(x) subject to g(x) ≤ 0: §5.1 of He, Juditsky and Nemirovski.

A stage minimises α·f + (1 − α)·g, that is f + ρ·g with ρ = (1 − α)/α.
"""

from typing import NamedTuple

from mpdist._arrays import Vector


class Entry(NamedTuple):
    f: float
    g: float
    x: Vector
    #: The image of x under the maps, so that mixtures need no pass.
    image: Vector


class Filter(NamedTuple):
    """Of all points seen, the two whose mixture has the least max(f − lower, g), which is Gap (66)."""

    #: The end of the segment Δ = [0, top], beyond which h is negative.
    top: float = 1.0
    entries: tuple[Entry, ...] = ()

    def after(self, entry: Entry, lower: float) -> "Filter":
        entries = (*self.entries, entry)
        ends = (e.g / (e.g + lower - e.f) for e in entries if e.f < lower and e.g > 0)
        pair = min(
            ((a, b) for a in entries for b in entries),
            key=lambda ab: _mixed(ab[0], ab[1], lower)[0],
        )
        return Filter(min([self.top, *ends]), pair)

    def mixture(self, lower: float) -> tuple[Vector, Vector] | None:
        """Its x and its image, unless it is one of the two points."""
        a, b = self.entries
        if not 0 < (t := _mixed(a, b, lower)[1]) < 1:
            return None
        return a.x + t * (b.x - a.x), a.image + t * (b.image - a.image)

    def penalty(self, rho: float) -> float:
        """ρ as it is while its α lies in the middle third of Δ, and else that of the midpoint."""
        return rho if 1 / (1 + rho) <= 2 / 3 * self.top else 2 / self.top - 1


def _mixed(a: Entry, b: Entry, lower: float) -> tuple[float, float]:
    """The least gap on the segment from a to b, and where it is."""
    here, there = a.f - lower - a.g, b.f - lower - b.g
    t = here / (here - there) if here > 0 > there else 0.0
    return max(a.f + t * (b.f - a.f) - lower, a.g + t * (b.g - a.g)), t
