"""`Model`: the one place where predictions are made."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, Literal, NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist.errors import InputError
from mpdist.families.base import Family
from mpdist.families.registry import family_named
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.row_data import matched_table
from mpdist.model import column_matching
from mpdist.model.covariates import CovariateTerm, covariate_part
from mpdist.model.features import Features
from mpdist.model.new_data import NewData
from mpdist.model.products import product
from mpdist.sources.formats.row_column import require_complete, require_numbers
from mpdist.sources.names import listing
from mpdist.sources.packed.source import MissingCallsWarning
from mpdist.sources.registry import are_paths

KINDS, ABSENT = ("mean", "link", "class"), ("error", "mean", "zero")
#: The problems whose x predicts something for a row.
_PREDICTING = "Lasso", "BasisPursuit", "Dantzig", "PenalizedRecovery", "L1SVM"


class Fit(NamedTuple):
    """All that a `Model` knows."""

    #: A number for each column of the matrix, or a row of them for several responses.
    x: Array
    intercept: float | Vector
    features: Features
    covariates: CovariateTerm | None = None
    #: Of a classifier: the label for a negative η, and that for a positive one.
    classes: Sequence[Any] | None = None
    #: That of least squares stands for any fit whose η is its prediction.
    family: Family = family_named("squared")
    #: The offset that the fit had, as a covariate whose coefficient is 1.
    offset: CovariateTerm | None = None


class FitDetails(NamedTuple):
    """What a model needs of its problem, beyond its features and what its `Result` says."""

    loss: str = "squared"
    covariate_means: Sequence[float] | None = None
    offset_name: str | None = None
    #: None if the fit had no offset.
    offset_mean: float | None = None

    @staticmethod
    def of(fit: Fit) -> "FitDetails":
        found = FitDetails(fit.family.name, fit.covariates.means if fit.covariates else None)
        if (offset := fit.offset) and offset.means:
            name = offset.names[0] if offset.names else None
            return found._replace(offset_name=name, offset_mean=offset.means[0])
        return found


class Model:
    """The coefficients of a regression or a classifier, and all it takes to apply them to new rows.

    It is `Result.model`, or comes from `load_model`. It remembers the names of the columns, the
    alleles of genotypes, and how the fit's file was read. Its `x`, `intercept`, `covariate_coef`,
    `column_names`, `covariate_names` and `classes` are as in `Result`.

    Examples:
        >>> model = mpdist.solve(mpdist.Lasso(np.eye(2), [3.0, 0.0], lam=1.0)).model
        >>> model.x, model.intercept
        (array([2., 0.]), 0.0)
    """

    def __init__(self, fit: Fit) -> None:
        self._fit, term = fit, fit.covariates
        self.x, self.intercept, self.classes = fit.x, fit.intercept, fit.classes
        self.column_names = fit.features.names
        self.covariate_coef = term.coef if term else None
        self.covariate_names = term.names if term else None

    def predict(
        self,
        A: object,
        *,
        covariates: object = None,
        offset: ArrayLike | None = None,
        kind: Literal["mean", "link", "class"] = "mean",
        absent: Literal["error", "mean", "zero"] = "error",
    ) -> Array:
        """Predict for each row of A. What a row gets does not depend on the other rows.

        Columns are matched by name, in any order, and only those that the fit uses are read. If A or
        the fit has no names, they are matched by position. A variant whose alleles are swapped is
        recoded, and a missing call stands for the variant's mean in the fit.

        Args:
            A: The new rows: an opened matrix, or anything that `open_matrix` takes. A file is read as
                the fit's was, and its other columns may hold anything.
            covariates: A table with the fit's covariates: an array, a data frame, a path, or a list of
                paths. Its rows are matched to A's by name. It is not needed for those that are columns
                of A, or of its `obs` or `.fam`.
            offset: What to add to η = Ax + Zz + intercept: a number for each row, or one for all. A fit
                that had an offset needs it, unless A has a column of the same name.
            kind: `"link"` gives η. `"mean"` gives the expected response: for the logistic loss the
                probability of the second of `classes`, for the Poisson loss exp(η), and otherwise η.
                `"class"` gives the likelier label.
            absent: What to do if A lacks a column or a covariate that the fit uses: raise an
                `"error"`, take its `"mean"` in the fit, or take it as `"zero"`.

        Returns:
            A prediction for each row, in A's order. Among genotypes, a sample that lacks a covariate
            gets NaN, or None for a class, with a warning.

        Examples:
            >>> model = mpdist.solve(mpdist.Lasso(np.eye(2), [3.0, 0.0], lam=1.0)).model
            >>> model.predict([[1.0, 5.0], [10.0, 5.0]])
            array([ 2., 20.])
        """
        check_kind(self._fit, kind)
        tables = [] if covariates is None else covariates if are_paths(covariates) else [covariates]
        data = NewData(A, covariates=cast(Sequence[Any], tables), offset=offset)
        _, link = linear_predictor(self._fit, data, absent)
        return predictions_from_link(self._fit, link, kind)

    def _in_words(self) -> tuple[str | None, str]:
        """For a `Result` to print: what η is, and what cross-validation measures."""
        family = self._fit.family
        return family.link_in_words(self.classes), family.error_name

    def __repr__(self) -> str:
        used, count = np.count_nonzero(self.x), self._fit.features.count
        more = f", and {len(term.coef)} covariates" if (term := self._fit.covariates) else ""
        return f"<mpdist.Model of {used} of {count} columns{more}>"


def fit_of(model: Model) -> Fit:
    return model._fit  # noqa: SLF001 - the one way in, which keeps it off the public class


def predicts(problem: str | None) -> bool:
    """For the name of a problem's class."""
    return problem in _PREDICTING


