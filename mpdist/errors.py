"""What mpdist raises and warns."""

import sys


class InputError(ValueError):
    """An argument or its data is wrong. The message names the cause and the remedy.

    Examples:
        >>> mpdist.Lasso(np.eye(3), [1.0, 2.0], lam=0.1)
        Traceback (most recent call last):
        mpdist.errors.InputError: b has 2 entries, but the matrix has 3 rows
    """


class StoreError(OSError):
    """Storage is unreadable, unwritable or damaged. The message names the cause and the remedy.

    Examples:
        >>> from pathlib import Path
        >>> result = mpdist.solve(mpdist.Lasso(np.eye(2), [3.0, 0.0], 1.0), out="run")
        >>> _ = Path("run/result.json").write_text("spoilt")
        >>> mpdist.resume("run")
        Traceback (most recent call last):
        mpdist.errors.StoreError: ...result.json is damaged (...); restore it, or solve into a new folder
    """


class NotSolvedWarning(UserWarning):
    """A run ended with a status other than `solved`. Its result holds the best point so far.

    Examples:
        To make that an error:

        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=mpdist.NotSolvedWarning):
        ...     mpdist.solve(mpdist.BasisPursuit(np.ones((2, 1)), [1.0, -1.0]))
        Traceback (most recent call last):
        mpdist.errors.NotSolvedWarning: infeasible: ...
    """


class StoreWarning(UserWarning):
    """A stored matrix has absent chunks or a layout that makes the run slow, or a checkpoint is damaged.

    Examples:
        >>> import warnings, zarr
        >>> zarr.create_array("A.zarr", shape=(4, 4), chunks=(2, 2), dtype="f4")[:2] = 1
        >>> with warnings.catch_warnings(action="error", category=mpdist.StoreWarning):
        ...     mpdist.open_matrix("A.zarr")
        Traceback (most recent call last):
        mpdist.errors.StoreWarning: ...
    """


class TransientError(InputError):
    """The same call may succeed later. The command exits with a code of its own."""


class ClusterLostError(TransientError):
    """The workers or the scheduler are gone. `solve` turns this into the status `interrupted`."""


class LimitError(Exception):
    """A run can go no further. `solve` turns this into the status `limit`."""


class StalledError(LimitError):
    """A method can get no further, though the budget would let it."""


def outside() -> int:
    """The `stacklevel` at which a warning from the caller points at the user's own line."""
    frame, level = sys._getframe(1), 1  # noqa: SLF001
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("mpdist."):
        frame, level = frame.f_back, level + 1
    return level
