"""One self-contained page."""

import itertools
from collections.abc import Iterable, Sequence
from html import escape

import numpy as np

from mpdist._display import label, largest
from mpdist.errors import InputError
from mpdist.report import charts, regression, words
from mpdist.report.runs import Run
from mpdist.result import Result
from mpdist.runs.tables import has_coefficients
from mpdist.storage.location import Location

_HEAD = """<!doctype html>
<html lang="en"><head><meta name="generator" content="mpdist"><meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
  content="default-src 'none'; style-src 'unsafe-inline'; img-src data:">
<title>mpdist report</title>
<style>
body { font: 15px/1.5 system-ui, sans-serif; max-width: 62em; margin: 2em auto; padding: 0 1em; }
h2 { margin-top: 1.8em; border-bottom: 1px solid #ddd; }
h3, td.text { overflow-wrap: anywhere; }
svg { width: 100%; height: auto; }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums; }
th, td { padding: .3em .6em; text-align: right; border-bottom: 1px solid #eee; }
th:first-child, td.text { text-align: left; }
.key { display: inline-block; width: .8em; height: .8em; margin-right: .4em; border-radius: 50%; }
table + table { margin-top: 1.2em; }
td.bars { width: 40%; }
td.bars div { height: .8em; }
.note { color: #666; }
</style></head><body>
<h1>mpdist report</h1>
"""
_MOST_STAGES, _MOST_COEFFICIENTS = 40, 20


def _text(value: object) -> str:
    return "" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)


def _table(names: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """The first cell of each row is markup already."""
    lines = (
        f"<td class=text>{first}</td>" + "".join(f"<td>{escape(_text(v))}</td>" for v in rest)
        for first, *rest in rows
    )
    head = "".join(f"<th>{name}</th>" for name in names)
    return f"<table><tr>{head}</tr>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def _name(index: int, run: Run) -> str:
    key = f'<span class=key style="background:{charts.colour(index)}"></span>'
    return f"{key}{index + 1}. {escape(run.label)}"


def _overview(runs: Sequence[Run]) -> str:
    rows = []
    for index, run in enumerate(runs):
        last = run.result or (run.history[-1] if run.history else None)
        figures = (
            (last.method, last.objective, words.bound(last), last.residual) if last else [None] * 4
        )
        work = (round(last.passes, 2), round(last.seconds, 2)) if last else [None] * 2
        rows.append((_name(index, run), run.state, *figures, *work))
    return _table(
        ["run", "status", "method", "objective", "bound", "residual", "passes", "seconds"], rows
    )


def _is_batch(run: Run) -> bool:
    """Its history is that of one fit, which others have mostly solved on their way."""
    return run.outcome is not None and run.outcome.results is not None


def _stages(run: Run) -> str:
    ends = [
        list(group)[-1] for _, group in itertools.groupby(run.history, lambda record: record.stages)
    ]
    shown = ends[:: -(-len(ends) // _MOST_STAGES) or 1]
    rows = [
        (
            end.stages,
            end.calls,
            round(end.passes, 2),
            round(end.seconds, 2),
            end.objective,
            words.bound(end),
            end.residual,
        )
        for end in (shown if shown[-1:] == ends[-1:] else [*shown, ends[-1]])
    ]
    return _table(
        ["at the end of stage", "calls", "passes", "seconds", "objective", "bound", "residual"],
        rows,
    )


def _largest(result: Result, *, coloured: bool) -> str:
    """By name, each with a bar. The first have the colours of their lines on the path."""
    if not has_coefficients(result):
        return ""
    if not (shown := largest(result.x, _MOST_COEFFICIENTS)):
        return "<p>x = 0: no column is used.</p>"
    rows, top = [], abs(result.x[shown[0]])
    for rank, j in enumerate(shown):
        shade = charts.COLOURS[rank] if coloured and rank < len(charts.COLOURS) else "#bbbbbb"
        half = 50 * abs(value := result.x[j].item()) / top
        style = (
            f"background:{shade};width:{half:.1f}%;margin-left:{50 - half * (value.real < 0):.1f}%"
        )
        rows.append(
            f"<tr><td class=text>{escape(label(result.column_names, j))}</td><td>{j}</td>"
            f'<td>{value:.6g}</td><td class=bars><div style="{style}"></div></td></tr>'
        )
    title = f"the largest of {np.count_nonzero(result.x)} coefficients"
    head = f"<th>{title}</th><th>column</th><th>value</th>"
    return f"<table><tr>{head}<th></th></tr>{''.join(rows)}</table>"


def _answer(index: int, run: Run) -> str:
    if (outcome := run.outcome) is None or not has_coefficients(result := outcome.result):
        return ""
    parts = [f"<h3>{_name(index, run)}</h3><p>{escape(words.choice(outcome))}</p>"]
    if outcome.values is not None:
        parts.append(regression.path(outcome))
    parts.append(_largest(result, coloured=outcome.values is not None))
    free = [] if result.intercept is None else [("the intercept", result.intercept)]
    for j, value in enumerate(
        () if result.covariate_coef is None else result.covariate_coef.tolist()
    ):
        free.append(
            (escape(result.covariate_names[j] if result.covariate_names else f"z[{j}]"), value)
        )
    return "".join(parts) + (_table(["not penalised", "value"], free) if free else "")


def _details(index: int, run: Run) -> str:
    numbers = ", ".join(f"{name} = {_text(value)}" for name, value in run.numbers.items())
    facts = [
        (run.kind or "an unknown problem") + (f" with {numbers}" if numbers else ""),
        *run.matrices,
    ]
    facts += [f"{run.result.method}, because {run.result.reason}"] if run.result else []
    picture = charts.solution(run.result, index) if run.result else ""
    note = f"<p class=note>{escape(' · '.join(facts))}</p>"
    return f"<h3>{_name(index, run)}</h3>{note}{picture}{'' if _is_batch(run) else _stages(run)}"


def render(runs: Sequence[Run]) -> str:
    gaps = any(run.kind not in (None, *words.CONSTRAINED) for run in runs)
    single = not all(map(_is_batch, runs))
    answers = list(filter(None, itertools.starmap(_answer, enumerate(runs))))
    sections = [
        _overview(runs),
        *(["<h2>The answer</h2>", *answers] if answers else []),
        "<h2>What is proved</h2>",
        *(
            f"<p><b>{_name(i, run)}</b><br>{escape(words.certificate(run))}</p>"
            for i, run in enumerate(runs)
        ),
        *(["<h2>Progress</h2>", charts.convergence(runs, gaps=gaps)] if single else []),
        "<h2>Where the time went</h2>",
        "<p class=note>Reading, computing and waiting divide the work on the matrix as the mean thread "
        "saw it. Waiting is for the scheduler, the network and the slowest thread. The rest is the "
        "driver's own arithmetic.</p>",
        charts.time_spent(runs),
        "<h2>Solutions and stages</h2>",
        *itertools.starmap(_details, enumerate(runs)),
    ]
    return _HEAD + "\n".join(sections) + "\n</body></html>\n"


def write(runs: Sequence[Run], file: Location) -> None:
    """Replaces an earlier report, and nothing else."""
    if (info := file.info()) and (
        info["type"] != "file" or b'content="mpdist"' not in file.read()[:200]
    ):
        raise InputError(f"{file} exists and is not a report; choose another --out")
    file.write(render(runs).encode(errors="backslashreplace"))
