"""The models of a run's results: what its folder keeps of them, and making them again."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from mpdist.model.features import Features
from mpdist.model.model import FitDetails, fit_of, predicts, with_model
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
