"""Alternating least squares for completion with the squared loss.

‖X‖_* is the least ½(‖U‖² + ‖V‖²) with X = UVᵀ, so for one factor the other is a ridge regression for
each row. Between sweeps, the residual shows which singular pairs should come and go.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mpdist._arrays import Array, Vector, dot
from mpdist.low_rank import LowRank, pack, unpack
from mpdist.matrix.observed import Observed
from mpdist.methods.composite.cells import OnFactors, factorised
from mpdist.methods.composite.conditional_gradient import widened
from mpdist.problems.certificate import Certificate

#: At the largest rank, so many sweeps that gain less than this share of the objective end a run.
_PATIENCE, _STALLED = 20, 1e-5
#: After so many sweeps a bound is proved, however weak, in case that the run is stopped.
_UNPROVED = 32
#: The longer a run takes, the more it gains by overshooting. After so many sweeps it does so by half.
_RAMP, _MOST_RELAXED = 10, 1.9
#: The weight falls to the problem's own, but stays above this share of the residual's spectral norm.
#: A lower one would fill X with noise of a high rank.
_FALL = 0.5


@dataclass(frozen=True, slots=True, kw_only=True)
class AlsState:
    best: Certificate
    #: The proofs that were hoped to end the run, and the step of the last proof.
    stages: int
    tried: int
    steps: int
    #: The packed factors from which the next sweep starts. Spare ones have the value 0.
    proposal: Array
    #: The objective after the last sweep.
    value: float = math.inf
    #: That of the nuclear norm, in the next sweep.
    weight: float = math.inf
    #: The sweeps in a row that have stalled for want of rank, and the largest rank that they had.
    stuck: int = 0
    room: int = 0


class _Proposal(NamedTuple):
    factors: Array
    #: A lower estimate of the norm of Pᵀy.
    size: float
    weight: float
    #: Whether a pair found no room.
    crowded: bool


class AlsSolver(OnFactors[AlsState]):
    state_kind = AlsState

    @cached_property
    def _by_columns(self) -> tuple[Observed, Vector]:
        """The cells of Xᵀ, and their values."""
        observed = self._cells.observed.transposed()
        return observed, -self._offset[observed.order]

    def close(self) -> None:
        super().close()
        if "_by_columns" in vars(self):
            self._by_columns[0].close()

    def start(self) -> AlsState:
        warm = self._task.start
        packed = np.zeros((0, sum(self._shape) + 1)) if warm is None else factorised(warm)
        state = AlsState(best=self.known(), stages=0, tried=0, steps=-1, proposal=packed)
        return self._reviewed(state, unpack(packed[: self._most], self._shape))

    def step(self, state: AlsState) -> AlsState:
        if state.stuck >= _PATIENCE and self._most <= state.room:
            raise self._too_high()
        X, meter = unpack(state.proposal, self._shape), self._cells.meter
        meter.calls += 1
        if not X.rank:
            return self._reviewed(state, X)
        roots, (columns, values) = np.sqrt(X.values), self._by_columns
        meter.spend(2)
        relaxation = min(_MOST_RELAXED, 1 + state.steps / (state.steps + _RAMP))
        U, V = X.left * roots, X.right * roots
        U += relaxation * (self._cells.observed.fitted(-self._offset, U, V, state.weight) - U)
        # In U's singular basis the regressions of the columns are nearly diagonal.
        rotation = np.linalg.eigh(U.T @ U)[1]
        U, V = U @ rotation, V @ rotation
        V += relaxation * (columns.fitted(values, V, U, state.weight) - V)
        (left, of_left), (right, of_right) = np.linalg.qr(U), np.linalg.qr(V)
        turn, sizes, back = np.linalg.svd(of_left @ of_right.T)
        return self._reviewed(state, LowRank(left @ turn, sizes, right @ back.T))

    def _reviewed(self, state: AlsState, X: LowRank) -> AlsState:
        point = self._cells.point(pack(X))
        best, y = self._with_primal(state.best, point), point.value + self._offset
        proposal, size, weight, crowded = self._proposed(state, X, y)
        steps, stages, tried = state.steps + 1, state.stages, state.tried
        # A proof is costly, and may find a pair that the spare ones have missed. Then the next waits.
        hopeful = best.objective - self._bound(y, size)[0] <= self._task.eps_for(best)
        gain = state.value - (value := self._value(point))
        is_held_back = crowded and weight == self._nuclear and gain < _STALLED * value
        stuck = state.stuck + 1 if is_held_back else 0
        due = tried + stages**2 if hopeful else max(_UNPROVED, 2 * tried)
        if steps >= due or stuck == _PATIENCE:
            best, stages, tried = self._with_proof(best, y), stages + hopeful, steps
        return AlsState(
            best=best,
            stages=stages,
            tried=tried,
            steps=steps,
            proposal=proposal,
            value=value,
            weight=weight,
            stuck=stuck,
            room=self._most,
        )

    def _proposed(self, state: AlsState, X: LowRank, y: Vector) -> _Proposal:
        """The next start.

        The spare pairs take a power step on what X's own leave of the residual. Then each value takes
        a Newton step of its own, which is how pairs come and go.
        """
        cells, (m, n), rank = self._cells, self._shape, X.rank
        rng = np.random.default_rng([self._task.seed, state.steps + 1])
        spare = state.proposal[state.proposal[:, -1] == 0, m:-1].T
        spare = widened(np.hstack([X.right, spare]), rank, min(m, n), rng)[:, rank:]
        basis = np.hstack([X.right, _beside(X.right, spare)])
        images = -cells.times(y, basis)
        size = math.sqrt(np.linalg.eigvalsh(images.T @ images)[-1])
        left, right, pulls = X.left, X.right, (X.left * images[:, :rank]).sum(axis=0)
        if spare.size:
            found = _beside(X.left, images[:, rank:])
            back = -cells.transposed_times(y, found)
            others, more, turn = np.linalg.svd(back - right @ (right.T @ back), full_matrices=False)
            left, right = np.hstack([left, found @ turn.T]), np.hstack([right, others])
            pulls, size = np.concatenate([pulls, more]), max(size, more[0])
        curvatures = (left**2 * cells.times(np.ones(len(y)), right**2)).sum(axis=0)
        # With no room for more pairs, the residual may never fall.
        level = min(size, state.weight) if rank >= self._most else size
        weight = max(self._nuclear, min(state.weight, _FALL * level))
        old, slopes = np.pad(X.values, (0, len(pulls) - rank)), weight - pulls
        values = np.maximum(old - slopes / np.maximum(curvatures, 1e-300), 0)
        surplus = np.flatnonzero(values)[self._most :]
        values[surplus] = 0
        # Pairs that share their few cells overshoot together.
        cells.meter.spend(1)
        change = cells.observed.entries(left * (values - old), right)
        if (bend := dot(change, change)) > 2 * (fall := max(0.0, dot(slopes, old - values))):
            values = old + fall / bend * (values - old)
            values[np.flatnonzero(values)[self._most :]] = 0
        return _Proposal(pack(LowRank(left, values, right)), size, weight, len(surplus) > 0)


def _beside(basis: Array, vectors: Array) -> Array:
    """As many orthonormal columns, for their part that is orthogonal to the basis."""
    return np.asarray(np.linalg.qr(np.hstack([basis, vectors]))[0][:, basis.shape[1] :])
