"""What a result proves, in plain words."""

from mpdist.report.runs import Run
from mpdist.result import Progress, Result, Status, in_words
from mpdist.runs.outcome import Outcome

#: Problems whose x may miss its constraint by eps, and whose norm is then at most the optimum.
CONSTRAINED = ("BasisPursuit", "Dantzig")


def bound(record: Progress | Result) -> float | None:
    return record.upper_bound if record.lower_bound is None else record.lower_bound


def choice(outcome: Outcome) -> str:
    """Which fit the page is about."""
    result, count = outcome.result, len(outcome.results or ())
    text = ""
    if outcome.errors is not None and outcome.values is not None:
        text = (
            f"Of {count} values, lam = {outcome.values[outcome.best]:.6g} (dotted) has the least mean "
            f"error in {outcome.errors.shape[1]} folds. The bars are one standard error. The rest of "
            "this page is about the fit on all rows at that lam. "
        )
    elif count:
        which = "last" if result.status == Status.SOLVED else "first unfinished one"
        text = f"This run has {count} fits. The rest of this page is about the {which}. "
    if link := in_words(result)[0]:
        text += f"A positive coefficient raises {link}."
    return text


def certificate(run: Run) -> str:
    if (result := run.result) is None:
        if run.state == "running":
            return "This run is still going. The curves end at its last checkpoint."
        return "This run's driver has died. The curves end at its last checkpoint; resume it there."
    if run.kind is None:
        return "This folder does not record which problem it is for, so nothing is claimed here."
    proven = bound(result)
    if result.status == Status.INFEASIBLE or proven is None:
        return f"{result.message[0].upper()}{result.message[1:]}."
    if run.kind in CONSTRAINED:
        allowed = f"δ = {run.numbers['delta']:g}" if "delta" in run.numbers else "δ"
        text = (
            f"The returned x has the norm {result.objective:.8g}, and misses the data by "
            f"{result.residual:.6g}. The returned y proves that every x which misses it by at most "
            f"{allowed} has a norm of at least {proven:.8g}. "
        )
        met = f"So none of those is smaller than x, whose misfit is within eps = {result.eps:.3g} of δ."
    else:
        side = "below" if result.upper_bound is None else "above"
        text = (
            f"The returned x has the objective {result.objective:.8g}. The returned y proves that no "
            f"point has one {side} {proven:.8g}. "
        )
        gap = abs(result.objective - proven)
        met = (
            f"The two differ by {gap:.3g}, and an accuracy of eps = {result.eps:.3g} was asked for."
        )
    return text + (
        met if result.status == Status.SOLVED else f"The run is not solved: {result.message}."
    )
