"""`mpdist predict`."""

from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
import typer

from mpdist.cli import observations, options
from mpdist.cli.cluster_options import Cluster
from mpdist.cli.console import say, show
from mpdist.cli.grouping import grouped
from mpdist.cli.reading import Layout
from mpdist.cli.table import Inputs
from mpdist.errors import InputError
from mpdist.result import Status

if TYPE_CHECKING:
    from mpdist.matrix.row_data import MatchedTable
    from mpdist.model.model import Model


@grouped
def predict(
    cluster: Cluster,
    layout: Layout,
    run: options.Run,
    matrix: options.Source,
    covariates: Annotated[
        str | None,
        typer.Option(
            metavar="FILE,...",
            help="Tables with the covariates of the new rows, unless those are columns of the matrix, "
            "its obs or its .fam.",
        ),
    ] = None,
    offset: Annotated[
        str | None,
        typer.Option(
            metavar="NAME|FILE|NUMBER",
            help="What to add to each row's linear predictor: a column of the matrix, a file, or one "
            "number for all.",
            show_default="the column that the fit had as its offset",
        ),
    ] = None,
    kind: Annotated[
        str | None,
        typer.Option(
            metavar="mean|link|class",
            help="Write only this: the mean, which for labels is a probability; the linear "
            "predictor; or the likelier label.",
            show_default="all that the fit has",
        ),
    ] = None,
    absent: Annotated[
        str,
        typer.Option(
            metavar="error|mean|zero",
            help="What stands in for a column or a covariate that the fit uses and the matrix lacks: "
            "nothing, its mean in the fit, or 0.",
        ),
    ] = "error",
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
    from mpdist.runs import loading, tables
    from mpdist.runs.folder import RunFolder
    from mpdist.storage.location import Location

    storage = options.storage_options(storage_option)
    if (file := None if out is None else Location(out, storage)) and file.info():
        raise InputError(f"{file} already exists; choose another --out")
    result = loading.chosen_result(folder := RunFolder(run, storage), fit)
    inputs = Inputs(matrix, layout, storage, cluster.memory)
    is_completion = (result.problem or folder.recorded_problem()) == "MatrixCompletion"
    model = None if is_completion else loading.model_of(result, folder)
    if result.status != Status.SOLVED:
        say(f"warning: the run is not solved ({result.status}): {result.message}")
    if model is None:
        if covariates or offset or kind or absent != "error":
            raise InputError(
                "--covariates, --offset, --kind and --absent do not go with a completion"
            )
        columns = observations.predicted(result, inputs, cells)
    elif cells is not None:
        raise InputError("--cells goes with a matrix completion only")
    else:
        columns = _by_rows(model, inputs, cluster, covariates, offset, kind, absent)
    inputs.tell()
    text = tables.table(list(columns), zip(*columns.values(), strict=True))
    if file is None:
        return show(text.removesuffix("\n"))
    file.write(text.encode(errors="backslashreplace"))
    return say(f"wrote {len(columns['row'])} predictions to {file}")


def _by_rows(
    model: "Model",
    inputs: Inputs,
    cluster: Cluster,
    covariates: str | None,
    offset: str | None,
    kind: str | None,
    absent: str,
) -> dict[str, Any]:
    """The columns of the table of predictions. A row that gets none has empty cells."""
    from mpdist.model.model import check_kind, fit_of, linear_predictor, predictions_from_link
    from mpdist.model.new_data import NewData

    check_kind(fit := fit_of(model), kind or "link")
    files = [] if covariates is None else [covariates]
    if covariates and "," in covariates and not inputs.is_file(covariates):
        files = covariates.split(",")
    # As for solve, the list may name columns too. The fit knows those already.
    known = fit.covariates.names or () if fit.covariates else ()
    files = [own for own in files if own not in known or inputs.is_file(own)]
    read: list[MatchedTable] = []
    how = inputs.source, inputs.reading, inputs.storage, inputs.memory, cluster.client
    data = NewData(*how, covariates=files, report=read.append, **_offset(offset, inputs))
    matrix, link = linear_predictor(fit, data, absent)
    inputs.noted(matrix)
    for table in read:
        inputs.note(table.what, table.summary, table.notes)
    kinds = {"prediction": kind or "mean"}
    if fit.classes and kind is None:
        kinds = {"prediction": "class", "probability": "mean", "score": "link"}
        kinds = kinds if fit.family.takes_labels else {"prediction": "class", "score": "link"}
    cells = {
        name: np.where(
            np.isnan(link), "", predictions_from_link(fit, link, own).astype(object)
        ).tolist()
        for name, own in kinds.items()
    }
    return {"row": matrix.row_names or range(len(link)), **cells}


def _offset(text: str | None, inputs: Inputs) -> dict[str, Any]:
    """The field of `NewData` that --offset gives."""
    if text is None or inputs.is_file(text):
        return {"offset": text}
    try:
        return {"offset": float(text)}
    except ValueError:
        return {"offset_name": text}
