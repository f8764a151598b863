"""PLINK's conventions for phenotypes and covariates: tables without a header, and missing values."""

from collections.abc import Sequence

import numpy as np

from mpdist.sources.formats import tables
from mpdist.sources.formats.parsing.cells import is_number
from mpdist.sources.formats.row_column import RowColumn
from mpdist.sources.formats.row_tables.table import TableQuery
from mpdist.storage.location import Location

_MISSING_NUMBER, _MISSING_CATEGORY = -9, "NONE"
_FAM = "FID", "IID", "PAT", "MAT", "SEX"


def is_header(cells: list[str]) -> bool:
    return len(cells) > 1 and cells[0].removeprefix("#").upper() in ("FID", "IID")


def is_layout(header: Sequence[str]) -> bool:
    return any(name.removeprefix("#").upper() == "IID" for name in header)


def implied_header(
    location: Location, rows: list[list[str]], query: TableQuery
) -> list[str] | None:
    """For a table without a header, if its first `rows` start with FID and IID, or with IID alone.

    The other columns get the names that PLINK gives them.
    """
    width, suffix = len(rows[0]), location.suffix.lower()
    if suffix == ".fam" and width >= len(_FAM):
        leading = list(_FAM)
    elif width > 2 and (suffix == ".eigenvec" or _has_families(rows, query)):
        leading = ["FID", "IID"]
    elif width > 1 and query.has_genotypes and _are_samples([row[0] for row in rows], query):
        leading = ["IID"]
    else:
        return None
    stem = (
        "PC" if suffix == ".eigenvec" else "COVAR" if query.whole and suffix != ".fam" else "PHENO"
    )
    return leading + [f"{stem}{k + 1}" for k in range(width - len(leading))]


def _are_samples(cells: list[str], query: TableQuery) -> bool:
    """Whether most of them are distinct IIDs of the matrix."""
    samples = query.names.samples
    known = {own.individual for own in samples} if samples else {*(query.names.rows or ())}
    return 2 * len(known.intersection(cells)) > min(len(cells), len(known) or len(cells))


def _has_families(rows: list[list[str]], query: TableQuery) -> bool:
    if not query.has_genotypes:
        return False
    pairs = {(row[0], row[1]) for row in rows}
    if 2 * len(pairs.intersection(query.names.samples or ())) > min(len(rows), query.rows):
        return True
    # Also those of another cohort, so that they are refused and never read as numbers.
    usual = all(family in ("0", individual) for family, individual in pairs)
    worded = not any(is_number(individual) for _, individual in pairs)
    whole = all(individual.isdecimal() for _, individual in pairs)
    distinct = len(pairs) == len(rows) > 2
    return _are_samples([row[1] for row in rows], query) or (
        distinct and ((usual and whole) or (worded and len({row[1] for row in rows}) == len(rows)))
    )


def with_missing(column: RowColumn, where: object) -> RowColumn:
    """−9 and NONE are missing, and so is a sex of 0 in a .fam or a .psam."""
    marks = (
        [_MISSING_CATEGORY, str(_MISSING_NUMBER)]
        if column.values.dtype.kind == "U"
        else [_MISSING_NUMBER]
    )
    marked = np.isin(column.values, marks) & ~column.missing
    column = column._replace(
        missing=column.missing | marked, may_miss=True, has_minus_nine=bool(marked.any())
    )
    if (
        column.name.upper() == "SEX"
        and not column.has_words
        and str(where).lower().endswith((".fam", ".psam"))
    ):
        return column._replace(missing=column.missing | (column.values == 0))
    return column


def is_case_control(column: RowColumn) -> bool:
    """Whether it is coded 1 and 2, as PLINK has controls and cases, with 0 for what is not known."""
    return not column.has_words and {2} <= {*np.unique(column.values[~column.missing])} <= {0, 1, 2}


def as_response(column: RowColumn, *, labels: bool) -> RowColumn:
    """Among `labels` coded 1 and 2, a 0 is missing. As a number it might be a count, and is kept."""
    if not is_case_control(column) or not (zeros := (column.values == 0) & ~column.missing).any():
        return column
    if labels:
        return column._replace(missing=column.missing | zeros)
    tables.warn(
        f"{column.title} has only 0, 1 and 2, and its {zeros.sum()} zeros are read as numbers; if they "
        "are PLINK's mark for an unknown case or control, use --loss logistic, or write them as NA"
    )
    return column


def warn_of_minus_nine(column: RowColumn, where: object) -> None:
    """For an array, to which the conventions of tables do not apply."""
    if not column.has_words and (count := int((column.values == _MISSING_NUMBER).sum())):
        tables.warn(
            f"{where} has {count} entries of -9, PLINK's mark for a missing value, which are read as "
            "numbers; give a table with the column IID to have those samples left out"
        )
