"""`load_model`."""

import os
import warnings
from collections.abc import Mapping
from typing import Any

from mpdist import _checks
from mpdist.errors import InputError, NotSolvedWarning, outside
from mpdist.model.model import Model
from mpdist.result import Result, Status
from mpdist.runs.folder import RunFolder
from mpdist.runs.status import status_of


def load_model(
    run_folder: str | os.PathLike[str],
    *,
    fit: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
) -> Model:
    """The model of a finished run of a regression or a classifier. Its matrix is not needed.

    Args:
        run_folder: The folder or URL that was given as `out`.
        fit: Which fit of a path or of `solve_many`, from 0 on. By default the one that
            cross-validation chose.
        storage_options: Passed to fsspec, for a URL.

    Returns:
        The model. If its run was not solved, `NotSolvedWarning` is issued.

    Examples:
        >>> _ = mpdist.solve(mpdist.Lasso(np.eye(2), [3.0, 0.0], lam=1.0), out="run")
        >>> mpdist.load_model("run").predict([[10.0, 5.0]])
        array([20.])
    """
    result = chosen_result(folder := RunFolder(run_folder, storage_options), fit)
    model = model_of(result, folder)
    if result.status != Status.SOLVED:
        warnings.warn(f"{result.status}: {result.message}", NotSolvedWarning, stacklevel=outside())
    return model


def chosen_result(folder: RunFolder, fit: int | None) -> Result:
    if (outcome := folder.outcome()) is None:
        raise InputError(f"the run at {folder} is {status_of(folder).state}, and has no answer yet")
    fits = outcome.results or [outcome.result]
    if fit is None and outcome.errors is None and len(fits) > 1:
        raise InputError(
            f"{folder} has {len(fits)} fits and none was chosen; give --fit (fit= in Python), from 0 on"
        )
    if fit is None:
        return outcome.result
    if _checks.integer("fit", fit, least=0) >= len(fits):
        raise InputError(f"there is no fit {fit}: {folder} has those from 0 to {len(fits) - 1}")
    return fits[fit]


def model_of(result: Result, folder: RunFolder) -> Model:
    if result.model is None:
        raise InputError(
            f"{folder} is a run of {result.problem or 'an unknown problem'}, which predicts nothing "
            "for the rows of a matrix"
        )
    return result.model