def check_kind(fit: Fit, kind: str) -> None:
    if _checks.choice("kind", kind, KINDS) == "class" and fit.classes is None:
        raise InputError("the fit is a regression, and has no classes to predict; leave out kind")


def linear_predictor(fit: Fit, data: NewData, absent: str) -> tuple[Matrix, Array]:
    """The new matrix, and its η."""
    _checks.choice("absent", absent, ABSENT)
    if data.covariates and fit.covariates is None:
        raise InputError(
            "the fit has no covariates; leave out --covariates (covariates= in Python)"
        )
    x, features = fit.x.reshape(len(fit.x), -1), fit.features
    used = np.flatnonzero(x.any(axis=1))
    offset = _offset_term(fit, data)
    inside = [name for term in (fit.covariates, offset) if term for name in term.names or ()]
    with (
        warnings.catch_warnings(action="ignore", category=MissingCallsWarning),
        data.opened(features, used, inside) as matrix,
    ):
        link = _matrix_part(features, used, x[used].T, matrix, absent, data.name).T + fit.intercept
        if fit.covariates:
            link = link + covariate_part(fit.covariates, data, matrix, absent)[:, None]
        if offset:
            link = (
                link + covariate_part(offset, replace(data, covariates=()), matrix, absent)[:, None]
            )
        elif data.offset is not None:
            link = link + _offset(fit, data, matrix)[:, None]
    return matrix, link.reshape(-1, *fit.x.shape[1:])


def _matrix_part(
    features: Features, used: Array, coefficients: Array, matrix: Matrix, absent: str, what: str
) -> Array:
    """A·x, for each row of `coefficients`, which has a coefficient for each `used` column."""
    places, swapped = column_matching.match(features, used, matrix, what)
    means = np.array([features.means.get(j, np.nan) for j in used.tolist()])
    # A column that counts the other allele holds 2 − v in the place of v.
    constant = 2 * coefficients[:, swapped].sum(axis=1)
    if (lacking := places == column_matching.ABSENT).any():
        names = listing([features.name(j) for j in used[lacking].tolist()])
        problem = f"{what} lacks {lacking.sum()} of the columns that the fit uses: {names}"
        constant += column_matching.absent_part(
            coefficients[:, lacking], means[lacking], absent, problem
        )
    fills = np.where(swapped, 2 - means, means)
    here, coefficients = places >= 0, np.where(swapped, -coefficients, coefficients)
    images = product(
        matrix, places[here], coefficients[:, here], fills[here], features.are_genotypes, what
    )
    return np.asarray(images + constant[:, None])


def _offset_term(fit: Fit, data: NewData) -> CovariateTerm | None:
    """The offset, if it is to be found by its name among the columns of the new data."""
    if data.offset_name is not None:
        return CovariateTerm(np.ones(1), [data.offset_name], None, is_offset=True)
    return fit.offset if data.offset is None else None


def _offset(fit: Fit, data: NewData, matrix: Matrix) -> Vector:
    """One that is given as a number, a vector, or a table with a column of the fit's name for it."""
    if isinstance(data.offset, Real):
        return np.full(matrix.shape[0], _checks.real("offset", data.offset))
    names = fit.offset.names or [] if fit.offset else []
    table = matched_table(matrix, data.offset, "offset", data.storage, names, extra=True)
    columns = table.named(names) if {*names} & {*table.header} else [table.only("keep one")]
    require_complete(columns := require_numbers(columns, "give numbers"))
    data.report(table)
    return _checks.real_vector("offset", columns[0].values, None, "")


def predictions_from_link(fit: Fit, link: Array, kind: str) -> Array:
    """The predictions that go with this η."""
    if kind != "class":
        return fit.family.mean(link) if kind == "mean" else link
    labels = np.array(fit.classes)[(link > 0).astype(int)]
    if (unknown := np.isnan(link)).any():
        labels = labels.astype(object)
        labels[unknown] = None
    return np.asarray(labels)
