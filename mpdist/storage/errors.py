"""Translating what a file system raises into a `StoreError` that holds no secret."""

from collections.abc import Mapping
from typing import NamedTuple

from mpdist.errors import StoreError
from mpdist.storage import retries, secrets


class MissingError(StoreError):
    """Nothing is stored at a location."""


class RefusedError(StoreError):
    """Asking again would get the same answer."""


class DeniedError(RefusedError):
    """The credentials do not allow it. Whether anything is stored there is not known."""


class Failure(NamedTuple):
    """What may be kept of a file system's error. The error itself may quote secrets."""

    problem: str
    #: Whether it says that nothing is stored there.
    absent: bool
    denied: bool
    #: Whether asking again would get the same answer.
    lasting: bool
    #: The attempts so far, this one included.
    attempts: int

    @staticmethod
    def of(
        error: Exception, url: str, options: Mapping[str, object], attempts: int = 1
    ) -> "Failure":
        problem = secrets.scrub(str(error) or type(error).__name__, url, options)
        problem = " ".join(problem.partition("\n\nDebug source:")[0].split())
        absent = isinstance(error, FileNotFoundError | NotADirectoryError)
        denied = not absent and retries.is_denial(error)
        return Failure(problem, absent, denied, absent or retries.is_lasting(error), attempts)

    def as_error(self, verb: str, where: str) -> StoreError:
        """Raise it outside the `except` block, so that the original error is not chained to it."""
        if self.absent and verb in ("read", "list", "delete"):
            return MissingError(f"{where} does not exist")
        if self.denied:
            return DeniedError(f"cannot {verb} {where}: access is denied ({self.problem})")
        tries = f" in {self.attempts} attempts" if self.attempts > 1 else ""
        kind = RefusedError if self.lasting else StoreError
        return kind(f"cannot {verb} {where}{tries}: {self.problem}")
