"""Which failures of a remote request are worth another attempt, and when."""

import errno
import random
import time
from collections.abc import Iterator

#: A remote request is tried this often, after waits that double from `FIRST_WAIT` seconds.
ATTEMPTS = 8
FIRST_WAIT = 0.1


def attempts() -> Iterator[int]:
    """Counts the attempts from 1, and waits before each but the first."""
    yield 1
    for failed in range(1, ATTEMPTS):
        time.sleep(FIRST_WAIT * 2 ** (failed - 1) * random.uniform(0.5, 1))
        yield failed + 1


def is_lasting(error: BaseException) -> bool:
    """Whether asking again would get the same answer."""
    status = getattr(error, "status", None) or getattr(error, "status_code", None)
    if isinstance(status, int) and status >= 400:
        return status < 500 and status not in (408, 429)
    refused = isinstance(error, OSError) and error.errno in (errno.EINVAL, errno.EACCES)
    return (
        refused
        or isinstance(error, PermissionError | TypeError)
        or "Credential" in repr(type(error))
    )
