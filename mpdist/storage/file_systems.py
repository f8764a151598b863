"""fsspec's file systems, set up for mpdist and shared within a process."""

import os
import pickle
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

#: The extra of mpdist that installs the file system of each protocol.
EXTRAS = {"s3": "s3", "s3a": "s3", "gs": "gcs", "gcs": "gcs", "http": "http", "https": "http"}
EXTRAS |= dict.fromkeys(["az", "abfs", "abfss"], "azure")


def for_url(url: str, options: Mapping[str, Any]) -> Any:
    """The file system of the URL's host or bucket. Raises `ImportError` if it is not installed."""
    root = url if "::" in url else "/".join(url.split("/")[:3])
    return _file_system(root, pickle.dumps(options), os.getpid())


def path_in(file_system: Any, url: str) -> str:
    """The name by which this file system knows the URL."""
    # fsspec's public `strip_protocol` picks a class by the URL, not the file system at hand.
    return str(file_system._strip_protocol(url))  # noqa: SLF001


@lru_cache(maxsize=32)
def _file_system(root: str, pickled_options: bytes, pid: int) -> Any:
    """One for each process, because asynchronous file systems do not survive a fork."""
    import fsspec

    options, protocol = pickle.loads(pickled_options), root.partition("://")[0]
    if "::" not in root:  # Options for one protocol may be nested under its name.
        shared = {key: value for key, value in options.items() if key not in EXTRAS}
        options = shared | options.get(protocol, {})
    if EXTRAS.get(protocol) == "s3":  # Its own two layers of retries would multiply ours.
        once = {"retries": {"total_max_attempts": 1}}
        options["config_kwargs"] = once | options.get("config_kwargs", {})
    if protocol in EXTRAS:  # Another process may be writing.
        options |= {"use_listings_cache": False, "skip_instance_cache": True}
    file_system = fsspec.url_to_fs(root, **options)[0]
    if EXTRAS.get(protocol) == "s3":
        file_system.retries = 1
    return file_system
