"""Finding the columns of a sparse answer from a sample of the rows, before any whole pass.

On the sample, least squares takes in the columns whose correlation with its residual is beyond chance,
until none is left. It is only a guess: rows that are not like the others cost passes later.
"""

import math

import numpy as np
import scipy.linalg

from mpdist._arrays import Array, Indices, Vector, norm
from mpdist.matrix.pricing import Scorer
from mpdist.matrix.row_sample import RowSample
from mpdist.matrix.unwrapped import Unwrapped
from mpdist.matrix.views.centred import centred
from mpdist.methods.working_set.column_selection import deviation
from mpdist.methods.working_set.tuning import Growth, Screening


def screen_on_subsample(matrix: Unwrapped, response: Vector, *, intercept: bool) -> Indices:
    """The likely columns, in increasing order. There are none if sampling does not suit the matrix."""
    operator, found = matrix.operator, _Guess(matrix, intercept or matrix.centred)
    if (
        operator is None
        or operator.pass_cost < Screening.LEAST_PASS_COST
        or np.iscomplexobj(response)
    ):
        return found.columns
    last, rows = operator.passes + Screening.BUDGET, Screening.FIRST_ROWS
    while (sample := RowSample.of(operator, rows)) and operator.passes + sample.share <= last:
        before = len(found.columns)
        goes_on = found.extend(sample, response[sample.rows], last + Screening.GRACE)
        if not goes_on or len(found.columns) == before:
            break
        rows = Screening.FACTOR * len(sample.rows)
    return np.union1d(found.columns, found.runners_up) if len(found.columns) else found.columns


def guess_inactive_max(norms: Vector, shape: tuple[int, int]) -> float:
    """A low guess at the highest price outside for a y of norm 1, from the norms of held columns."""
    if not len(norms):
        return 0.0
    return float(np.median(norms)) * math.sqrt(math.log(shape[1]) / shape[0]) / 2


class _Guess:
    def __init__(self, matrix: Unwrapped, centring: bool) -> None:
        self._matrix, self._centring = matrix, centring
        self.columns: Indices = np.zeros(0, np.int64)
        self.runners_up = self.columns

    def _prepared(self, stack: Array) -> Array:
        return centred(stack) if self._centring else stack.astype(float)

    def extend(self, sample: RowSample, response: Vector, last: float) -> bool:
        """Add columns until none stands out, or the passes reach `last`. Returns whether to go on."""
        b, most = (
            self._prepared(response),
            min(Screening.MOST_COLUMNS, int(Growth.MOST_OF_ROWS * len(response))),
        )
        lines = np.zeros((0, len(b)))
        if len(self.columns):
            lines = self._prepared(sample.columns(self.columns))
        while norm(residual := _residual(lines, b), 2) > 1e-9 * norm(b, 2):
            if self._matrix.inner.passes + sample.share > last:
                return False
            best, count, kept = self._ranked(sample, residual, most // 2)
            self.runners_up = best[count : count + Screening.RUNNERS_UP]
            if not count or len(self.columns) + count > most:
                return not count
            # While the residual is large, those just below the level are mostly real too.
            new = np.sort(best[: min(2 * count, most - len(self.columns))])
            read = sample.columns(new) if kept is None else kept[1][np.searchsorted(kept[0], new)]
            order = np.argsort(columns := np.append(self.columns, new))
            self.columns, lines = columns[order], np.vstack([lines, self._prepared(read)])[order]
            if count <= len(self.columns) // 20:
                return True
        return False

    def _ranked(
        self, sample: RowSample, residual: Vector, most: int
    ) -> tuple[Indices, int, tuple[Indices, Array] | None]:
        """From one reading: the best columns in order, how many stand out, and any that were kept."""
        scorer = Scorer.of(residual[None], np.zeros(1), self.columns, one_sided=False)
        scorer = scorer.scaled(self._matrix.factors)
        products, kept = sample.price(residual[None], scorer, most)
        scores = scorer(products, 0)
        among = np.arange(len(scores)) if kept is None else kept[0]
        best = among[np.argpartition(-scores[among], min(most, len(among) - 1))[:most]]
        best = best[np.argsort(-scores[best], kind="stable")]
        level = deviation(scores) * math.sqrt(2 * math.log(len(scores)))
        return best, int((scores[best] > level).sum()), kept


def _residual(lines: Array, b: Vector) -> Vector:
    """Of least squares, with a slight ridge in case the columns depend on each other."""
    if not len(lines):
        return b
    gram = lines @ lines.T
    gram[np.diag_indices_from(gram)] = gram.diagonal() * (1 + 1e-11) + 1e-300
    factor = scipy.linalg.cho_factor(gram, check_finite=False)
    return np.asarray(b - scipy.linalg.cho_solve(factor, lines @ b, check_finite=False) @ lines)
