"""The covariates of new rows: from tables that are given, from the matrix, or from its own table."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mpdist import _checks
from mpdist._arrays import Vector
from mpdist.errors import InputError, outside
from mpdist.matrix.matrix import Matrix
from mpdist.matrix.row_data import MatchedTable, attached_table, matched_table
from mpdist.model.column_matching import absent_part
from mpdist.model.new_data import NewData
from mpdist.sources.formats.row_column import RowColumn, require_complete, require_numbers
from mpdist.sources.names import listing


class CovariateTerm(NamedTuple):
    """The coefficients of a fit's covariates, and their names and means if those are known."""

    coef: Vector
    names: list[str] | None
    means: Sequence[float] | None
    is_offset: bool = False


def covariate_part(term: CovariateTerm, data: NewData, matrix: Matrix, absent: str) -> Vector:
    """Z·z."""
    tables = [
        matched_table(
            matrix, own, "covariates", data.storage, term.names or (), whole=True, extra=True
        )
        for own in data.covariates
    ]
    names = term.names if term.names and len({*term.names}) == len(term.names) else []
    if tables and not (names and all(table.has_header for table in tables)):
        found = dict(enumerate(_by_position(term, tables)))
    else:
        found = _by_name(names, tables, data, matrix)
    for table in tables:
        data.report(table)
    total, columns = np.zeros(matrix.shape[0]), require_numbers(list(found.values()))
    if lacking := [k for k in range(len(term.coef)) if k not in found]:
        which = listing([term.names[k] for k in lacking]) if term.names else "without names"
        problem = f"the fit has covariates ({which}) that {data.name} lacks"
        if term.is_offset:
            named = f" ({which})" * bool(term.names)
            advice = "; give --offset (offset= in Python), which may be 0" * (absent == "error")
            problem = f"the fit has an offset{named} that {data.name} lacks{advice}"
        elif tables:
            problem = f"the fit has covariates ({which}) that are in none of the tables"
        elif absent == "error":
            problem += "; give --covariates (covariates= in Python)"
        means = np.array(term.means or [np.nan] * len(term.coef))[lacking]
        total += absent_part(term.coef[lacking], means, absent, problem)
    require_complete([own for own in columns if not own.may_miss])
    for k, column in zip(found, columns, strict=True):
        values = _checks.real_vector(
            column.name or "covariates", np.where(column.missing, 0, column.values), None, ""
        )
        total += term.coef[k] * np.where(column.missing, np.nan, values)
    if count := int(np.isnan(total).sum()):
        which = listing([own.name for own in columns if own.missing.any()])
        warnings.warn(
            f"{count} of the {len(total)} rows get no prediction, as they lack a value for {which}",
            stacklevel=outside(),
        )
    return total


def _by_position(term: CovariateTerm, tables: Sequence[MatchedTable]) -> list[RowColumn]:
    columns = [column for table in tables for column in table.data()]
    lacking = "the fit" if term.names is None else "a table of covariates"
    if len(columns) != len(term.coef):
        raise InputError(
            f"the fit has {len(term.coef)} covariates and {len(columns)} are given, and they cannot be "
            f"matched by name, as {lacking} has no names"
        )
    if term.names or all(table.has_header for table in tables):
        warnings.warn(
            f"{lacking} has no column names, so covariates are matched by position",
            stacklevel=outside(),
        )
    return columns


def _by_name(
    names: list[str], tables: Sequence[MatchedTable], data: NewData, matrix: Matrix
) -> dict[int, RowColumn]:
    """Those that can be found, by their place among the fit's."""
    found: dict[str, RowColumn] = {}

    def take(table: MatchedTable) -> None:
        wanted = [name for name in names if name not in found and name in table.header]
        found.update(zip(wanted, table.named(wanted), strict=True))

    for table in tables:
        if not {*names} & {*table.header}:
            raise InputError(
                f"{table.what} has none of the fit's covariates {listing(names)}, only "
                f"{listing(table.header)}"
            )
        take(table)
    own = matrix.column_names or []
    for name in {*names} & {*own} - {*found}:
        values = matrix.columns([own.index(name)]).ravel()
        found[name] = RowColumn.of_array(name, values, data.name)
    if len(found) < len(names) and (attached := attached_table(matrix, data.source)):
        take(attached)
    return {k: found[name] for k, name in enumerate(names) if name in found}
