"""Choosing alpha and l1_ratio by cross-validation, with all folds and targets in shared passes."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier
from sklearn.model_selection import check_cv
from sklearn.utils.metadata_routing import MetadataRouter, MethodMapping, process_routing

from mpdist import _checks
from mpdist._arrays import Array, Vector
from mpdist.errors import InputError, outside
from mpdist.matrix.meter import Permit
from mpdist.matrix.operator import Sharing
from mpdist.problems.formulation import Formulation
from mpdist.problems.problem import drafted
from mpdist.problems.regularised.lasso import Lasso, regression
from mpdist.problems.regularised.validation import Validation
from mpdist.sklearn._penalised import Penalised, checked_weights


class Validated(Penalised):
    """The targets share one alpha: that whose errors have the least mean over all of them."""

    alphas: Any
    eps: float
    cv: Any

    def get_metadata_routing(self) -> Any:
        """Where the further arguments of `fit` go, if scikit-learn's metadata routing is on.

        Returns:
            A `MetadataRouter`, which passes to the splitter what that asks for.

        Examples:
            >>> from sklearn.model_selection import GroupKFold
            >>> from mpdist.sklearn import LassoCV
            >>> LassoCV(cv=GroupKFold()).get_metadata_routing().consumes("fit", ["groups"])
            {'groups'}
        """
        # `check_cv` would use up a generator of splits, which asks for nothing anyway.
        splitter = self.cv if hasattr(self.cv, "split") else check_cv()
        router = MetadataRouter(owner=type(self).__name__).add_self_request(self)
        return router.add(
            splitter=splitter, method_mapping=MethodMapping().add(caller="fit", callee="split")
        )

    def fit(self, X: Any, y: Any, sample_weight: Any = None, **params: Any) -> Self:
        """Choose alpha by cross-validation, and solve for all the data at that alpha.

        Args:
            X: One sample a row, in memory or stored.
            y: The response or the class of each sample. A regressor also takes a column for each of
                several targets, which share the passes.
            sample_weight: A weight of at least 0 for each sample, in the fits and in their errors.
            params: What the splitter asks for, such as `groups`. It needs
                `sklearn.set_config(enable_metadata_routing=True)`.

        Returns:
            The estimator, with `alpha_`, and all that a fit at that alpha has.

        Examples:
            >>> from mpdist.sklearn import LassoCV
            >>> X = np.arange(10.0)[:, None]
            >>> LassoCV(alphas=[5, 0.5]).fit(X, 2 * X[:, 0]).alpha_
            0.5
        """
        routed = self._for_splitter(sample_weight, params)
        matrix, y, targets = self._targets(X, y)
        weights, total = checked_weights(sample_weight, len(y))
        fitted, left_out = self._splits(y, routed)
        if (depth := _checks.number("eps", self.eps, positive=True)) >= 1:
            raise InputError(f"eps must be below 1, not {self.eps!r}")
        if not (ratios := np.ravel(self.l1_ratio).tolist()):
            raise InputError("l1_ratio must list at least one number")
        usable = self._usable(targets, fitted if weights is None else fitted * weights)
        used = usable.any(axis=0)
        folds = self._values(total), fitted[used], left_out[used], depth, usable[:, used]
        each = [
            self._solved(_Folds(self._problems(matrix, targets, weights, 1.0, ratio), *folds))
            for ratio in ratios
        ]
        grids = [np.asarray(own.values) / total for own in each]
        errors = np.full((len(each), len(grids[0]), len(fitted)), np.nan)
        errors[..., used] = [np.asarray(own.errors).mean(axis=0).T for own in each]
        means = [table[own.best, used].mean() for own, table in zip(each, errors, strict=True)]
        chosen = int(np.nan_to_num(means, nan=np.inf).argmin())
        self.alpha_, self.l1_ratio_ = float(grids[chosen][each[chosen].best]), float(ratios[chosen])
        self.alphas_ = _stacked(grids) if isinstance(self.alphas, Integral) else grids[0]
        setattr(self, self._errors_attribute, _stacked(list(errors)))
        return self._keep((each[chosen].results or ())[each[chosen].best :: len(grids[chosen])])

    def _values(self, total: float) -> Vector | int:
        if isinstance(self.alphas, Integral):
            return _checks.integer("alphas", self.alphas, least=1)
        alphas = [_checks.number("each of alphas", a, positive=True) for a in np.ravel(self.alphas)]
        if not alphas:
            raise InputError("alphas must list at least one number")
        return np.asarray(total * np.sort(alphas)[::-1])

    def _for_splitter(self, sample_weight: Any, params: Mapping[str, Any]) -> dict[str, Any]:
        """The arguments of `fit` that go to the splitter, under the names that it has for them."""
        if get_config()["enable_metadata_routing"]:
            routed = process_routing(self, "fit", sample_weight=sample_weight, **params)
            return dict(routed["splitter"]["split"])
        if params:
            raise InputError(
                f"{type(self).__name__}.fit takes {', '.join(params)} only with metadata routing; "
                "turn it on with sklearn.set_config(enable_metadata_routing=True)"
            )
        return {}

    def _splits(self, y: Array, routed: Mapping[str, Any]) -> tuple[Array, Array]:
        """For each fold, how often each sample is trained on, and how often it is tested on."""
        m, splitter = len(y), check_cv(self.cv, y, classifier=is_classifier(self))
        if not (splits := list(splitter.split(np.zeros((m, 1)), y, **routed))):
            raise InputError("cv has no splits")
        fitted, left_out = (
            np.array([np.bincount(np.arange(m)[own], minlength=m) for own in side])
            for side in zip(*splits, strict=True)
        )
        return fitted, left_out

    def _usable(self, targets: Sequence[Array], training: Array) -> Array:
        """Targets × folds: whether the fit exists, given each fold's weights for the samples.

        With labels of one kind the intercept runs off to infinity at every alpha, so such a fit says
        nothing about which is best. A fold with no weight at all is left for `Validation` to refuse.
        """
        if not is_classifier(self) or not training.any(axis=1).all():
            return np.ones((len(targets), len(training)), bool)
        usable = np.array([(training @ own > 0) & (training @ ~own > 0) for own in targets])
        if not usable.any():
            raise InputError(
                "the training samples of every fold have only one class; choose other folds"
            )
        if len(lacking := np.flatnonzero(~usable.all(axis=0))):
            warnings.warn(
                f"a class is missing from the training samples of the folds {lacking.tolist()}; the "
                "fits that need it play no part in choosing alpha",
                stacklevel=outside(),
            )
        return usable


class _Folds(Validation):
    """A cross-validation in which a fold's error is the mean over the problems that are `usable` there.

    Each problem has a path for each fold. Where it is not usable, that path is fitted on all rows, and
    its error is ignored.
    """

    def __init__(
        self,
        problems: Sequence[Lasso],
        values: Vector | int,
        fitted: Array,
        left_out: Array,
        depth: float,
        usable: Array,
    ) -> None:
        super().__init__(problems, values, fitted, left_out, depth)
        self.usable = usable

    def drafts(self, permit: Permit) -> list[Formulation]:
        if self.usable.all():
            return super().drafts(permit)
        shared, weights, drafts = Sharing(self.problems[0].A, permit), self._weights, []
        for problem, usable in zip(self.problems, self.usable, strict=True):
            drafts.append(drafted(problem, shared))
            drafts += [
                regression(problem, shared.operator, weights * (a if fits else 1), weights * b)
                for a, b, fits in zip(self.fitted, self.left_out, usable, strict=True)
            ]
        return drafts

    def errors(self, paths: Sequence[Sequence[float | None]]) -> Array:
        errors, usable = super().errors(paths), self.usable[..., None]
        return np.where(usable, errors, errors.mean(axis=0, where=usable))


def _stacked(each: Sequence[Array]) -> Array:
    """Those of each l1_ratio, as scikit-learn has them."""
    return np.stack(each) if len(each) > 1 else each[0]
