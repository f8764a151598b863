"""Running an experiment's trials: side by side on the workers, and each only once."""

import itertools
import json
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import xxhash

from mpdist.execution import threads
from mpdist.execution.dask.membership import POLL, Membership
from mpdist.execution.dask.tasks import fresh_key, prepare_worker
from mpdist.experiments.output import Output, Row
from mpdist.result import Result, Status
from mpdist.storage.errors import MissingError
from mpdist.storage.location import Location


class Trial(NamedTuple):
    function: Callable[..., list[Row]]
    arguments: dict[str, Any]
    #: Whether it needs the cluster for its own passes, and so gets the client as an argument.
    spread: bool = False

    def __str__(self) -> str:
        return " ".join(f"{name}={value}" for name, value in self.arguments.items())

    def file(self, output: Output) -> Location:
        key = json.dumps([self.function.__name__, self.arguments], sort_keys=True)
        return output.folder / f"trials/{xxhash.xxh3_64_hexdigest(key.encode())}.json"


class Plot(NamedTuple):
    """One panel for each entry of `panels`, which lists the columns that it draws against `x`."""

    x: str
    panels: Sequence[Sequence[str]]
    #: Rows with equal values in these columns make one curve.
    series: Sequence[str] = ()


class Experiment(NamedTuple):
    trials: Sequence[Trial]
    plot: Plot
    note: str
    #: From the rows of all trials to those of the table.
    summary: Callable[[list[Row]], list[Row]] = list


def whole(result: Result) -> Result:
    """An interrupted trial must not be recorded as done."""
    if result.status == Status.INTERRUPTED and "callback" not in result.message:
        raise KeyboardInterrupt(result.message)
    return result


def _on_one_thread(trial: Trial) -> list[Row]:
    prepare_worker()
    with threads.capped(1):
        return trial.function(**trial.arguments)


def _finished(trials: Sequence[Trial], client: Any) -> Iterator[tuple[Trial, list[Row]]]:
    if client and (apart := [trial for trial in trials if not trial.spread]):
        yield from _on_workers(apart, client)
    for trial in trials:
        if trial.spread or not client:
            yield (
                trial,
                trial.function(**trial.arguments, **{"client": client} if trial.spread else {}),
            )


def _on_workers(trials: Sequence[Trial], client: Any) -> Iterator[tuple[Trial, list[Row]]]:
    membership = Membership(client)
    tasks = [
        client.submit(partial(_on_one_thread, trial), key=fresh_key("trial")) for trial in trials
    ]
    pending = {
        membership.spawn(task.result): trial for task, trial in zip(tasks, trials, strict=True)
    }
    try:
        while pending:
            membership.wait_for(1)
            for future in wait(pending, POLL, FIRST_COMPLETED).done:
                yield pending.pop(future), future.result()
    finally:
        for future in pending:
            future.cancel()


def run(experiment: Experiment, output: Output, client: Any, report: Callable[[str], None]) -> str:
    """Returns the table."""
    found: dict[str, list[Row]] = {}
    for trial in experiment.trials:
        with suppress(MissingError, ValueError, KeyError, TypeError):
            found[str(trial.file(output))] = json.loads(trial.file(output).read())["rows"]
    missing = [trial for trial in experiment.trials if str(trial.file(output)) not in found]
    report(f"{len(found)} of {len(experiment.trials)} trials are done already")
    for trial, rows in _finished(missing, client):
        trial.file(output).write(json.dumps({"trial": trial.arguments, "rows": rows}).encode())
        found[str(trial.file(output))] = rows
        report(f"{len(found)} of {len(experiment.trials)}: {trial}")
    table = experiment.summary(
        [row for trial in experiment.trials for row in found[str(trial.file(output))]]
    )
    _draw(table, experiment.plot, output)
    return output.tables(table, experiment.note)


def _draw(rows: Sequence[Row], plot: Plot, output: Output) -> None:
    figure, panels = output.figure(len(plot.panels))
    curves: dict[str, list[Any]] = {}
    for row in rows:
        curves.setdefault(", ".join(f"{name} {row[name]}" for name in plot.series), []).append(row)
    for panel, columns in zip(panels, plot.panels, strict=True):
        for number, ((name, own), column) in enumerate(itertools.product(curves.items(), columns)):
            if points := [(row[plot.x], row[column]) for row in own if (row.get(column) or 0) > 0]:
                # A published curve has the colour of ours, which comes just before it.
                published = column.startswith("paper")
                shade = f"C{number // (1 + any(c.startswith('paper') for c in columns))}"
                label = ": ".join(filter(None, [name, column])).replace("$", r"\$")
                panel.plot(
                    *zip(*points, strict=True),
                    "x--" if published else "o-",
                    color=shade,
                    label=label,
                )
        if panel.lines:
            panel.set(yscale="log", xlabel=plot.x)
            panel.legend(fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)
        if isinstance(rows[0][plot.x], str):
            panel.tick_params("x", labelrotation=40)
        else:
            panel.set_xscale("log", base=2)
    output.plot(figure)
