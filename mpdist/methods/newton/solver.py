"""The outer iterations of the method of multipliers: its penalties, and when to stop.

Li, Sun and Toh, "A highly efficient semismooth Newton augmented Lagrangian method for solving lasso
problems", for any sum of terms.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpdist._arrays import Vector, norm, without_zeros
from mpdist.errors import StalledError
from mpdist.methods.base import Solver, Task
from mpdist.methods.newton.lagrangian import Iteration, Lagrangian
from mpdist.problems.certificate import Certificate
from mpdist.problems.composite.settling import settled
from mpdist.problems.dense import DenseForm

#: The penalty of the term whose dual variable moved most grows by this factor, and the others by less.
_GROWTH = 5.0
_MOST_GROWTH = 1e12
_MOST_ITERATIONS = 80
#: The first proximal term, as a share of the diagonal that the penalties give the Hessian.
_DAMPING = 1e-3
#: Iterations beyond the first that solves. They cost a step or two each, and settle the zeros.
_EXTRA = 2


@dataclass(frozen=True, slots=True, kw_only=True)
class NewtonState:
    best: Certificate
    #: The iterations of the method of multipliers, and the Newton steps in all of them.
    stages: int
    steps: int
    x: Vector
    duals: tuple[Vector, ...]
    #: The first penalty of each term.
    sigmas: tuple[float, ...]
    #: The factor by which each has grown, and then that by which the damping has fallen.
    growth: tuple[float, ...]


@dataclass
class NewtonSolver(Solver[NewtonState]):
    state_kind = NewtonState
    task: Task
    form: DenseForm

    def start(self) -> NewtonState:
        terms, x = self.form.posed.terms, self.form.first_point(self.task.start)
        return NewtonState(
            best=self.task.first_certificate(),
            stages=0,
            steps=0,
            x=x,
            duals=tuple(np.zeros(len(term.offset)) for term in terms),
            sigmas=self._first_sigmas(x),
            growth=(1.0,) * (len(terms) + 1),
        )

    def resume(self, state: NewtonState) -> None:
        self.form.posed  # noqa: B018 - reads the matrix again

    def step(self, state: NewtonState) -> NewtonState:
        if state.stages >= _MOST_ITERATIONS:
            raise StalledError("rounding stopped Newton's method short of eps (raise eps)")
        state = self._iterated(state)
        for _ in range(_EXTRA if self.task.verdict(state.best) else 0):
            if not self.task.verdict((further := self._iterated(state)).best):
                break
            state = further
        return state

    def _iterated(self, state: NewtonState) -> NewtonState:
        posed = self.form.posed
        sigmas = [s * own for s, own in zip(state.sigmas, state.growth[:-1], strict=True)]
        damping = _DAMPING / state.growth[-1] * self._diagonal(state.sigmas)
        found = Lagrangian(posed, state.x, state.duals, sigmas, damping).minimised()
        self.task.problem.operator.meter.calls += found.steps
        x = settled(posed.terms, found.x, found.duals, [1 / sigma for sigma in sigmas])
        factors = zip(state.growth, _factors(found), strict=True)
        return replace(
            state,
            best=self.form.improved(state.best, x, found.duals, self.task.accuracy),
            stages=state.stages + 1,
            steps=state.steps + found.steps,
            x=found.x,
            duals=tuple(found.duals) if found.converged else state.duals,
            growth=tuple(min(_MOST_GROWTH, old * factor) for old, factor in factors),
        )

    @cached_property
    def _squares(self) -> list[Vector]:
        """Of the norms of each term's columns."""
        return [
            np.ones(len(t.offset)) if t.direct else np.square(t.map.dense()).sum(axis=0)
            for t in self.form.posed.terms
        ]

    def _diagonal(self, sigmas: tuple[float, ...]) -> Vector:
        total = np.zeros(self.form.shape[1])
        for term, sigma, squares in zip(self.form.posed.terms, sigmas, self._squares, strict=True):
            total[term.on] += sigma * squares
        return without_zeros(total)

    def _first_sigmas(self, x: Vector) -> tuple[float, ...]:
        """Each is the size of the objective over the square of the size of its term's argument."""
        (terms, linear), rng = self.form.posed, np.random.default_rng(0)
        gains = [math.sqrt(np.median(own[own > 0])) if own.any() else 1.0 for own in self._squares]
        length = self._length(x, gains)
        sizes, values = [length * gain for gain in gains], [length * norm(linear, 2)]
        for term, size in zip(terms, sizes, strict=True):
            if term.function.is_known:
                z = rng.standard_normal(len(term.offset))
                values.append(abs(term.function.value(z * (size / norm(z, 2)))))
        value = min(filter(None, values), default=1.0)
        functions = (term.function for term in terms)
        return tuple(
            f.weight * f.smoothness if f.smoothness else value / size**2
            for f, size in zip(functions, sizes, strict=True)
        )

    def _length(self, x: Vector, gains: list[float]) -> float:
        """Of the answer, roughly: how far the terms want x to move."""
        wishes, units = [norm(x, 2)], []
        for term, gain in zip(self.form.posed.terms, gains, strict=True):
            f, z = term.function, term.map.apply(x[term.on]) + term.offset
            wishes.append((f.violation(z) if f.is_constraint else norm(z, 2)) / gain)
            units += [] if term.direct else [math.sqrt(len(z)) / gain]
        return max(wishes) or max(units, default=1.0)


def _factors(found: Iteration) -> list[float]:
    """For the penalties. If Newton's method did not converge, they were too large."""
    if not found.converged:
        return [0.5] * len(found.moves)
    top = max(found.moves) or 1.0
    return [1 + (_GROWTH - 1) * math.sqrt(move / top) for move in found.moves]
