"""`solve` and its kin. Their work is in `driver`, which is imported on first use."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from mpdist.errors import InputError, NotSolvedWarning, outside
from mpdist.result import CrossValidation, Progress, Result, Status

if TYPE_CHECKING:
    from distributed import Client
    from numpy.typing import ArrayLike

    from mpdist.driver.launch import Job
    from mpdist.methods.base import Method
    from mpdist.problems.problem import Problem
    from mpdist.problems.regularised.lasso import Lasso
    from mpdist.runs.outcome import Outcome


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
        out: A folder or URL that gets checkpoints, and then `x.npy`, `y.npy`, `coefficients.csv` and
            `result.json`.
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
    from mpdist.problems.problem import checked

    return _run(checked(problem), locals()).result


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
    out: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    checkpoint_seconds: float | None = None,
    resume: bool = False,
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
        out: A folder or URL that gets checkpoints, and then all the results.
        storage_options: Passed to fsspec for `out`. By default, those of the matrix.
        checkpoint_seconds: The time between checkpoints, as for `solve`.
        resume: If `out` holds this run with a result, carry it on, or return that if it is final.

    Returns:
        A result for each value. Their `passes`, `calls` and `seconds` count from the beginning of the
        sweep, so the last one has the totals.

    Examples:
        >>> lasso = mpdist.Lasso(np.eye(3), [5.0, 3.0, 1.0], lam=1.0)
        >>> [int(np.count_nonzero(result.x)) for result in mpdist.sweep(lasso, [4, 2, 0.5])]
        [1, 2, 3]
    """
    from mpdist.problems.batches import Sweep

    return list(
        _run(
            Sweep(problem, _listed("deltas", deltas, "number, a value for lam or delta")), locals()
        ).results
        or ()
    )


def solve_many(
    problems: "Iterable[Problem]",
    *,
    method: "str | Method" = "auto",
    eps: float | None = None,
    seed: int = 0,
    max_passes: float | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    out: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    checkpoint_seconds: float | None = None,
    resume: bool = False,
) -> list[Result]:
    """Solve several problems on one matrix. Those that working sets solve share each pass.

    Args:
        problems: They may differ in anything but their matrix, such as the response or the loss. A
            `Composite` or a `SemiSeparable` must have that matrix, and may have others.
        method: A method's name, its options object, or `"auto"`.
        eps: The absolute accuracy of each. By default it follows each answer, as for `solve`.
        seed: Equal seeds give equal runs on the same set-up.
        max_passes: A limit on the passes of all together.
        max_seconds: A limit on the time of all together.
        callback: Called with a `Progress` after every step. Returning True stops them all.
        out: A folder or URL that gets checkpoints, and then all the results.
        storage_options: Passed to fsspec for `out`. By default, those of the matrix.
        checkpoint_seconds: The time between checkpoints, as for `solve`.
        resume: If `out` holds this run with a result, carry it on, or return that if it is final.

    Returns:
        A result for each problem. Their `passes`, `calls` and `seconds` count from the beginning of
        the call, so the largest is the total.

    Examples:
        >>> A = mpdist.open_matrix("gaussian:60x200")
        >>> lassos = [mpdist.Lasso(A, A.columns([j]), lam=0.1) for j in (3, 50, 199)]
        >>> [np.flatnonzero(result.x).tolist() for result in mpdist.solve_many(lassos)]
        [[3], [50], [199]]
    """
    from mpdist.problems.batches import Many

    return list(_run(Many(_listed("problems", problems, "problem")), locals()).results or ())


def cross_validate(
    lasso: "Lasso",
    lams: Iterable[float] | None = None,
    *,
    folds: "int | ArrayLike" = 5,
    seed: int = 0,
    method: "str | Method" = "auto",
    eps: float | None = None,
    max_passes: float | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    out: str | os.PathLike[str] | None = None,
    storage_options: Mapping[str, Any] | None = None,
    checkpoint_seconds: float | None = None,
    resume: bool = False,
) -> CrossValidation:
    """Choose the lam of a `Lasso` by its error on rows that are left out. All fits share their passes.

    A fold's penalty is lam times its share of the rows' weight, so that one lam means one alpha in
    scikit-learn's scaling. With `standardize`, each fold is scaled by the rows that it is fitted on.

    Args:
        lasso: The problem. Its own lam plays no part.
        lams: The values to try. By default 100 from `lam_max` down to a thousandth of that, of which
            the rest are left out once the error has clearly turned.
        folds: How many folds to draw at random, or a label for each row, which names its fold.
        seed: Equal seeds give equal folds, and equal runs on the same set-up.
        method: A method's name, its options object, or `"auto"`.
        eps: The absolute accuracy of each fit. By default it follows each answer, as for `solve`.
        max_passes: A limit on the passes of all fits together.
        max_seconds: A limit on the time of all fits together.
        callback: Called with a `Progress` after every step. Returning True stops them all.
        out: A folder or URL that gets checkpoints, and then all the results.
        storage_options: Passed to fsspec for `out`. By default, those of the matrix.
        checkpoint_seconds: The time between checkpoints, as for `solve`.
        resume: If `out` holds this run with a result, carry it on, or return that if it is final.

    Returns:
        The errors, the best lam, and the fits on all rows.

    Examples:
        >>> rng = np.random.default_rng(0)
        >>> A = rng.standard_normal((200, 50))
        >>> labels = A[:, 7] - A[:, 9] + 0.5 * rng.standard_normal(200) > 0
        >>> found = mpdist.cross_validate(mpdist.Lasso(A, labels, 1.0, loss="logistic"))
        >>> np.flatnonzero(np.abs(found.result.x) > 1)
        array([7, 9])
    """
    from mpdist.problems.regularised.validation import validation

    values = None if lams is None else _listed("lams", lams, "number")
    found = _run(validation(lasso, values, folds, seed), locals()).answer()
    assert isinstance(found, CrossValidation)
    return found


