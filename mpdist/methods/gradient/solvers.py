"""The primal, dual and fast gradient methods for a regression, with backtracking.

§2.2 of Nesterov and Nemirovski, "On first-order algorithms for ℓ1/nuclear norm minimization". Where f is
quadratic, the products at a combination of points follow from theirs, and cost no pass.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector, dot, norm
from mpdist.geometry.base import Geometry, Point
from mpdist.geometry.rank_one import preconditioned
from mpdist.matrix import scales as sizes
from mpdist.matrix.scales import Scales
from mpdist.methods.base import Solver, Task
from mpdist.problems.certificate import Certificate
from mpdist.problems.regularised.regression import Regression

#: L falls by this factor before each step, and at least doubles when a step is retaken.
_HOPE = 0.8


class Multiplied(NamedTuple):
    """A point, its product, and ∇f there."""

    u: Vector
    au: Vector
    gradient: Vector

    def toward(self, other: "Multiplied", weight: float) -> "Multiplied":
        return Multiplied(*(a + weight * (b - a) for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True, slots=True, kw_only=True)
class GradientState:
    best: Certificate
    #: The times that the method has started.
    stages: int
    steps: int
    lipschitz: float
    #: The prox centre.
    z: Point
    at_z: Multiplied
    #: The fast method's solution.
    y: Multiplied
    #: ω′(z₀) − Σ aₜ·∇f(xₜ), and Σ aₜ: the model whose minimiser z is.
    theta: Vector
    weight: float
    scales: Scales | None = None


@dataclass
class GradientSolver(Solver[GradientState]):
    state_kind = GradientState
    task: Task
    problem: Regression
    space: Geometry
    restart: bool
    #: What the last step found, for the next problem of a path to start from.
    reached: Certificate | None = None

    def resume(self, state: GradientState) -> None:
        self.reached = state.best
        if scales := state.scales:
            self.space = preconditioned(self.space, scales.columns, scales.direction)

    def _mirror(self, theta: Vector, weight: float) -> Point:
        """The w that minimises ω(w) − ⟨θ, w⟩ + weight·penalty(w)."""
        return self.space.prox(self._zero, -theta / weight, weight)

    @cached_property
    def _zero(self) -> Point:
        return self.space.point(np.zeros(self.space.size))

    def _loss_pass(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The products with A as the loss sees it."""
        less = self.problem.less_intercept
        ax, aty = self.problem.operator.full_pass(x, less(y))
        return less(ax), aty

    def _first(self, u: Vector) -> tuple[Multiplied, Scales | None]:
        """Rows cannot be scaled, since the loss weighs them equally."""
        problem, operator = self.problem, self.problem.operator
        (m, n), au = operator.shape, operator.apply(u)
        if operator.is_even or self.space.order != 2:
            return self._multiplied(u, au), None
        x, y = sizes.riders((m, n))
        ax, aty = self._loss_pass(x, np.vstack([problem.dual_at(au), y]))
        at, whole = Multiplied(u, au, -aty[0]), [slice(None)]
        if sizes.is_even(np.ones_like(ax), aty[1:]):
            return at, None
        tied = [] if self.space.weighted(np.ones(n)) else whole
        return at, sizes.measured(
            self._loss_pass, np.ones(m), n, whole, tied, self.problem.operator.capacity
        )

    def start(self) -> GradientState:
        problem, warm = self.problem, self.task.start
        at, scales = self._first(problem.variables.u((warm or problem.origin()).x))
        if scales:
            self.space = preconditioned(self.space, scales.columns, scales.direction)
        z = self.space.point(at.u)
        # The curvature along the gradient of ½‖r‖², seen from the side of r, is at most L.
        size = norm(problem.dual_at(at.au), 2) / math.sqrt(problem.loss.smoothness or 1)
        lipschitz = (self.space.dual_norm(at.gradient) / size) ** 2 if size else 0.0
        return GradientState(
            best=self._improved(self.task.first_certificate(), at),
            stages=1,
            steps=0,
            lipschitz=lipschitz or 1.0,
            z=z,
            at_z=at,
            y=at,
            theta=z.gradient,
            weight=0.0,
            scales=scales,
        )

    def step(self, state: GradientState) -> GradientState:
        state = self._step(state, _HOPE * state.lipschitz)
        self.reached = state.best
        return replace(state, steps=state.steps + 1)

    @abstractmethod
    def _step(self, state: GradientState, lipschitz: float) -> GradientState: ...

    def _multiplied(self, u: Vector, au: Vector) -> Multiplied:
        return Multiplied(u, au, -self.problem.operator.adjoint(self.problem.dual_at(au)))

    def _improved(self, best: Certificate, at: Multiplied) -> Certificate:
        problem = self.problem
        best = problem.with_primal(best, at.u, at.au).best
        return problem.with_dual(best, problem.dual_at(at.au), -at.gradient).best

    def _curvature(
        self,
        state: GradientState,
        w: Point,
        aw: Vector,
        at: Vector | None = None,
        share: float = 1.0,
    ) -> float:
        """The least L for which (2.18a) holds between z and w.

        f is looked at from the image `at`, along this share of the step. The trapezoid rule gives its
        rise.
        """
        problem, at = self.problem, state.at_z.au if at is None else at
        size = norm(change := problem.less_intercept(aw - state.at_z.au), 2)
        if size <= 1e-13 * norm(aw, 2) or not (distance := self.space.distance(state.z, w)):
            return 0.0
        if problem.loss.is_quadratic:
            return size**2 / 2 / distance
        bend = dot(problem.dual_at(at) - problem.dual_at(at + share * change), change) / share
        return min(bend, size**2 * (problem.loss.smoothness or math.inf)) / 2 / distance

    def _descent(self, state: GradientState, lipschitz: float) -> tuple[Point, Vector, float]:
        """Algorithm 2.15: the prox step from z, its product, and the L that it took."""
        while True:
            w = self.space.prox(state.z, state.at_z.gradient, 1 / lipschitz)
            if self._curvature(state, w, aw := self.problem.operator.apply(w.value)) <= lipschitz:
                return w, aw, max(lipschitz, 1e-200)
            lipschitz *= 2


