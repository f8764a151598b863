"""The Mirror Prox step: (25.b) in Juditsky, Kılınç Karzan and Nemirovski.

    w = Prox_z(γ·F(η)),    z₊ = Prox_z(γ·F(ζ)),

where the oracle evaluates F at η for z and at ζ for w. The exact oracle has η = z and ζ = w.
Stochastic Approximation, (25.a), is the same step with w = z.
"""

import math
from dataclasses import dataclass
from typing import TypeAlias

from mpdist._arrays import dot, norm
from mpdist.geometry.base import Point
from mpdist.methods.mirror_prox.oracles import Oracle
from mpdist.problems.saddle.form import Blocks, Evaluation, Field, SaddleForm

Points: TypeAlias = tuple[Point, ...]

#: Each draw passes the acceptance test about half of the time. This many failures mean that the
#: test is seeing only rounding error, and the last draw is taken.
_DRAWS = 30


@dataclass(frozen=True, slots=True)
class Setup:
    """A saddle problem at one ρ, with the distance Σ V_i/scale_i over its blocks."""

    form: Field
    rho: float
    scales: tuple[float, ...]

    @staticmethod
    def weighted(
        form: SaddleForm, rho: float, balance: tuple[float, ...], lipschitz: float
    ) -> "Setup":
        """The weights (64), for blocks that must go `balance` times as far as block 1, in radii."""
        radii = [geometry.radius for geometry in form.geometries]
        reach = [far * math.sqrt(r / radii[1]) for far, r in zip(balance, radii, strict=True)]
        further = (
            far * lipschitz / tie if tie else 1.0
            for far, tie in zip(reach[2:], form.couplings(rho), strict=True)
        )
        return Setup(form, rho, (reach[0], 1 / reach[0], *further))

    @property
    def radius(self) -> float:
        """Ω for the two blocks that meet in the matrix."""
        return sum(self.form.geometries[i].radius / self.scales[i] for i in (0, 1))

    def prox(self, z: Points, field: Blocks, gamma: float) -> Points:
        parts = zip(self.form.geometries, z, field, self.scales, strict=True)
        return tuple(geometry.prox(point, f, gamma * scale) for geometry, point, f, scale in parts)

    def distance(self, z: Points, w: Points) -> float:
        parts = zip(self.form.geometries, z, w, self.scales, strict=True)
        return sum(geometry.distance(a, b) / scale for geometry, a, b, scale in parts)

    def dual_norm(self, field: Blocks) -> float:
        parts = zip(self.form.geometries, field, self.scales, strict=True)
        return math.sqrt(sum(scale * geometry.dual_norm(f) ** 2 for geometry, f, scale in parts))


@dataclass(frozen=True, slots=True)
class Step:
    gamma: float
    zeta: Evaluation
    following: Points
    anchor: Evaluation
    #: γ⟨F(ζ) − F(η), w − z₊⟩ / (V_z(w) + V_w(z₊)), or None if nothing moved. By (37.b), a step adds
    #: no error to the efficiency estimate when this is at most 1.
    strain: float | None
    #: r_t + s_t of (58), the error that the step does add, and s_t alone.
    error: float
    excess: float
    #: ‖F(ζ)‖*, for SA.
    size: float


def values(z: Points) -> Blocks:
    return tuple(point.value for point in z)


def take_step(
    setup: Setup,
    oracle: Oracle,
    z: Points,
    eta: Evaluation | None,
    anchor: Evaluation,
    gamma: float,
    *,
    tested: bool,
) -> Step:
    """Without η it is a step of SA. `tested` is the advanced implementation."""
    at_z = None if eta is None else setup.form.field(values(z), eta, setup.rho)
    w = z if at_z is None else setup.prox(z, at_z, gamma)
    for _ in range(_DRAWS):
        zeta, anchor = oracle(values(w), anchor)
        at_w = setup.form.field(values(w), zeta, setup.rho)
        # The acceptance test (27).
        r = 0.0 if oracle.exact else _inner(at_w, zeta.blocks, values(w))
        if not tested or r <= 0 or r <= 1e-14 * max(norm(f, math.inf) for f in at_w):
            break
    following, penalty = setup.prox(z, at_w, gamma), setup.form.geometries[0].penalty
    ahead = gamma * _inner(at_w, values(w), values(following))
    excess = ahead - setup.distance(z, following)
    if not oracle.exact:
        excess += gamma * (penalty(w[0].value) - penalty(following[0].value))
    if at_z is None:
        return Step(
            gamma, zeta, following, anchor, None, gamma * r + excess, excess, setup.dual_norm(at_w)
        )
    behind = gamma * _inner(at_z, values(w), values(following))
    moved = setup.distance(z, w) + setup.distance(w, following)
    strain = (ahead - behind) / moved if moved > 0 else None
    return Step(gamma, zeta, following, anchor, strain, gamma * r + excess, excess, 0.0)


def _inner(field: Blocks, a: Blocks, b: Blocks) -> float:
    """⟨field, a − b⟩"""
    return sum(dot(f, p - q) for f, p, q in zip(field, a, b, strict=True))