def resume(
    out: str | os.PathLike[str],
    *,
    client: "Client | None" = None,
    problem: "Problem | Sequence[Problem] | None" = None,
    max_passes: float | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Progress], object] | None = None,
    memory: int | str | None = None,
    storage_options: Mapping[str, Any] | None = None,
    checkpoint_seconds: float | None = None,
    trust: bool | None = None,
) -> Any:
    """Carry on a run from its newest whole checkpoint. A solved run just gives its result.

    Args:
        out: The run's folder or URL.
        client: A Dask client, with any number of workers.
        problem: The same problem again, if its matrix has no path or spec, or has moved. For
            `solve_many`, the list of them.
        max_passes: A new limit on the passes, counted from the beginning of the run.
        max_seconds: A new limit on the time, counted from the beginning of the run.
        callback: Called with a `Progress` after every step. Returning True stops the run again.
        memory: A new budget for each process, in bytes or like `"2GB"`.
        storage_options: Passed to fsspec, for the run and its matrix. They are never stored.
        checkpoint_seconds: A new time between checkpoints.
        trust: Whether credentials, or a scratch copy of the matrix, may go to a host or a bucket that
            the folder names and that is not its own. False forbids it. By default it gets a warning.

    Returns:
        What the call that began the run returns: a `Result`, a list of them, or a `CrossValidation`.
        Limits and budgets that are not given stay as they were.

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
    from mpdist.runs.addresses import by_trust

    listed = problem if isinstance(problem, list | tuple) else [] if problem is None else [problem]
    given, vet = list(map(checked, listed)), by_trust(trust)
    folder = launch.folder_for(out, storage_options, given[0] if given else None)
    if (outcome := launch.finished(folder)) is None or given:
        outcome = launch.resume(
            folder,
            launch.vetted(folder, vet, own_matrices=bool(given)),
            [reopened(own, client=client, memory=memory) for own in given]
            or (lambda matrix: matrix.opened(storage_options, client=client, memory=memory)),
            client,
            max_passes=max_passes,
            max_seconds=max_seconds,
            callback=callback,
            checkpoint_seconds=checkpoint_seconds,
        )
    return _warned(outcome).answer()


def _listed(name: str, values: object, what: str) -> list[Any]:
    try:
        listed = list(values)  # type: ignore[call-overload]
    except TypeError:
        listed = []
    if not listed:
        raise InputError(f"{name} must list at least one {what}, not {values!r}")
    return list(listed)


def _run(job: "Job", arguments: Mapping[str, Any]) -> "Outcome":
    """With the arguments of a public function, which all name their options alike."""
    from mpdist.driver import launch
    from mpdist.runs.options import Options

    if (start := arguments.get("start")) is not None and not isinstance(start, Result):
        raise InputError(f"start must be an earlier Result, not {type(start).__name__}")
    names = "method", "eps", "seed", "max_passes", "max_seconds", "checkpoint_seconds", "callback"
    options = Options(
        start=None if start is None else (start.x, start.y),
        **{name: arguments[name] for name in names},
    )
    out, storage = arguments["out"], arguments["storage_options"]
    return _warned(launch.run(job, options, out, storage, resume=arguments["resume"]))


def _warned(outcome: "Outcome") -> "Outcome":
    together = outcome.results is None or outcome.errors is not None
    for result in [outcome.result] if together else outcome.results or ():
        if result.status != Status.SOLVED:
            warnings.warn(
                f"{result.status}: {result.message}", NotSolvedWarning, stacklevel=outside()
            )
    return outcome
