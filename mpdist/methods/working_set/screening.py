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

#: The first sample has so many rows, and each further one so many times as many.
_FIRST_ROWS, _GROWTH = 1000, 4
#: Samples stop at this share of a pass, and the first must leave room for so many readings.
_BUDGET, _FEWEST_READINGS = 0.42, 3
#: They may take this share more, while each leaves no more than this share of the residual.
_GRACE, _FAST = 0.35, 0.8
#: A pass of less time, in entries of a dense matrix in memory, is quicker than what would save it.
_WORTH = 1e8
#: An answer with more columns than this, or than this share of the sample's rows, is not sparse.
_MOST_COLUMNS, _MOST_OF_ROWS = 512, 0.25
#: So many of the best that do not stand out are taken too, as the weakest columns are among them.
_RUNNERS_UP = 48
#: The guess is used if it leaves no more of the response than this, or the second if columns are costly.
_PROMISING, _CONVINCING = 0.8, 0.3
#: A sample of a smaller share of the rows may show nothing although the next one would.
_TELLING = 0.01


def screen_on_subsample(matrix: Unwrapped, response: Vector, *, intercept: bool) -> Indices:
    """The likely columns, in increasing order. There are none if sampling does not suit the matrix."""
    operator, found = matrix.operator, _Guess(matrix, intercept or matrix.centred)
    if operator is None or operator.pass_cost < _WORTH or np.iscomplexobj(response):
        return found.columns
    last, rows, readings = operator.passes + _BUDGET, _FIRST_ROWS, _FEWEST_READINGS
    while (
        sample := RowSample.of(operator, rows)
    ) and operator.passes + readings * sample.share <= last:
        before = len(found.columns)
        if not found.extend(sample, response[sample.rows], last):
            break
        if len(found.columns) == before and (before or sample.share > _TELLING):
            break
        rows, readings = _GROWTH * len(sample.rows), 1
    if not len(found.columns) or found.left > (
        _CONVINCING if matrix.has_costly_columns else _PROMISING
    ):
        return found.columns[:0]
    return np.union1d(found.columns, found.runners_up)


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
        #: The share of the response's norm that the last residual had.
        self.left = 1.0

    def _prepared(self, stack: Array) -> Array:
        return centred(stack) if self._centring else stack.astype(float)

    def extend(self, sample: RowSample, response: Vector, last: float) -> bool:
        """Until no column stands out, or the passes come to `last`. Returns whether to go on."""
        b, most = self._prepared(response), min(_MOST_COLUMNS, int(_MOST_OF_ROWS * len(response)))
        lines = np.zeros((0, len(b)))
        if len(self.columns):
            lines = self._prepared(sample.columns(self.columns))
        while (size := norm(residual := _residual(lines, b), 2)) > 1e-9 * norm(b, 2):
            before, self.left = self.left, size / norm(b, 2)
            # While the residual falls fast, a reading is likely to save a whole pass.
            grace = _GRACE * (self.left < _FAST * before)
            if self._matrix.inner.passes + sample.share > last + grace:
                return False
            best, count, kept = self._ranked(sample, residual, most // 2)
            self.runners_up = best[count : count + _RUNNERS_UP]
            if not count or len(self.columns) + count > most:
                return not count
            # While the residual is large, those just below the level are mostly real too.
            new = np.sort(best[: min(2 * count, most - len(self.columns))])
            read = sample.columns(new) if kept is None else kept[1][np.searchsorted(kept[0], new)]
            order = np.argsort(columns := np.append(self.columns, new))
            self.columns, lines = columns[order], np.vstack([lines, self._prepared(read)])[order]
            if count <= len(self.columns) // 20:
                return True
        self.left = 0.0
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