class PrimalSolver(GradientSolver):
    def _step(self, state: GradientState, lipschitz: float) -> GradientState:
        z, az, lipschitz = self._descent(state, lipschitz)
        at = self._multiplied(z.value, az)
        return replace(
            state, best=self._improved(state.best, at), z=z, at_z=at, lipschitz=lipschitz
        )


class DualSolver(GradientSolver):
    """Algorithm 2.10, in which a gradient counts with the weight 1/L of its step."""

    def _step(self, state: GradientState, lipschitz: float) -> GradientState:
        y, ay, lipschitz = self._descent(state, lipschitz)
        theta, weight = state.theta - state.at_z.gradient / lipschitz, state.weight + 1 / lipschitz
        z = self._mirror(theta, weight)
        at = self._multiplied(z.value, self.problem.operator.apply(z.value))
        best = self._improved(self.problem.with_primal(state.best, y.value, ay).best, at)
        return replace(
            state, best=best, z=z, at_z=at, theta=theta, weight=weight, lipschitz=lipschitz
        )


class FastSolver(GradientSolver):
    """Algorithm 2.13, with the next minimiser of ψ in the place of x̂, which saves a product."""

    def _step(self, state: GradientState, lipschitz: float) -> GradientState:
        problem, linear = self.problem, self.problem.loss.has_fixed_curvature
        while True:
            a = (1 + math.sqrt(1 + 4 * lipschitz * state.weight)) / (2 * lipschitz)
            weight = state.weight + a
            x = state.y.toward(state.at_z, a / weight)
            x = x if linear else self._multiplied(x.u, x.au)
            z = self._mirror(theta := state.theta - a * x.gradient, weight)
            az = problem.operator.apply(z.value)
            if self._curvature(state, z, az, x.au, a / weight) <= lipschitz:
                break
            lipschitz *= 2
        at = self._multiplied(z.value, az) if linear else Multiplied(z.value, az, x.gradient)
        y = state.y.toward(at, a / weight)
        if linear:
            best = self._improved(self._improved(state.best, y), at)
        else:  # Only x has its true gradient.
            best = problem.with_primal(self._improved(state.best, x), y.u, y.au).best
            best = problem.with_primal(best, at.u, at.au).best
        lipschitz = max(lipschitz, 1e-100)
        following = replace(
            state, best=best, z=z, at_z=at, y=y, theta=theta, weight=weight, lipschitz=lipschitz
        )
        if self.restart and self._overshot(state, following):
            z = self.space.point(y.u)
            return replace(
                following, z=z, at_z=y, theta=z.gradient, weight=0.0, stages=state.stages + 1
            )
        return following

    def _overshot(self, old: GradientState, new: GradientState) -> bool:
        """The tests of O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes"."""
        if self.problem.value(new.y.u, new.y.au) > self.problem.value(old.y.u, old.y.au):
            return True
        if self.space.order != 2:
            return False
        pull, drift = new.at_z.u - old.at_z.u, new.y.u - old.y.u
        lengths = self.space.norm(pull), self.space.norm(drift)
        return (
            self.space.norm(pull * lengths[1] + drift * lengths[0]) ** 2
            < 2 * math.prod(lengths) ** 2
        )
