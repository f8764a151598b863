"""Columns that hold the index of a data frame that was saved, and perhaps read and saved again."""

import re
from collections.abc import Callable, Iterable

#: What Arrow and Dask call the index of a frame itself, if it has no name.
OWN_INDEX = re.compile(r"__index_level_\d+__|__null_dask_index__")
#: pandas reads a first column without a name as `Unnamed: 0`, and adds suffixes to tell several apart.
_CERTAIN = re.compile(rf"{OWN_INDEX.pattern}|(?i:unnamed)[:._ ]+0([._]\d+)*(_[xy])?")
#: What pandas, readr and Spark call a column without a name, and what `reset_index` calls an index.
LIKELY_NAME = re.compile(r"Unnamed: \d+|\.\.\.\d+|_c0|index|level_0")
#: What R's read.csv calls a column without a name. So do many people call a feature.
MAYBE_FEATURE = re.compile(r"X(\.\d+)?")
NAME = re.compile("|".join(["", *(own.pattern for own in (_CERTAIN, LIKELY_NAME, MAYBE_FEATURE))]))
_FEWEST_ROWS = 3


def is_index(name: str, values: Callable[[], Iterable[object]], *, first: bool = True) -> bool:
    """Where the name leaves a doubt, the column's values must count the rows."""
    if _CERTAIN.fullmatch(name) or (first and not name):
        return True
    if not NAME.fullmatch(name):
        return False
    start, count = 0.0, 0
    for count, value in enumerate(values(), 1):
        try:
            number = float(value)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            return False
        start = number if count == 1 else start
        if number != start + count - 1:
            return False
    # A part of a larger table starts anywhere, but so does a year that is called X.
    starts_well = start.is_integer() if LIKELY_NAME.fullmatch(name) else start in (0, 1)
    return count >= _FEWEST_ROWS and starts_well
