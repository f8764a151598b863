"""Which failures of a remote request are worth another attempt, and when."""

import errno
import random
import re
import time
from collections.abc import Iterator

#: A remote request is tried this often, after waits that double from `FIRST_WAIT` seconds.
ATTEMPTS = 8
FIRST_WAIT = 0.1
#: An attempt ends when the server is silent for so many seconds. None begins after the second number.
SILENCE, PATIENCE = 15, 20
#: S3 refuses these credentials with the status 400.
_STALE = re.compile(r"ExpiredToken|InvalidToken|TokenRefreshRequired")
#: In the name of an error. A failure to fetch the credentials of a role may pass.
_DENIAL = re.compile("Permission|Credential(?!Retrieval)|[Aa]uthenticat")
#: How gcsfs and obstore tell a status, which they keep in no attribute.
_SAID = {"Forbidden: ": 403, "Bad Request: ": 400}
_QUOTED = re.compile(r"non-2xx status code: (\d{3})")
#: The error codes that botocore's standard mode retries whatever their status, which is often 400.
_PASSING = {
    *("RequestTimeout", "RequestTimeoutException", "PriorRequestNotComplete"),
    *("Throttling", "ThrottlingException", "ThrottledException", "EC2ThrottledException"),
    *("RequestThrottled", "RequestThrottledException", "TooManyRequestsException", "SlowDown"),
    *("RequestLimitExceeded", "BandwidthLimitExceeded", "LimitExceededException"),
    *("ProvisionedThroughputExceededException", "TransactionInProgressException"),
    "IDPCommunicationError",
}
#: obstore quotes the body of the answer.
_CODE = re.compile(r"<Code>\s*(\w+)\s*</Code>")


def attempts() -> Iterator[int]:
    """Counts the attempts from 1, and waits before each but the first."""
    start = time.monotonic()
    yield 1
    for failed in range(1, ATTEMPTS):
        if time.monotonic() - start > PATIENCE:
            return
        time.sleep(FIRST_WAIT * 2 ** (failed - 1) * random.uniform(0.5, 1))
        yield failed + 1


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__


def status_of(error: BaseException) -> int | None:
    """The HTTP status behind an error of any provider's client."""
    for own in _chain(error):
        found = [getattr(own, name, None) for name in ("status", "status_code")]
        if isinstance(response := getattr(own, "response", None), dict):
            found.append(response.get("ResponseMetadata", {}).get("HTTPStatusCode"))
        found.append(vars(own).get("code"))
        found += [status for start, status in _SAID.items() if str(own).startswith(start)]
        found += map(int, _QUOTED.findall(str(own)))
        if status := next((s for s in found if isinstance(s, int) and s >= 400), None):
            return status
    return None


def _will_pass(error: BaseException) -> bool:
    """Whether S3's error code says that it is throttling, or that the fault is transient."""
    codes = []
    for own in _chain(error):
        if isinstance(response := getattr(own, "response", None), dict):
            codes.append(response.get("Error", {}).get("Code"))
        codes += _CODE.findall(str(own))[:1]
    return not _PASSING.isdisjoint(codes)


def is_denial(error: BaseException) -> bool:
    if _will_pass(error):
        return False
    status = status_of(error)
    if status == 400:
        return any(_STALE.search(str(own)) for own in _chain(error))
    kinds = " ".join(type(own).__name__ for own in _chain(error))
    return status in (401, 403) or bool(_DENIAL.search(kinds))


def is_lasting(error: BaseException) -> bool:
    """Whether asking again would get the same answer."""
    if _will_pass(error):
        return False
    if status := status_of(error):
        return status == 501 or (status < 500 and status not in (408, 429))
    refused = isinstance(error, OSError) and error.errno == errno.EINVAL
    return refused or is_denial(error) or isinstance(error, TypeError | NotImplementedError)
