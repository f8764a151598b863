"""SMP for games whose payoffs have a high rank, where an unbiased sample of few lines is only noise.

The two sides take turns, and each answers the other's anchor: the last point whose products are known.
An anchor trails its point. It takes over the lines that carry most of the difference, and the rest
waits for a later step.
"""

import math
from dataclasses import replace

import numpy as np

from mpdist._arrays import Indices, Vector, dot, norm
from mpdist._samples import Sparse
from mpdist.geometry.base import Point
from mpdist.geometry.sampling import sparsify
from mpdist.methods.mirror_prox.alternating import longest_step, next_step
from mpdist.methods.mirror_prox.stages import Stages, StageState
from mpdist.methods.mirror_prox.step import Points
from mpdist.problems.saddle.form import Blocks, Evaluation

#: A lag can make the iterates circle. So it is halved after each average whose gap stayed above this
#: share of its first, and a run that stalls turns into an exact method.
_STALLED = 0.7
#: Fewer lines are not worth a round trip.
_FEWEST = 10
#: The share of eps that rounding may reach.
_DRIFT = 1e-3


def leading_lines(behind: Vector, allowed: float, uniform: float) -> Indices:
    """Drawn by their squares: as many as the largest would need, to leave squares of `allowed`."""
    squares = behind**2
    left = np.searchsorted(np.cumsum(np.sort(squares)), allowed, side="right")
    return sparsify(squares, max(len(squares) - int(left), _FEWEST), uniform)[0]


class TrailingStages(Stages):
    """For two blocks with Euclidean distances."""

    def step(self, state: StageState) -> StageState:
        state = self._turn(state)
        form, setup, z, gamma = self.form, self._setup(state), state.z, state.pace.gamma

        def field(at: Evaluation) -> Blocks:
            return form.field(at.blocks, at, setup.rho)

        def moved(block: int, by: Blocks, gamma: float) -> Point:
            return form.geometries[block].prox(z[block], by[block], gamma * setup.scales[block])

        # The anchor itself is never rescaled, which would compound the rounding in its products.
        before = form.normalised(state.anchor)
        x = moved(0, first := field(before), gamma)
        half = self._followed(state, state.anchor, 0, x.value)
        after = form.normalised(half)
        y = moved(1, ahead := field(before.toward(after, 2.0)), gamma)
        distance = form.geometries[0].norm(after.blocks[0] - before.blocks[0])
        distance /= math.sqrt(setup.scales[0] * setup.scales[1])
        longest = longest_step(setup, first[1], after, y.value != z[1].value, distance) or 2 * gamma
        if gamma > longest:
            y = moved(1, ahead, next_step(gamma, longest))
        anchor = self._followed(state, half, 1, y.value)
        state = replace(state, z=(x, y), pace=state.pace.at(next_step(gamma, longest)))
        state = self._anchored(state, anchor)
        return self._counted(state, state.anchor, gamma, (state.anchor,))

    def _anchored(self, state: StageState, anchor: Evaluation) -> StageState:
        """A whole pass renews the products if rounding could spoil a bound, or if nothing was read."""
        size = max(norm(own, math.inf) for at in (state.anchor, anchor) for own in at[1:])
        drift = math.hypot(state.pace.drift, 2 * math.ulp(size))
        if anchor is state.anchor or drift > _DRIFT * self.task.eps_for(state.best):
            anchor, drift = self.oracle.exactly(anchor.blocks), 0.0
        return replace(state, anchor=anchor, pace=state.pace._replace(drift=drift))

    def _followed(self, state: StageState, at: Evaluation, block: int, to: Vector) -> Evaluation:
        """The anchor after this block has moved most of the way."""
        sizes = np.ones(1)
        if state.scales:
            sizes = state.scales.rows if block else state.scales.columns
        difference = to - at.blocks[block]
        behind, move = sizes * difference, sizes * (to - state.z[block].value)
        allowed = state.pace.lag * min(dot(behind, behind), dot(move, move))
        uniform = np.random.default_rng([self.task.seed, state.steps, block]).random()
        if not len(lines := leading_lines(behind, allowed, uniform)):
            return at
        stacks = [Sparse(lines[:0], np.zeros((0, 0)))] * 2
        stacks[block] = sample = Sparse(lines, difference[None, lines])
        blocks, products = list(at.blocks), [at.ax, at.aty]
        blocks[block] = sample.moved(blocks[block], to)
        products[block] = products[block] + self.oracle.operator.combine(*stacks)[block][0]
        return Evaluation(tuple(blocks), *products)

    def _audited(self, state: StageState) -> StageState:
        """Every anchor gives bounds."""
        return state

    def _refreshed(self, state: StageState, z: Points) -> StageState:
        if state.gap > _STALLED * state.epoch.first_gap:
            state = replace(state, pace=state.pace._replace(lag=state.pace.lag / 2))
        return super()._refreshed(state, z)
