"""Tables 1 to 4 of He, Juditsky and Nemirovski, "Mirror Prox algorithm for multi-term composite
minimization and semi-separable problems"."""

from collections.abc import Callable

from mpdist._arrays import norm
from mpdist.driver import launch
from mpdist.experiments import composite_instances as instances
from mpdist.experiments.output import Row
from mpdist.experiments.trials import Experiment, Plot, Trial, whole
from mpdist.methods.composite.options import CoMP
from mpdist.problems.problem import Problem
from mpdist.result import Progress
from mpdist.runs.options import Options


def _doubling(*values: float) -> dict[int, float]:
    return {8 << index: value for index, value in enumerate(values)}


#: For each table and n, the paper's relative figure at each step.
_PUBLISHED = {
    1: {
        128: _doubling(
            3.6e-1, 3.4e-1, 3.2e-1, 2.8e-1, 1.5e-1, 4.7e-2, 1.6e-2, 9.4e-3, 4.5e-3, 2.6e-3
        ),
        512: _doubling(2.4e-1, 2.4e-1, 2.4e-1, 2.4e-1, 2.2e-1, 2.0e-1, 1.3e-1, 6.4e-2, 2.8e-2),
        1024: _doubling(2.4e-1, 2.2e-1, 2.2e-1, 1.9e-1, 1.7e-1, 1.2e-1, 2.4e-2, 8.1e-3),
    },
    2: {
        512: {1: 0.153, 8: 5.0e-4, 12: 1.8e-4, 128: 1.6e-4, 256: 1.3e-4, 512: 1.1e-4, 1024: 1.1e-4},
        1024: {1: 0.154, 8: 9e-5, 128: 9e-5, 256: 8e-5, 512: 7e-5},
    },
    3: {
        64: _doubling(9.5e-1, 1.8e-1, 4.0e-2, 1.5e-2, 7.0e-3, 2.7e-3, 9.9e-4, 2.8e-4, 0),
        512: _doubling(9.0e-1, 4.9e-1, 2.3e-1, 1.1e-1, 5.2e-2, 2.5e-2, 1.0e-2, 3.3e-3, 0),
    },
}
_FIGURES = {1: "certified gap", 2: "error", 3: "excess over the last"}
#: For each n, the steps of the paper's staged and plain runs at c = 1, 5 and 10.
_STEPS = {
    1024: ((7653, 31645), (43130, 90736), (48290, 93989)),
    4096: ((28408, 46258), (45825, 93483), (52082, 98222)),
    16384: ((43646, 92441), (48660, 93035), (55898, 101881)),
    65536: ((45153, 92036), (55684, 100341), (69745, 109551)),
    262144: ((46418, 96044), (69638, 109735), (82365, 95756)),
}


def _steps(
    problem: Problem, method: CoMP, most: int, goal: Callable[[Progress], bool]
) -> list[Progress]:
    """The progress at the start, and after each step."""
    seen: list[Progress] = []

    def watch(progress: Progress) -> bool:
        seen.append(progress)
        return len(seen) > most or goal(progress)

    whole(launch.solve(problem, Options(method=method, relative_eps=1e-11, callback=watch)))
    return seen


def convergence(table: int, n: int, most: int) -> list[Row]:
    problem: Problem
    if table == 2:
        problem, optimum = instances.solved_completion((n, n), 0)
    else:
        problem = instances.completion((n, n), 0) if table == 1 else instances.image((n, n), 0)
    seen, name = _steps(problem, CoMP(), most, lambda progress: False), _FIGURES[table]
    rows: list[Row] = []
    for step in [step for step in _PUBLISHED[table].get(n) or (1, 8, 16, 32, 64) if step <= most]:
        now = seen[min(step, len(seen) - 1)]
        base = optimum if table == 2 else seen[-1].objective
        figure = (now.objective - (now.lower_bound or 0.0 if table == 1 else base)) / base
        published = _PUBLISHED[table].get(n, {}).get(step)
        rows.append(
            {
                "n": n,
                "step": step,
                "seconds": now.seconds,
                name: figure,
                f"paper's {name}": published,
            }
        )
    return rows


def curves(table: int, full: bool) -> Experiment:
    sizes = {n: max(steps) for n, steps in _PUBLISHED[table].items()}
    # Table 3 measures against its last step, so even its quick size must go that far.
    sizes = sizes if full else {1: {128: 64}, 2: {64: 64}, 3: {64: sizes.get(64, 0)}}[table]
    trials = [
        Trial(convergence, {"table": table, "n": n, "most": most}) for n, most in sizes.items()
    ]
    note = "Relative figures of Composite Mirror Prox, on instances that are made by the paper's recipe."
    return Experiment(
        trials, Plot("step", [[_FIGURES[table], f"paper's {_FIGURES[table]}"]], ["n"]), note
    )


def pursuit(n: int, c: int) -> list[Row]:
    problem, x, multiplier = instances.pursuit((n // 2, n), c, 0)

    def goal(progress: Progress) -> bool:
        return max(progress.objective / norm(x, 1) - 1, progress.residual) <= 1e-5

    row: dict[str, object] = {"n": n, "c": c}
    published = _STEPS[n][(1, 5, 10).index(c)] if n in _STEPS else (None, None)
    for name, penalty, theirs in zip(
        ("staged", "plain"), (None, multiplier), published, strict=True
    ):
        seen = _steps(problem, CoMP(penalty=penalty), 200_000, goal)
        row |= {
            f"{name} steps": len(seen) - 1 if goal(seen[-1]) else None,
            f"paper's {name} steps": theirs,
        }
    return [row]


def steps(full: bool) -> Experiment:
    """Table 4."""
    cases = [(n, c) for n in _STEPS for c in (1, 5, 10)] if full else [(128, 1), (1024, 1)]
    columns = [f"{who}{name} steps" for name in ("staged", "plain") for who in ("", "paper's ")]
    note = (
        "Steps until the relative excess of the norm and the residual are both at most 1e-5; empty "
        "after 200,000. The plain penalty is the norm of the planted multiplier."
    )
    return Experiment(
        [Trial(pursuit, {"n": n, "c": c}) for n, c in cases], Plot("n", [columns], ["c"]), note
    )
