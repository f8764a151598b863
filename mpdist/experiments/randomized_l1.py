"""Tables 1 to 3 of Juditsky, Kılınç Karzan and Nemirovski, "Randomized first order algorithms with
applications to ℓ1-minimization"."""

import statistics
from collections.abc import Sequence
from functools import partial
from typing import Any

from mpdist.driver import launch
from mpdist.experiments import instances
from mpdist.experiments.output import Row
from mpdist.experiments.trials import Experiment, Plot, Trial, whole
from mpdist.matrix.matrix import on_workers
from mpdist.matrix.opening import open_matrix
from mpdist.methods.registry import METHODS
from mpdist.problems.constrained.basis_pursuit import BasisPursuit
from mpdist.runs.options import Options
from mpdist.sources.generators.specs import parse_shape

#: For each fit and shape, the mean calls and seconds of the paper's DMP (B25P or L75P), and of its SMP.
MEANS = {
    "inf": {
        "500x4000": (1453.4, 104.1, 10511.0, 57.2),
        "1000x2000": (1530.6, 97.9, 10568.8, 42.9),
        "1000x8000": (1545.6, 248.9, 12406.6, 113.2),
        "2000x8000": (1426.4, 207.8, 12922.8, 74.5),
        "2000x16000": (1575.2, 533.7, 13174.8, 184.9),
        "4000x8000": (1554.6, 576.2, 19750.2, 228.4),
        "4000x32000": (1604.8, 1736.3, 11973.2, 515.8),
        "8000x16000": (1615.8, 1752.7, 12474.6, 375.0),
    },
    "2": {
        "500x4000": (287.8, 16.1, 4771.6, 24.6),
        "1000x2000": (282.4, 14.1, 3910.8, 13.6),
        "1000x8000": (318.8, 40.9, 5148.8, 50.7),
        "2000x8000": (318.8, 25.9, 5853.6, 47.2),
        "2000x16000": (346.0, 110.6, 5055.6, 90.0),
        "4000x8000": (346.4, 86.3, 6504.6, 101.7),
        "4000x32000": (355.4, 311.6, 5613.4, 287.2),
        "8000x16000": (329.8, 360.2, 5815.0, 177.6),
    },
}
#: Calls, seconds, residual and relative ℓ1 error at 32000×64000.
_LARGE = {
    ("inf", "dmp"): (67, 7363, 0.15975, 1.361),
    ("inf", "smp"): (22141, 5352, 0.00744, 0.048),
    ("2", "dmp"): (67, 7536, 0.02480, 0.976),
    ("2", "smp"): (7749, 2350, 0.00715, 0.264),
}
_NOTE = (
    "Ours are the default DMP and SMP. The paper's are its B25P or L75P DMP and its C00E SMP, timed in "
    "MATLAB on one core of a Xeon E5345."
)


def recovery(
    shape: str,
    p: str,
    method: dict[str, Any],
    seed: int,
    *,
    eps: float = instances.EPS,
    max_seconds: float | None = None,
    workers: int | None = None,
    client: Any = None,
) -> list[Row]:
    """One instance of §5 by one method, which is given as its name and its options."""
    instance, options = instances.planted(parse_shape(shape), p, seed), dict(method)
    name = options.pop("name")
    with on_workers(open_matrix(instance.spec, client=client), workers) as matrix:
        problem = BasisPursuit(matrix, instance.b, instances.DELTA, p)
        chosen = METHODS[name](**options) if options else name
        # Loading the kernels, and sending the matrix to the workers, are not what is being timed.
        launch.solve(problem, Options(method=chosen, eps=eps, callback=lambda now: now.calls > 1))
        asked = Options(method=chosen, eps=eps, seed=seed, max_seconds=max_seconds)
        result = whole(launch.solve(problem, asked))
    label = " ".join([name, *(f"{key}={value}" for key, value in options.items())])
    setting = {"shape": shape, "p": p, "method": label, "seed": seed} | (
        {"workers": workers} if workers else {}
    )
    figures = {
        key: getattr(result, key) for key in ("status", "calls", "passes", "seconds", "residual")
    }
    return [setting | figures | {"l1 error": instance.errors(result.x)[0]}]


def _means(p: str, rows: Sequence[Any]) -> list[Row]:
    table: list[Row] = []
    for shape in dict.fromkeys(row["shape"] for row in rows):
        line, published = {"shape": shape}, iter(MEANS[p][shape])
        for method in "dmp", "smp":
            own = [row for row in rows if (row["shape"], row["method"]) == (shape, method)]
            for key in "calls", "seconds":
                line[f"{method} {key}"] = statistics.fmean(row[key] for row in own)
                line[f"paper's {method} {key}"] = next(published)
        solved = [row["status"] == "solved" for row in rows if row["shape"] == shape]
        table.append(line | {"solved": f"{sum(solved)} of {len(solved)}"})
    return table


def small(p: str, full: bool) -> Experiment:
    """Table 1 for p = inf, and Table 2 for p = 2."""
    shapes, seeds = (list(MEANS[p]), 5) if full else (list(MEANS[p])[:2], 1)
    trials = [
        Trial(recovery, {"shape": shape, "p": p, "method": {"name": method}, "seed": seed})
        for shape in shapes
        for method in ("dmp", "smp")
        for seed in range(seeds)
    ]
    panels = [
        [f"{who}{m} {key}" for m in ("dmp", "smp") for who in ("", "paper's ")]
        for key in ("calls", "seconds")
    ]
    return Experiment(
        trials,
        Plot("shape", panels),
        f"Means over {seeds} instance(s). {_NOTE}",
        partial(_means, p),
    )


def _beside_table_3(rows: Sequence[Any]) -> list[Row]:
    table: list[Row] = []
    for row in rows:
        line = {
            "run": f"{row['method']}, p = {row['p']}",
            "shape": row["shape"],
            "status": row["status"],
            "passes": row["passes"],
        }
        for key, published in zip(
            ("calls", "seconds", "residual", "l1 error"),
            _LARGE[row["p"], row["method"]],
            strict=True,
        ):
            line |= {key: row[key], f"paper's {key}": published}
        table.append(line)
    return table


def large(full: bool) -> Experiment:
    """Table 3."""
    shape = "32000x64000" if full else "1000x2000"
    trials = [
        Trial(
            recovery, {"shape": shape, "p": p, "method": {"name": method}, "seed": 0}, spread=True
        )
        for p, method in _LARGE
    ]
    note = (
        f"{_NOTE} Its figures are for 32000x64000, and its DMP stopped unsolved at a time limit. It "
        "does not give the formula of its matrix; ours is a seeded matrix of signs."
    )
    panels = [[key, f"paper's {key}"] for key in ("seconds", "l1 error")]
    return Experiment(trials, Plot("run", panels), note, _beside_table_3)
