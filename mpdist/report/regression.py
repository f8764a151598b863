"""The figures of a path and of its cross-validation. Names are in the page's tables, and not in here."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mpdist._arrays import Array
from mpdist._display import largest
from mpdist.report.charts import COLOURS, svg
from mpdist.result import in_words
from mpdist.runs.outcome import Outcome

#: Only so many of the other coefficients are drawn.
_MOST_LINES = 150
#: The axis goes up to so many times the largest coefficient at the best lam.
_BEYOND = 2


def _axis(panel: Any, outcome: Outcome, values: Array, counts: Array) -> None:
    """From the sparsest answer on the left, with the number of nonzeros along the top."""
    name = "δ" if outcome.result.problem in ("BasisPursuit", "Dantzig") else "lam"
    panel.set(xscale="log" if values.min() > 0 else "linear", xlabel=name)
    panel.invert_xaxis()
    if outcome.errors is not None and outcome.values is not None:
        panel.axvline(outcome.values[outcome.best], color="black", linestyle=":", linewidth=1)
    top, some = (
        panel.secondary_xaxis("top"),
        np.unique(np.linspace(0, len(values) - 1, 7).astype(int)),
    )
    top.set_xticks(values[some], [str(count) for count in counts[some]])
    top.set_xticks([], minor=True)
    top.set_xlabel("nonzeros")


def path(outcome: Outcome) -> str:
    """The largest coefficients of the leading result have the colours of its table."""
    assert outcome.results
    assert outcome.values is not None
    order = np.argsort(-outcome.values, kind="stable")
    values, xs = outcome.values[order], [outcome.results[i].x for i in order]
    counts, named = (
        np.array([np.count_nonzero(x) for x in xs]),
        largest(outcome.result.x, len(COLOURS)),
    )
    sizes = np.zeros(len(xs[0]))
    for x in xs:
        sizes = np.maximum(sizes, np.abs(x))
    figure = Figure((10, 4), layout="constrained")
    panels = figure.subplots(1, 1 + (outcome.errors is not None), squeeze=False)[0]
    others, marker = [j for j in largest(sizes, _MOST_LINES) if j not in named], "o" * (len(xs) < 8)
    for j, colour in [*((j, "#cccccc") for j in others), *zip(named, COLOURS, strict=False)]:
        line = [abs(x[j]) if np.iscomplexobj(x) else x[j] for x in xs]
        panels[0].plot(
            values, line, color=colour, linewidth=1.8 if j in named else 0.7, marker=marker
        )
    panels[0].set_ylabel("coefficient")
    if outcome.errors is not None and named:  # Far beyond the best lam, coefficients may explode.
        (low, high), most = panels[0].get_ylim(), _BEYOND * abs(outcome.result.x[named[0]])
        panels[0].set_ylim(max(low, -most), min(high, most))
    if outcome.errors is not None:
        errors = outcome.errors[0][:, order]
        spread = errors.std(axis=0) / max(len(errors) - 1, 1) ** 0.5
        style = {
            "fmt": "o",
            "markersize": 3,
            "color": COLOURS[1],
            "ecolor": "#aaaaaa",
            "capsize": 2,
        }
        panels[1].errorbar(values, errors.mean(axis=0), spread, **style)
        kind = in_words(outcome.result)[1]
        panels[1].set_ylabel(f"mean {kind} on the rows left out")
    for panel in panels:
        _axis(panel, outcome, values, counts)
    return svg(figure)
