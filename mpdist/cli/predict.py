"""`mpdist predict`."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

import mpdist
from mpdist._arrays import Array
from mpdist.cli import observations, options
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.console import say, show
from mpdist.cli.grouping import grouped
from mpdist.cli.reading import Layout
from mpdist.cli.table import Inputs
from mpdist.errors import InputError
from mpdist.result import Result, Status

if TYPE_CHECKING:
    from mpdist.runs.folder import RunFolder

#: The problems whose x predicts something.
_MODELS = "Lasso", "BasisPursuit", "Dantzig", "PenalizedRecovery", "L1SVM", "MatrixCompletion"


@grouped
def predict(
    cluster: Cluster,
    layout: Layout,
    run: options.Run,
    matrix: options.Source,
    covariates: Annotated[
        str | None,
        typer.Option(
            metavar="FILE", help="The covariates of the new rows, unless they are in the matrix."
        ),
    ] = None,
    fit: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Which fit of a path to use, counted from 0.",
            show_default="that of cross-validation",
        ),
    ] = None,
    out: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write the table to this new file, and not to stdout."),
    ] = None,
    cells: Annotated[
        str | None,
        typer.Option(
            metavar="ROW,COLUMN",
            help="For a matrix completion: the columns of the table that name the cells to predict.",
        ),
    ] = None,
    storage_option: options.StorageOptions = None,
) -> None:
    """Predict for each row of a matrix, or for cells of a completion, as CSV. Columns match by name."""
    from mpdist.runs import tables
    from mpdist.runs.folder import RunFolder
    from mpdist.storage.location import Location

    storage = options.storage_options(storage_option)
    if (file := None if out is None else Location(out, storage)) and file.info():
        raise InputError(f"{file} already exists; choose another --out")
    result, inputs = (
        _model(RunFolder(run, storage), fit),
        Inputs(matrix, layout, storage, cluster.memory),
    )
    if result.problem == "MatrixCompletion":
        columns = observations.predicted(result, inputs, cells)
    elif cells is not None:
        raise InputError("--cells goes with a matrix completion only")
    else:
        columns = _by_rows(result, inputs, covariates, cluster)
    inputs.tell()
    text = tables.table(list(columns), zip(*columns.values(), strict=True))
    if file is None:
        return show(text.removesuffix("\n"))
    file.write(text.encode(errors="backslashreplace"))
    return say(f"wrote {len(columns['row'])} predictions to {file}")


def _by_rows(
    result: Result, inputs: Inputs, covariates: str | None, cluster: Cluster
) -> dict[str, Any]:
    from mpdist.runs import prediction

    if covariates and result.covariate_coef is None:
        raise InputError("the fit has no covariates; leave out --covariates")
    inside = (
        [] if covariates or result.covariate_coef is None else _covariates_inside(result, inputs)
    )
    unread = _unused(result, inputs.column_names, inside)
    opened = inputs.matrix(inside, unread)
    with cluster.client() as client, mpdist.open_matrix(opened, client=client) as attached:
        scores = prediction.product(attached, result.x, result.column_names, inputs.source)
    if result.covariate_coef is not None:
        table = _table(inputs.covariates(covariates or "", inside), opened)
        scores += prediction.product(
            table, result.covariate_coef, result.covariate_names, covariates or inputs.source
        )
    rows = opened.row_names or range(len(scores))
    return {"row": rows, **_columns(result, scores + (result.intercept or 0))}


def _unused(result: Result, given: list[str], inside: list[str]) -> list[str]:
    """Such columns may be blank or hold words, as a response that is not known yet does."""
    if (names := result.column_names) is None or len(set(names)) < len(names):
        return []
    for wanted in {names[j] for j in np.flatnonzero(result.x)}, {names[0]}, set(names):
        if not wanted.isdisjoint(given):
            return [name for name in given if name not in wanted and name not in inside]
    return []


def _model(folder: "RunFolder", fit: int | None) -> Result:
    from mpdist.runs.status import status_of

    if (outcome := folder.outcome()) is None:
        raise InputError(f"the run at {folder} is {status_of(folder).state}, and has no answer yet")
    fits = outcome.results or [outcome.result]
    if fit is None and outcome.errors is None and len(fits) > 1:
        raise InputError(
            f"{folder} has {len(fits)} fits and none was chosen; give --fit, from 0 on"
        )
    if fit is not None and not 0 <= fit < len(fits):
        raise InputError(f"there is no fit {fit}: {folder} has those from 0 to {len(fits) - 1}")
    result = outcome.result if fit is None else fits[fit]
    kind = result.problem or ((folder.document("run.json") or {}).get("problem") or {}).get("kind")
    if kind not in _MODELS:
        raise InputError(
            f"{folder} is a run of {kind or 'an unknown problem'}, which predicts nothing"
        )
    if result.status != Status.SOLVED:
        say(f"warning: the run is not solved ({result.status}): {result.message}")
    return dataclasses.replace(result, problem=kind)


def _covariates_inside(result: Result, inputs: Inputs) -> list[str]:
    if not result.covariate_names or not set(result.covariate_names) <= set(inputs.column_names):
        which = ", ".join(map(repr, result.covariate_names or ())) or "without names"
        raise InputError(
            f"the fit has covariates ({which}) that the matrix lacks; give --covariates"
        )
    return result.covariate_names


def _table(given: Any, matrix: "mpdist.Matrix") -> "mpdist.Matrix":
    from mpdist.matrix.opening import with_column_names
    from mpdist.problems.regularised.covariates import checked

    covariates = checked(given, matrix)
    assert covariates is not None
    return with_column_names(mpdist.open_matrix(covariates.values), covariates.names)


def _columns(result: Result, scores: Array) -> dict[str, Any]:
    from scipy.special import expit

    if result.classes:
        labels = [result.classes[own] for own in (scores > 0).tolist()]
        return {
            "prediction": labels,
            "probability": expit(scores).tolist(),
            "score": scores.tolist(),
        }
    if result.problem == "L1SVM":
        return {"prediction": np.where(scores > 0, 1, -1).tolist(), "score": scores.tolist()}
    return {"prediction": scores.tolist()}
