"""The papers' tables by name. Each takes whether to run at the full size."""

from collections.abc import Callable
from functools import partial

from mpdist.experiments import composite_tables, l1_nuclear, randomized_l1
from mpdist.experiments.trials import Experiment

TABLES: dict[str, Callable[[bool], Experiment]] = {
    "randomized-l1-table-1": partial(randomized_l1.small, "inf"),
    "randomized-l1-table-2": partial(randomized_l1.small, "2"),
    "randomized-l1-table-3": randomized_l1.large,
    "survey-table-1.1": l1_nuclear.table,
    **{f"composite-table-{n}": partial(composite_tables.curves, n) for n in (1, 2, 3)},
    "composite-table-4": composite_tables.steps,
}
