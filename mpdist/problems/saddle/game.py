"""Matrix games."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpdist._arrays import Vector, dot
from mpdist._samples import Sparse
from mpdist.functions.public.domains import Simplex
from mpdist.matrix.meter import Permit
from mpdist.matrix.opening import real_matrix
from mpdist.problems.accuracy import Accuracy
from mpdist.problems.certificate import Certificate
from mpdist.problems.formulation import Formulation
from mpdist.problems.saddle.bilinear import NIL_OF_PAYOFFS, BilinearForm, BilinearSaddle, OnProducts
from mpdist.problems.saddle.form import Bounds, Evaluation, Opening, Saddle, SaddleForm

#: The pairs of rows from which the rank of a game is estimated.
_PAIRS = 32
#: Weights of a smaller sum make no strategy: dividing by it would magnify their products' rounding.
_LEAST_SUM = 0.01


class MatrixGame(BilinearSaddle):
    """A zero-sum game: min over x, max over y, both in simplices, of yᵀAx.

    The result's `objective` is max(Ax), and its `lower_bound` is min(Aᵀy).

    Args:
        A: What the player of the columns, x, pays the player of the rows, y. An opened matrix, or
            anything that `open_matrix` takes.

    Examples:
        >>> result = mpdist.solve(mpdist.MatrixGame(np.array([[3.0, 0.0], [0.0, 1.0]])), eps=1e-6)
        >>> round(result.objective, 3), result.x.round(3)
        (0.75, array([0.25, 0.75]))
    """

    def __init__(self, A: object) -> None:
        A = real_matrix("A", A)
        super().__init__(A, Simplex(A.shape[1]), Simplex(A.shape[0]))

    def _formulated(self, permit: Permit) -> Formulation:
        if not (operator := self._operator(permit)).has_lines:
            return super()._formulated(permit)
        moments = operator.moments
        return _Game(
            operator=operator, probed=None, low=moments.low, high=moments.high, **self._data()
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class _Game(OnProducts):
    #: The range of each column.
    low: Vector
    high: Vector

    @property
    def _largest(self) -> float:
        return float(max(self.high.max(), -self.low.min()))

    @cached_property
    def scale(self) -> float:
        return float(self.high.max() - self.low.min()) / 2 or self._largest or 1.0

    def eps_for(self, best: Certificate, accuracy: Accuracy) -> float:
        """Only the columns that are played set the floor, however large the others are."""
        played = dot(best.x, np.maximum(self.high, -self.low))
        return accuracy.within(best.objective, max(NIL_OF_PAYOFFS * played, 1e-13 * self.scale))

    def as_saddle(self) -> Saddle:
        return super().as_saddle()._replace(lines_needed=lambda: round(self._rank / 2))

    @cached_property
    def _rank(self) -> float:
        """An estimate of (Σσ²)²/Σσ⁴, from the angles between differences of rows, less their means.

        It is a few for smooth payoffs, and half the side for random ones.
        """
        if (m := self.operator.shape[0]) < 8 * _PAIRS:
            return 0.0
        rng, weights = np.random.default_rng(0), np.kron(np.eye(_PAIRS), [1.0, -1.0])
        rows = np.sort(rng.choice(m, 2 * _PAIRS, replace=False))
        none, pairs = Sparse(rows[:0], np.zeros((0, 0))), rng.permutation(weights.T).T.copy()
        lines = self.operator.combine(none, Sparse(rows, pairs))[1] / self.scale
        lines -= lines.mean(axis=1, keepdims=True)
        if not np.trace(gram := lines @ lines.T) > 0:
            return 0.0
        cosines = gram[np.triu_indices(_PAIRS, 1)] / gram.diagonal().mean()
        return float(1 / (1 / m + np.mean(cosines**2)))

    def _form(self, setup: str, sampled: bool) -> SaddleForm:
        lipschitz = self._largest if setup == "entropy" else 0.0
        return _GameForm(self, self._geometries(setup), lipschitz)


class _GameForm(BilinearForm):
    def open(self, warm: Certificate | None, origin: Certificate) -> Opening:
        """Two lines show about half of the norm of a random square matrix, and less of any other."""
        opening = super().open(warm, origin)
        return opening if self._lipschitz else opening._replace(lipschitz=2 * opening.lipschitz)

    def normalised(self, at: Evaluation) -> Evaluation:
        """Weights are a strategy once they are divided by their sum. So any anchor gives bounds."""
        (x, y), ax, aty = at
        of_x, of_y = (total if (total := float(v.sum())) > _LEAST_SUM else 1.0 for v in (x, y))
        return Evaluation((x / of_x, y / of_y), ax / of_x, aty / of_y)

    def bounds(self, at: Evaluation, rho: float, best: Certificate) -> Bounds:
        return super().bounds(self.normalised(at), rho, best)
