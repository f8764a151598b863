"""The options that ask for many fits of one problem: a path, or cross-validation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

import mpdist
from mpdist._arrays import Array
from mpdist.errors import InputError

if TYPE_CHECKING:
    from mpdist.driver.launch import Job
    from mpdist.problems.problem import Problem

#: No error says where a path should end, so it ends at this share of lam_max.
_DEPTH = 0.01


def _option(help: str, metavar: str | None = None, *names: str) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, rich_help_panel="Many fits")


@dataclass(frozen=True)
class Paths:
    lams: Annotated[
        str | None,
        _option(
            "Solve for each of these values of --lam or --delta, in shared passes. With --folds, "
            "choose among them.",
            "V1,V2,...",
        ),
    ] = None
    path: Annotated[
        bool,
        _option(
            "Solve lasso for 100 values of --lam, from the least that gives x = 0 down to a "
            "hundredth of that.",
            None,
            "--path",
        ),
    ] = False
    folds: Annotated[
        str | None,
        _option(
            "Cross-validate lasso, as it does by itself without --lam: how many folds to draw (5 by "
            "default), or the column or the file that has the fold of each row.",
            "N|NAME|FILE",
        ),
    ] = None

    @property
    def fold_labels(self) -> str | None:
        return None if self.folds is None or self.folds.lstrip("+-").isdecimal() else self.folds

    def stands_for(self, problem: str, given: dict[str, float | None]) -> dict[str, float]:
        """The flag that these options take the place of, with a value for the time being."""
        own = [
            name for name in ("lams", "path", "folds") if getattr(self, name) not in (None, False)
        ]
        name = "delta" if problem in ("basis-pursuit", "dantzig") else "lam"
        if self.path and len(own) > 1:
            raise InputError(
                "--path has values of its own, and goes with neither --lams nor --folds"
            )
        if problem != "lasso" and own and own[-1] != "lams":
            raise InputError(f"--{own[-1]} needs --problem lasso")
        if own and given[name] is not None:
            raise InputError(f"--{own[0]} tries many values; leave out --{name}")
        return {name: 1.0} if given[name] is None and (own or problem == "lasso") else {}

    def job(self, problem: "Problem", folds: Array | None, seed: int) -> "Job":
        """For a problem whose `lam` or `delta` has not been given."""
        from mpdist.problems.batches import GRID_LENGTH, Sweep
        from mpdist.problems.regularised.validation import validation

        try:
            values = None if self.lams is None else list(map(float, self.lams.split(",")))
        except ValueError:
            raise InputError(
                f"--lams must be numbers with commas between, not {self.lams!r}"
            ) from None
        if self.path or (values and self.folds is None):
            return Sweep(problem, values or GRID_LENGTH, _DEPTH)
        assert isinstance(problem, mpdist.Lasso)
        return validation(problem, values, int(self.folds or 5) if folds is None else folds, seed)
