"""The models of a run's results: what its folder keeps of them, and making them again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from mpdist.families.registry import family_named
from mpdist.model.covariates import CovariateTerm
from mpdist.model.features import Features
from mpdist.model.model import Fit, FitDetails, Model, fit_of, predicts
from mpdist.result import Result
from mpdist.runs.outcome import Outcome
from mpdist.sources.reading import Reading


def _all(outcome: Outcome) -> list[Result]:
    return [outcome.result, *(outcome.results or ())]


def record(outcome: Outcome) -> dict[str, Any] | None:
    """What the results themselves do not say. All of them share their features."""
    fits = [fit_of(own.model) if own.model else None for own in _all(outcome)]
    if (first := next(filter(None, fits), None)) is None:
        return None
    details = [(FitDetails.of(fit) if fit else FitDetails())._asdict() for fit in fits]
    # A batch whose answers differ in their shapes keeps no names of its own.
    names = {} if outcome.result.column_names else {"names": first.features.names}
    return {**first.features.record(), **names, "fits": details}


def with_model(result: Result, features: Features, details: FitDetails) -> Result:
    """The same result, with its model if it is that of a regression or a classifier."""
    if not predicts(result.problem):
        return result
    term = offset = None
    if result.covariate_coef is not None:
        term = CovariateTerm(result.covariate_coef, result.covariate_names, details.covariate_means)
    if details.offset_mean is not None:
        names = [details.offset_name] if details.offset_name else None
        offset = CovariateTerm(np.ones(1), names, [details.offset_mean], is_offset=True)
    classes = [-1, 1] if result.problem == "L1SVM" else result.classes
    family = family_named(details.loss)
    fit = Fit(result.x, result.intercept or 0.0, features, term, classes, family, offset)
    return replace(result, model=Model(fit))


def with_models(
    outcome: Outcome,
    names: list[str] | None,
    kept: Mapping[str, Any] | None,
    run: Mapping[str, Any],
) -> Outcome:
    """`kept` is their `record`, if the folder has one. `run` is the content of its run.json."""
    results = _all(outcome)
    # Format 1 names the problem only there.
    kind = (run.get("problem") or {}).get("kind")
    named = [own if own.problem else replace(own, problem=kind) for own in results]
    if (count := next((len(own.x) for own in named if predicts(own.problem)), None)) is None:
        return outcome
    if kept is None:
        matrix: dict[str, Any] = next(iter(run.get("matrices") or ()), {})
        reading = Reading.of(matrix.get("reading") or {})._replace(array=matrix.get("array"))
        features = Features(count, names, reading=reading, is_recorded=False)
    else:
        features = Features.from_record(count, kept.get("names", names), kept)
    # Without a record, the run is from before any loss but these two.
    details = [FitDetails("logistic" if own.classes else "squared") for own in results]
    details = [FitDetails(**own) for own in kept["fits"]] if kept else details
    first, *others = (
        replace(result, model=with_model(own, features, more).model)
        for result, own, more in zip(results, named, details, strict=True)
    )
    return outcome._replace(result=first, results=outcome.results and others)
