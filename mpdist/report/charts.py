"""The report's figures, as inline SVG. No text of a user's goes into them."""

import io
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from mpdist.low_rank import LowRank
from mpdist.report.runs import Run
from mpdist.report.words import bound
from mpdist.result import Progress, Result

COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555"]
_SHADES = {"reading": "#3b6ea5", "computing": "#79b473", "waiting": "#e3a857", "driver": "#bbbbbb"}
#: A longer vector is drawn by its largest entries, and a larger matrix by every k-th line.
_MOST_ENTRIES, _MOST_LINES = 1500, 400


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def svg(figure: Figure) -> str:
    for panel in figure.axes:
        panel.spines[["top", "right"]].set_visible(False)
    with rc_context({"svg.hashsalt": "mpdist", "svg.image_inline": True}):
        figure.savefig(
            buffer := io.StringIO(),
            format="svg",
            metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]),
        )
    return buffer.getvalue()[buffer.getvalue().index("<svg") :]


def _curve(
    panel: Any, run: Run, along: str, value: Callable[[Progress], float | None], **style: Any
) -> None:
    points = [(getattr(record, along), value(record)) for record in run.history]
    if points := [(x, y) for x, y in points if y is not None and math.isfinite(y)]:
        marker = "o" if len(points) < 15 else None
        panel.plot(*zip(*points, strict=True), marker=marker, markersize=4, **style)


def _gap(record: Progress) -> float | None:
    return None if (proven := bound(record)) is None else abs(record.objective - proven) or None


def convergence(runs: Sequence[Run], *, gaps: bool) -> str:
    """With `gaps`, the lower panels show the gap to the bound, and otherwise the residual."""
    rows = [("objective (solid), bound (dashed)", None), ("residual", lambda r: r.residual or None)]
    rows += [("gap", _gap)] * gaps
    if not any(record.residual for run in runs for record in run.history):
        del rows[1]
    figure = Figure((10, 2.7 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), 2, sharex="col", sharey="row", squeeze=False)
    for (column, along), (row, (name, value)) in itertools.product(
        enumerate(("passes", "seconds")), enumerate(rows)
    ):
        panel = panels[row, column]
        for index, run in enumerate(runs):
            _curve(
                panel, run, along, value or (lambda record: record.objective), color=colour(index)
            )
            if value is None:
                _curve(panel, run, along, bound, color=colour(index), linestyle="--")
        ends = [getattr(run.history[-1], along) for run in runs if run.history]
        if ends and min(ends) > 0 and max(ends) > 8 * min(ends):
            panel.set_xscale("log")
        if value and panel.lines:
            panel.set_yscale("log")
        panel.grid(alpha=0.25)
        panels[row, 0].set_ylabel(name)
        panels[-1, column].set_xlabel(along)
    return svg(figure)


def time_spent(runs: Sequence[Run]) -> str:
    figure = Figure((10, 1.1 + 0.4 * len(runs)), layout="constrained")
    panel, left = figure.subplots(), np.zeros(len(runs))
    for name, shade in _SHADES.items():
        seconds = [run.result.timing.get(name, 0.0) if run.result else 0.0 for run in runs]
        panel.barh(range(1, len(runs) + 1), seconds, left=left, color=shade, label=name)
        left = left + seconds
    panel.set_yticks(range(1, len(runs) + 1), [f"run {i + 1}" for i in range(len(runs))])
    panel.invert_yaxis()
    panel.set_xlabel("seconds")
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return svg(figure)


def solution(result: Result, index: int) -> str:
    figure, x = Figure((10, 3), layout="constrained"), result.x
    if isinstance(x, LowRank):
        panel = figure.subplots()
        panel.bar(range(1, x.rank + 1), x.values, color=colour(index))
        panel.set(xlabel="singular values of x")
        panel.locator_params(axis="x", integer=True)
    elif x.ndim == 1:
        panel = figure.subplots()
        shown = np.sort(np.argsort(-np.abs(x))[: min(_MOST_ENTRIES, np.count_nonzero(x))])
        panel.vlines(
            shown, 0, np.abs(x[shown]) if np.iscomplexobj(x) else x[shown], color=colour(index)
        )
        panel.axhline(0, color="grey", linewidth=0.6)
        panel.set(
            xlim=(-0.01 * len(x) - 1, 1.01 * len(x)),
            xlabel=f"entries of x: {np.count_nonzero(x)} of {len(x)} are not 0",
        )
    else:
        pictures, stride = x.reshape(-1, *x.shape[-2:]), -(-max(x.shape) // _MOST_LINES)
        titles = ["low-rank", "sparse", "smooth"] if x.ndim == 3 else ["x"]
        for panel, picture, title in zip(
            figure.subplots(1, len(pictures), squeeze=False)[0], pictures, titles, strict=True
        ):
            figure.colorbar(panel.imshow(picture[::stride, ::stride], cmap="gray"), shrink=0.8)
            panel.set(title=title, xticks=[], yticks=[])
    return svg(figure)
