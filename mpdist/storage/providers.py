"""How each provider's file system is set up: one attempt for a request, a deadline, many at once.

Their own retries would multiply ours. Where no option turns those off, an attribute is changed. If that
is gone, the provider's retries stay, and a failure only takes longer.
"""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import MethodType
from typing import Any, NamedTuple, TypeAlias

from mpdist.storage import retries, versions
from mpdist.storage.in_flight import MOST

Options: TypeAlias = dict[str, Any]


class Provider(NamedTuple):
    #: The extra of mpdist that installs it.
    extra: str
    #: The options that it gets, given the user's; and what is done to the file system then.
    options: Callable[[Options], Options]
    adjust: Callable[[Any], None] = lambda file_system: None
    #: The variables that say who asks, and where; and the files that do, with the variables for them.
    variables: tuple[str, ...] = ()
    files: Mapping[str, str] = {}
    #: How it is asked for one version of a file. A web server is just sent the query of its URL.
    versioning: versions.Versioning | None = None

    def credentials(self, options: Mapping[str, Any]) -> tuple[object, ...]:
        """It changes when those outside the options are renewed."""
        paths = [os.environ.get(name, default) for name, default in self.files.items()]
        if self.extra == "gcs" and isinstance(options.get("token"), str):
            paths.append(options["token"])
        return *map(os.environ.get, self.variables), *map(_written, paths)


def _written(path: str) -> tuple[object, ...]:
    try:
        found = Path(path).expanduser().stat()
    except (OSError, ValueError, RuntimeError):
        return ()
    return path, found.st_ino, found.st_mtime_ns, found.st_size


def _timeout() -> Any:
    from aiohttp import ClientTimeout

    return ClientTimeout(sock_connect=retries.SILENCE, sock_read=retries.SILENCE)


def _s3(options: Options) -> Options:
    config = {"retries": {"total_max_attempts": 1}, "max_pool_connections": MOST}
    config |= {"read_timeout": retries.SILENCE}
    # With more, s3fs asks for the size of each file before it reads it.
    own = {"max_concurrency": 1, "config_kwargs": config | options.get("config_kwargs", {})}
    return own | options | {"config_kwargs": own["config_kwargs"]}


def _adjust_s3(file_system: Any) -> None:
    file_system.retries = 1


def _adjust_gcs(file_system: Any) -> None:
    with suppress(AttributeError):
        once = type(file_system)._request.__wrapped__  # noqa: SLF001
        file_system._request = MethodType(once, file_system)  # noqa: SLF001


@cache
def _literal(kind: Any) -> type:
    """adlfs parses each path as a URL, which fails on a bracket, and cuts a name at ? or #."""

    def strip(cls: type, path: Any) -> Any:
        if not isinstance(path, str):
            return kind._strip_protocol(path)  # noqa: SLF001
        if "://" not in path:
            return path.lstrip("/")
        protocol, _, host, *name = path.split("/", 3)
        return "/".join([kind._strip_protocol(f"{protocol}//{host}"), *name]).lstrip("/")  # noqa: SLF001

    return type(kind.__name__, (kind,), {"_strip_protocol": classmethod(strip)})


def _adjust_azure(file_system: Any) -> None:
    file_system.__class__ = _literal(file_system.__class__)
    with suppress(AttributeError):
        client, silence = file_system.service_client, retries.SILENCE
        waits = {"retry_total": 0, "connection_timeout": silence, "read_timeout": silence}
        if file_system.location_mode == "primary":
            file_system.service_client = type(client)(client.url, client.credential, **waits)


def _http(options: Options) -> Options:
    return options | {"client_kwargs": {"timeout": _timeout()} | options.get("client_kwargs", {})}


def _variables(prefix: str, names: str) -> tuple[str, ...]:
    return tuple(f"{prefix}_{name}" for name in names.split())


_S3 = Provider(
    "s3",
    _s3,
    _adjust_s3,
    _variables("AWS", "ACCESS_KEY_ID SECRET_ACCESS_KEY SESSION_TOKEN PROFILE ENDPOINT_URL"),
    {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"},
    versions.S3(),
)
_GCS = Provider(
    "gcs",
    lambda options: {"requests_timeout": _timeout()} | options,
    _adjust_gcs,
    ("STORAGE_EMULATOR_HOST",),
    {"GOOGLE_APPLICATION_CREDENTIALS": "~/.config/gcloud/application_default_credentials.json"},
    versions.Google(),
)
_AZURE = Provider(
    "azure",
    dict,
    _adjust_azure,
    _variables(
        "AZURE_STORAGE", "ACCOUNT_NAME ACCOUNT_KEY CONNECTION_STRING SAS_TOKEN CLIENT_SECRET"
    ),
    versioning=versions.Azure(),
)
PROVIDERS = {
    **dict.fromkeys(["s3", "s3a"], _S3),
    **dict.fromkeys(["gs", "gcs"], _GCS),
    **dict.fromkeys(["az", "abfs", "abfss"], _AZURE),
    **dict.fromkeys(["http", "https"], Provider("http", _http)),
}
