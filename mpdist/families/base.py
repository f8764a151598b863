"""What a regression, its cross-validation, its model and its report may ask of a loss."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from mpdist._arrays import Array, Vector
from mpdist.functions.base import Function


class Family(ABC):
    """A loss of the linear predictor η = Ax + Zz + c + offset, as in a generalised linear model.

    It is given the whole of b and of η, so it need not be a sum over rows.
    """

    #: What `loss=` and `--loss` call it.
    name: ClassVar[str]
    #: What `error` measures in one row, such as "squared error".
    error_name: ClassVar[str]
    #: Whether b holds labels, which may be words.
    takes_labels: ClassVar[bool] = False
    #: Whether it is a sum of squares of η − b. `loss` and `error` then take that difference.
    is_least_squares: ClassVar[bool] = False
    #: What it means in the data if the unpenalised coefficients have no finite optimum.
    unbounded_cause: ClassVar[str] = "the covariates or the free columns fit some rows ever better"

    @abstractmethod
    def checked_response(self, b: Any, rows: int) -> Array:
        """As numbers or as text, which a run folder can hold. What it cannot fit is an `InputError`."""

    def check_rows(self, b: Array, weights: Vector | None, which: str) -> None:
        """Raises if the rows of a weight above 0 cannot be fitted. A message calls them `which`."""
        return

    @abstractmethod
    def loss(self, b: Array, weights: Vector | None) -> Function:
        """With its gradient, curvature, prox mapping and conjugate.

        Its infimum must be 0, so it is half the deviance where the log-likelihood has a constant.
        """

    def error(self, b: Array, shares: Vector) -> Function:
        """The mean error of the rows that a fold leaves out. Their `shares` sum to 1."""
        return self.loss(b, shares)

    def mean(self, link: Array) -> Array:
        """The expected response for each η: the inverse of the link function."""
        return link

    def classes(self, b: Array) -> list[Any] | None:
        """The labels in b, in the order that η refers to."""
        return None

    def strata(self, b: Array) -> Array:
        """A label for each row. Random folds get equal shares of each."""
        return np.zeros(len(b))

    def link_in_words(self, classes: Sequence[Any] | None) -> str | None:
        """What η is, unless it is the response itself."""
        return None
