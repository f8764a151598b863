"""The primal, dual and fast gradient methods for the lasso, with backtracking.

§2.2 of Nesterov and Nemirovski, "On first-order algorithms for ℓ1/nuclear norm minimization". Here f is
quadratic, so the products at a combination of points follow from theirs, and cost no pass.
"""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Literal, NamedTuple

from mpdist import _checks
from mpdist._arrays import Vector, norm
from mpdist.geometry.base import Point
from mpdist.geometry.regularised import Regularised
from mpdist.matrix.linear_map import LinearMap
from mpdist.methods.base import Method, Solver, Task
from mpdist.problems.base import Certificate, Problem
from mpdist.problems.lasso import Lasso

#: L falls by this factor before each step, and at least doubles when a step is retaken.
_HOPE = 0.8


class Known(NamedTuple):
    """A point, its product, and ∇f there."""

    u: Vector
    au: Vector
    gradient: Vector

    def toward(self, other: "Known", weight: float) -> "Known":
        return Known(*(a + weight * (b - a) for a, b in zip(self, other, strict=True)))


@dataclass(frozen=True, slots=True, kw_only=True)
class GradientState:
    best: Certificate
    #: The times that the method has started.
    stages: int
    steps: int
    lipschitz: float
    #: The prox centre.
    z: Point
    at_z: Known
    #: The fast method's solution.
    y: Known
    #: ω′(z₀) − Σ aₜ·∇f(xₜ), and Σ aₜ: the model whose minimiser z is.
    theta: Vector
    weight: float


@dataclass
class _Gradient(Solver[GradientState]):
    state_kind = GradientState
    task: Task[Lasso]
    operator: LinearMap
    space: Regularised
    restart: bool
    #: What the last step found, for the next problem of a sweep to start from.
    reached: Certificate | None = None

    def start(self) -> GradientState:
        problem, warm = self.task.problem, self.task.start
        z = self.space.point(problem._variables.u((warm or problem._origin()).x))
        at = self._known(z.value, self.operator.apply(z.value))
        # The curvature along the gradient of ½‖r‖², seen from the side of r, is at most L.
        size = norm(problem._residual(at.au), 2)
        lipschitz = (self.space.dual_norm(at.gradient) / size) ** 2 if size else 0.0
        return GradientState(
            best=self._improved(self.task.known or problem._origin(), at),
            stages=1,
            steps=0,
            lipschitz=lipschitz or 1.0,
            z=z,
            at_z=at,
            y=at,
            theta=z.gradient,
            weight=0.0,
        )

    def step(self, state: GradientState) -> GradientState:
        state = self._step(state, _HOPE * state.lipschitz)
        self.reached = state.best
        return replace(state, steps=state.steps + 1)

    @abstractmethod
    def _step(self, state: GradientState, lipschitz: float) -> GradientState: ...

    def _known(self, u: Vector, au: Vector) -> Known:
        return Known(u, au, -self.operator.adjoint(self.task.problem._residual(au)))

    def _improved(self, best: Certificate, at: Known) -> Certificate:
        problem = self.task.problem
        best = problem._with_primal(best, at.u, at.au)
        return problem._with_dual(best, problem._residual(at.au), -at.gradient)

    def _curvature(self, state: GradientState, w: Point, aw: Vector) -> float:
        """The least L for which (2.18a) holds between z and w."""
        change = norm(self.task.problem._centred(aw - state.at_z.au), 2)
        if change <= 1e-13 * norm(aw, 2) or not (distance := self.space.distance(state.z, w)):
            return 0.0
        return change**2 / 2 / distance

    def _descent(self, state: GradientState, lipschitz: float) -> tuple[Point, Vector, float]:
        """Algorithm 2.15: the prox step from z, its product, and the L that it took."""
        while True:
            w = self.space.prox(state.z, state.at_z.gradient, 1 / lipschitz)
            if self._curvature(state, w, aw := self.operator.apply(w.value)) <= lipschitz:
                return w, aw, max(lipschitz, 1e-200)
            lipschitz *= 2


