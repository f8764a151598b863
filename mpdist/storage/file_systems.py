"""fsspec's file systems, shared within a process for as long as their credentials stay the same."""

import os
import pickle
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from importlib import import_module
from typing import Any

from mpdist.storage import quick_s3
from mpdist.storage.errors import Failure
from mpdist.storage.providers import PROVIDERS
from mpdist.storage.versions import Version

_MOST_KEPT = 32
#: One that is denied something is made anew if it is older than so many seconds. Its credentials may
#: have come from a helper program, and been renewed there.
_YOUNG = 30

_KEPT: dict[tuple[object, ...], "Connection"] = {}
_LOCK = threading.RLock()

#: A forked child never closes its parent's connections, whose sockets the two share.
_INHERITED: list["Connection"] = []


def _after_fork() -> None:
    _INHERITED.extend(_KEPT.values())
    _KEPT.clear()
    _LOCK.release()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_after_fork
    )


class Connection:
    def __init__(self, root: str, options: dict[str, Any]) -> None:
        import fsspec

        provider = None if "::" in root else PROVIDERS.get(root.partition("://")[0])
        quick = provider and provider.extra == "s3" and quick_s3.suits(configured("s3") | options)
        if provider:  # Another process may be writing.
            options = provider.options(configured(root.partition("://")[0]) | options)
            options |= {"use_listings_cache": False, "skip_instance_cache": True}
        self.fs, self.made = fsspec.url_to_fs(root, **options)[0], time.monotonic()
        if provider:
            provider.adjust(self.fs)
        self._quick = quick_s3.QuickS3(self.fs) if quick else None
        self._versioning = provider.versioning if provider else None
        #: When a request was last given up after all its attempts, and what it met.
        self.gave_up: tuple[float, Failure] | None = None

    def info(self, path: str, version: Version | None) -> dict[str, Any]:
        """fsspec's record. Raises `FileNotFoundError`."""
        if version is None:
            return dict(self.fs.info(path))
        assert self._versioning
        return self._versioning.info(self.fs, path, version)

    def read(self, path: str, version: Version | None, start: int | None, stop: int | None) -> Any:
        """Any buffer. It is all of the file, or both ends are given."""
        if self._quick:
            return self._quick.read(path, version.id if version else None, start, stop)
        if version is None:
            return self.fs.cat_file(path, start=start, end=stop)
        assert self._versioning
        if start is not None and start == stop:
            return b""
        return self._versioning.read(self.fs, path, version, start, stop)

    def path_of(self, url: str) -> str:
        """The name by which it knows the URL."""
        # fsspec's public `strip_protocol` picks a class by the URL, not the file system at hand.
        return str(self.fs._strip_protocol(url))  # noqa: SLF001

    def was_denied(self) -> None:
        with _LOCK:
            for key in [key for key, own in _KEPT.items() if own is self]:
                if time.monotonic() - self.made > _YOUNG:
                    del _KEPT[key]


def configured(protocol: str) -> dict[str, Any]:
    """The options that fsspec's own configuration adds for this protocol, under any of its names."""
    import fsspec

    names = [name for name, own in PROVIDERS.items() if own is PROVIDERS.get(protocol)]
    return {key: own for name in names for key, own in fsspec.config.conf.get(name, {}).items()}


def root_of(url: str) -> str:
    """Its host or bucket."""
    return url if "::" in url else "/".join(url.split("/")[:3])


def for_url(url: str, options: Mapping[str, Any]) -> Connection:
    """Raises `ImportError` if its file system is not installed."""
    root, protocol = root_of(url), url.partition("://")[0]
    if "::" not in root:  # Options for one protocol may be nested under its name.
        shared = {key: value for key, value in options.items() if key not in PROVIDERS}
        options = shared | options.get(protocol, {})
    credentials = PROVIDERS[protocol].credentials(options) if protocol in PROVIDERS else ()
    key = root, (pickled := pickle.dumps(options)), credentials
    with _LOCK:
        _KEPT[key] = found = _KEPT.pop(key, None) or Connection(root, dict(pickle.loads(pickled)))
        if len(_KEPT) > _MOST_KEPT:
            del _KEPT[next(iter(_KEPT))]
        return found


def import_for(protocol: str) -> None:
    """Import what reads this protocol, if it is there."""
    import fsspec

    with suppress(ImportError, ValueError):
        fsspec.get_filesystem_class(protocol)
        if protocol in PROVIDERS and PROVIDERS[protocol].extra == "s3":
            import_module("obstore.store")
