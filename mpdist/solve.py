"""`solve`, `sweep` and `resume`. Their work is in `driver`, which is imported on first use."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from mpdist.errors import InputError, NotSolvedWarning
from mpdist.result import Progress, Result, Status

if TYPE_CHECKING:
    from distributed import Client

    from mpdist.methods.base import Method
    from mpdist.problems.problem import Problem


def solve(
    problem: "Problem",
    *,
    method: "str | Method" = "auto",
    eps: float | None = None,
    seed: int = 0,
    max_passes: float | None = None,
    max_seconds: float | None = None,
    out: str | os.PathLike[str] | None = None,
    callback: Callable[[Progress], object] | None = None,
    start: Result | None = None,
    storage_options: Mapping[str, Any] | None = None,
    checkpoint_seconds: float | None = None,
    resume: bool = False,
) -> Result:
    """Solve a problem, and prove the answer.

    Args:
        problem: What to solve.
        method: A method's name, its options object, or `"auto"`.
        eps: The absolute accuracy. By default the gap is within 1e-4 of the objective reached, and
            a constraint holds in its own units.
        seed: Equal seeds give equal runs on the same set-up.
        max_passes: No read starts that would take the passes beyond this.
        max_seconds: No read starts after this time. Compiling on first use does not count.
        out: A folder or URL that gets checkpoints, and then `x.npy`, `y.npy` and `result.json`.
        callback: Called with a `Progress` after every step. Returning True stops the run.
        start: The result of a similar problem, to start from.
        storage_options: Passed to fsspec for `out`. By default, those of the matrix.
        checkpoint_seconds: The time between checkpoints. By default it is 10 s, or as much longer as
            keeps their cost to 1% of the run.
        resume: If `out` holds this run with a result, carry it on, or return the result if it is
            final. A run whose driver died is carried on in any case.

    Returns:
        The result. With any status but `solved` it holds the best point so far, and
        `NotSolvedWarning` is issued. Ctrl-C gives the status `interrupted`.

    Examples:
        >>> A = mpdist.open_matrix("rademacher:400x800")
        >>> result = mpdist.solve(mpdist.BasisPursuit(A, A.columns([5, 70]) @ [1, -2], delta=0.1))
        >>> print(result.status, np.flatnonzero(result.x))
        solved [ 5 70]
    """
    from mpdist.driver import launch
    from mpdist.problems.problem import checked
    from mpdist.runs.options import Options

    problem = checked(problem)
    options = Options(
        method=method,
        eps=eps,
        seed=seed,
        max_passes=max_passes,
        max_seconds=max_seconds,
        checkpoint_seconds=checkpoint_seconds,
        callback=callback,
        start=_start(start),
    )
    if out is not None:
        folder = launch.folder_for(out, storage_options, problem)
        return _warned(launch.solve_into(folder, problem, options, resume=resume))[0]
    if resume or checkpoint_seconds is not None:
        raise InputError("resume and checkpoint_seconds need a run folder; give out")
    return _warned(launch.solve(problem, options))[0]


def sweep(
    problem: "Problem",
    deltas: Iterable[float],
    *,
    method: "str | Method" = "auto",
    eps: float | None = None,
    seed: int = 0,
    max_passes: float | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    start: Result | None = None,
) -> list[Result]:
    """Solve a problem for each of several values of its `delta` or `lam`, which replace its own.

    Working sets share their columns and price all values in the same passes.

    Args:
        problem: A `BasisPursuit`, `Dantzig`, `Lasso` or `PenalizedRecovery`.
        deltas: The values. From the sparsest answer to the densest is the quickest order.
        method: A method's name, its options object, or `"auto"`.
        eps: The absolute accuracy. By default the gap is within 1e-4 of the objective reached, and
            a constraint holds in its own units.
        seed: Equal seeds give equal runs on the same set-up.
        max_passes: A limit on the passes of the whole sweep.
        max_seconds: A limit on the time of the whole sweep.
        callback: Called with a `Progress` after every step. Returning True stops the whole sweep.
        start: The result of a similar problem, to start from.

    Returns:
        A result for each value. Their `passes`, `calls` and `seconds` count from the beginning of the
        sweep, so the last one has the totals.

    Examples:
        >>> lasso = mpdist.Lasso(np.eye(3), [5.0, 3.0, 1.0], lam=1.0)
        >>> [int(np.count_nonzero(result.x)) for result in mpdist.sweep(lasso, [4, 2, 0.5])]
        [1, 2, 3]
    """
    from mpdist.driver import launch
    from mpdist.problems.problem import checked
    from mpdist.runs.options import Options

    base = checked(problem)
    if not isinstance(deltas, Iterable) or not (values := list(deltas)):
        raise InputError(f"deltas must list at least one number, not {deltas!r}")
    options = Options(
        method=method,
        eps=eps,
        seed=seed,
        max_passes=max_passes,
        max_seconds=max_seconds,
        callback=callback,
        start=_start(start),
    )
    return _warned(*launch.solve_path(base, values, options))


def resume(
    out: str | os.PathLike[str],
    *,
    client: "Client | None" = None,
    problem: "Problem | None" = None,
    max_passes: float | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    memory: int | str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    checkpoint_seconds: float | None = None,
) -> Result:
    """Carry on a run from its newest whole checkpoint. A solved run just gives its result.

    Args:
        out: The run's folder or URL.
        client: A Dask client, with any number of workers.
        problem: The same problem again, if its matrix has no path or spec, or has moved.
        max_passes: A new limit on the passes, counted from the beginning of the run.
        max_seconds: A new limit on the time, counted from the beginning of the run.
        callback: Called with a `Progress` after every step. Returning True stops the run again.
        memory: A new budget for each process, in bytes or like `"2GB"`.
        storage_options: Passed to fsspec, for the run and its matrix. They are never stored.
        checkpoint_seconds: A new time between checkpoints.

    Returns:
        The result, as from `solve`. Limits and budgets that are not given stay as they were.

    Examples:
        >>> import warnings
        >>> problem = mpdist.Lasso("gaussian:50x100", np.ones(50), lam=1.0)
        >>> with warnings.catch_warnings(action="ignore", category=mpdist.NotSolvedWarning):
        ...     print(mpdist.solve(problem, out="run", callback=lambda progress: True).status)
        interrupted
        >>> print(mpdist.resume("run").status)
        solved
    """
    from mpdist.driver import launch
    from mpdist.problems.problem import checked, reopened

    given = None if problem is None else checked(problem)
    folder = launch.folder_for(out, storage_options, given)
    if (answer := launch.finished(folder)) and given is None:
        return _warned(answer)[0]
    result = launch.resume(
        folder,
        reopened(given, client=client, memory=memory)
        if given
        else lambda matrix: matrix.opened(storage_options, client=client, memory=memory),
        client,
        max_passes=max_passes,
        max_seconds=max_seconds,
        callback=callback,
        checkpoint_seconds=checkpoint_seconds,
    )
    return _warned(result)[0]


def _start(start: Result | None) -> tuple[Any, Any] | None:
    if start is not None and not isinstance(start, Result):
        raise InputError(f"start must be an earlier Result, not {type(start).__name__}")
    return None if start is None else (start.x, start.y)


def _warned(*results: Result) -> list[Result]:
    for result in results:
        if result.status != Status.SOLVED:
            warnings.warn(f"{result.status}: {result.message}", NotSolvedWarning, stacklevel=3)
    return list(results)