class _Primal(_Gradient):
    def _step(self, state: GradientState, lipschitz: float) -> GradientState:
        z, az, lipschitz = self._descent(state, lipschitz)
        at = self._known(z.value, az)
        return replace(
            state, best=self._improved(state.best, at), z=z, at_z=at, lipschitz=lipschitz
        )


class _Dual(_Gradient):
    """Algorithm 2.10, in which a gradient counts with the weight 1/L of its step."""

    def _step(self, state: GradientState, lipschitz: float) -> GradientState:
        y, ay, lipschitz = self._descent(state, lipschitz)
        theta, weight = state.theta - state.at_z.gradient / lipschitz, state.weight + 1 / lipschitz
        z = self.space.mirror(theta, weight)
        at = self._known(z.value, self.operator.apply(z.value))
        best = self._improved(self.task.problem._with_primal(state.best, y.value, ay), at)
        return replace(
            state, best=best, z=z, at_z=at, theta=theta, weight=weight, lipschitz=lipschitz
        )


class _Fast(_Gradient):
    """Algorithm 2.13, with the next minimiser of ψ in the place of x̂, which saves a product."""

    def _step(self, state: GradientState, lipschitz: float) -> GradientState:
        while True:
            a = (1 + math.sqrt(1 + 4 * lipschitz * state.weight)) / (2 * lipschitz)
            weight = state.weight + a
            x = state.y.toward(state.at_z, a / weight)
            z = self.space.mirror(theta := state.theta - a * x.gradient, weight)
            if self._curvature(state, z, az := self.operator.apply(z.value)) <= lipschitz:
                break
            lipschitz *= 2
        at = self._known(z.value, az)
        y, problem = state.y.toward(at, a / weight), self.task.problem
        best = self._improved(self._improved(state.best, y), at)
        lipschitz = max(lipschitz, 1e-100)
        following = replace(
            state, best=best, z=z, at_z=at, y=y, theta=theta, weight=weight, lipschitz=lipschitz
        )
        if self.restart and problem._value(y.u, y.au) > problem._value(state.y.u, state.y.au):
            z = self.space.point(y.u)
            return replace(
                following, z=z, at_z=y, theta=z.gradient, weight=0.0, stages=state.stages + 1
            )
        return following


@dataclass(frozen=True, kw_only=True)
class _GradientMethod(Method):
    _solver: ClassVar[type[_Gradient]]
    geometry: Literal["euclidean", "power"] = "euclidean"

    def __post_init__(self) -> None:
        _checks.choice("geometry", self.geometry, ["euclidean", "power"])

    def _misfit(self, problem: Problem, operator: LinearMap) -> str | None:
        return None if isinstance(problem, Lasso) else "it needs the smooth loss of a Lasso"

    def _bind(self, task: Task[Any], operator: LinearMap) -> _Gradient:
        operator.warn_if_slow(None)
        problem, euclidean = task.problem, self.geometry == "euclidean"
        space = Regularised(problem._variables.atoms, problem.lam, euclidean=euclidean)
        return self._solver(task, operator, space, getattr(self, "adaptive", False))

    def _bind_all(self, tasks: Sequence[Task[Any]], operator: LinearMap) -> Iterator[_Gradient]:
        """Each starts where the one before it ended."""
        start = tasks[0].start
        for task in tasks:
            yield (solver := self._bind(task._replace(start=start), operator))
            start = solver.reached or start


@dataclass(frozen=True, kw_only=True)
class PrimalGradient(_GradientMethod):
    """Proximal gradient steps. `geometry` is as for `FastGradient`."""

    _name = "primal-gradient"
    _solver = _Primal


@dataclass(frozen=True, kw_only=True)
class DualGradient(_GradientMethod):
    """Dual averaging of the gradients. `geometry` is as for `FastGradient`."""

    _name = "dual-gradient"
    _solver = _Dual


@dataclass(frozen=True, kw_only=True)
class FastGradient(_GradientMethod):
    """The accelerated method, whose error falls like 1/t².

    Attributes:
        geometry: `"power"` is the ℓ1/ℓ2 or the nuclear set-up, whichever suits the problem's norm.
        adaptive: Start afresh whenever the objective rises, which is much quicker near the optimum.
    """

    _name = "fast-gradient"
    _solver = _Fast
    adaptive: bool = True
