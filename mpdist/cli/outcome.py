"""How a command that solves ends."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import typer

from mpdist._display import fact_lines
from mpdist.cli.console import say, show
from mpdist.result import CrossValidation, Status

if TYPE_CHECKING:
    from mpdist.runs.outcome import Outcome

EXIT_CODES = {Status.SOLVED: 0, Status.LIMIT: 3, Status.INFEASIBLE: 4, Status.INTERRUPTED: 130}
#: A longer path is shown by every k-th fit.
_MOST_ROWS = 20


def _fits(outcome: "Outcome") -> list[dict[str, Any]]:
    rows = []
    for index, result in enumerate(outcome.results or ()):
        row: dict[str, Any] = {"fit": index}
        if outcome.values is not None:
            name = "delta" if result.problem in ("BasisPursuit", "Dantzig") else "lam"
            row[name] = float(outcome.values[index])
        row |= {"nonzeros": int(np.count_nonzero(result.x)), "objective": result.objective}
        if outcome.errors is not None:
            error = float(outcome.errors[..., index].mean())
            row["error"] = None if np.isnan(error) else error
        rows.append(row | {"status": str(result.status)})
    return rows


def _table(outcome: "Outcome") -> Iterator[str]:
    rows, best = _fits(outcome), None if outcome.errors is None else outcome.best
    yield "".join(f"{name:>13}" for name in rows[0])
    for index, row in enumerate(rows):
        if index % -(-len(rows) // _MOST_ROWS) == 0 or index in (best, len(rows) - 1):
            cells = (
                f"{v:.6g}" if isinstance(v, float) else "" if v is None else v for v in row.values()
            )
            yield "".join(f"{cell:>13}" for cell in cells) + "  best" * (index == best)


def _notes(outcome: "Outcome", run: str | None) -> dict[str, str]:
    from mpdist.runs.tables import has_coefficients, plink_tables
    from mpdist.storage.secrets import public_url

    notes = {}
    if outcome.results and outcome.errors is None:
        notes["shown"] = (
            "the last fit" if outcome.result.status == Status.SOLVED else "the first open fit"
        )
    if outcome.errors is not None and np.argmin(np.asarray(outcome.values)) == outcome.best > 0:
        notes["note"] = (
            "the best lam is the least that was tried, and a smaller one may be better (--lams)"
        )
    if run is None:
        return notes | {"answer": "not kept; add --out RUN to write it to that folder"}
    is_factored = not isinstance(outcome.result.x, np.ndarray)
    files = ["coefficients.csv"] * has_coefficients(outcome.result) + ["x.npy"]
    files = ["factors.npz"] if is_factored else files
    files += ["path.csv"] * bool(outcome.results) + ["errors.csv"] * (outcome.errors is not None)
    files += plink_tables(outcome.result)
    return notes | {"answer": f"in {public_url(run)}: {', '.join(files)}"}


def finish(outcome: "Outcome", as_json: bool, run: str | None) -> NoReturn:
    """`run` is the folder that has the answer, if any has."""
    from mpdist.runs.folder import summary

    answer, notes = outcome.answer(), fact_lines(_notes(outcome, run))
    if as_json:
        more: dict[str, Any] = {"fits": _fits(outcome)} if outcome.results else {}
        more |= {"best_lam": answer.best_lam} if isinstance(answer, CrossValidation) else {}
        show(json.dumps(summary(outcome.result) | more, indent=2))
        say("\n".join(notes))
    else:
        shown = answer if isinstance(answer, CrossValidation) else outcome.result
        show("\n".join([*(_table(outcome) if outcome.results else ()), repr(shown), *notes]))
    raise typer.Exit(EXIT_CODES[outcome.result.status])
