"""What can be told of a path or a URL from its text, without a request."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from mpdist.errors import InputError
from mpdist.storage import file_systems, secrets
from mpdist.storage.providers import PROVIDERS
from mpdist.storage.versions import Version


class Url:
    """Picklable, and safe to print. A path on disk is one too."""

    def __init__(self, url: str | os.PathLike[str], options: Mapping[str, Any] | None = None):
        if not isinstance(url, str | os.PathLike) or not os.fspath(url):
            raise InputError(f"expected a path or a URL, not {url!r}")
        text = os.fspath(url).removeprefix("file://")
        self.protocol = text.partition("://")[0] if "://" in text else "file"
        self.local = self.protocol == "file"
        #: A web server neither lists nor writes.
        self.on_web = self.protocol in ("http", "https")
        self.options = {} if self.local else dict(options or {})
        provider = PROVIDERS.get(self.protocol)
        self._versioning = provider.versioning if provider else None
        #: The version of a file in a bucket that it names. `_url` is without it.
        self._version: Version | None = None
        if self._versioning and (ending := self._versioning.ending.search(text)):
            text, self._version = text[: ending.start()], Version(ending[0])
        if self.local:  # Absolute, because workers have working directories of their own.
            self._url = str(Path(text).expanduser().absolute())
        else:
            self._url = text if self.on_web and "?" in text else text.rstrip("/")
        #: Why no request may be made for it, if that is so.
        self._refusal = self._cut_short()

    def __reduce__(self) -> tuple[object, ...]:
        # The name of a file in a folder may look like a version, so it is not parsed again.
        kept = "_url", "_version", "_refusal", "listable"
        known = {name: own for name, own in vars(self).items() if name in kept}
        return type(self), (self._url, self.options), known

    def __eq__(self, other: object) -> bool:
        """Printing hides a query, which may be all that tells two files apart."""
        return isinstance(other, Url) and (self._url, self._version) == (other._url, other._version)

    def __hash__(self) -> int:
        return hash(self._url)

    def _split(self) -> tuple[str, str]:
        """The URL, and its query with the mark. Elsewhere than on the web, names may have that mark."""
        base, mark, query = self._url.partition("?")
        is_query = self.on_web or (not self.local and "=" in query.partition("/")[0])
        return (base, mark + query) if is_query else (self._url, "")

    def _public(self) -> str:
        if self.local:
            return self._url
        base, query = self._split()
        return secrets.public_url(base) + (query and "?***")

    def __repr__(self) -> str:
        return self._public() + (self._version.text if self._version else "")

    @property
    def secret(self) -> bool:
        """Whether printing it hides a part."""
        return self._public() != self._url

    @property
    def _is_one_file(self) -> bool:
        """Whether it has a version or a query in a bucket, and so can only be a file to read."""
        return bool(self._versioning and (self._version or self._split()[1]))

    def _only_a_file(self, but: str) -> str:
        """The message for when that is not what it is, or not how it is used."""
        if self._version and not self._split()[1]:
            return f"{self} names one version of a single file, {but}"
        assert self._versioning
        return (
            f"{self} has a query, but a bucket takes none other than one version, as "
            f"{self._versioning.form}; give credentials and other settings as storage options"
        )

    def _cut_short(self) -> str | None:
        """The refusal of a name that the file system would take for that of another file."""
        mark = self._versioning and self._versioning.cuts_at
        return self._only_a_file("but has two") if mark and mark in self._url else None

    def _need_folder(self) -> str | None:
        """The refusal to take it for a folder, if there is one."""
        if not self._is_one_file:
            return None
        return self._only_a_file("so it cannot be a folder or a store, to read or to write")

    def __truediv__(self, name: str) -> Self:
        base, query = self._split()
        child = object.__new__(type(self))
        vars(child).update(vars(self), _url=f"{base}/{name}{query}", _version=None)
        vars(child).pop("path", None)
        vars(child)["_refusal"] = self._refusal or self._need_folder() or child._cut_short()
        return child

    def with_suffix(self, suffix: str) -> Self:
        """The file beside it that has this extension in place of its own."""
        if self._is_one_file:
            raise InputError(
                self._only_a_file(
                    f"but it needs the {suffix} file beside it, whose version is not known; copy the "
                    "versions that belong together to a place of their own"
                )
            )
        base, query = self._split()
        stem = base[: len(base) - len(self.suffix)]
        return type(self)(f"{stem}{suffix}{query}", self.options)

    @property
    def parent(self) -> Self:
        """The folder that it is in."""
        base, query = self._split()
        return type(self)(f"{base.rpartition('/')[0] or '/'}{query}", self.options)

    @property
    def name(self) -> str:
        return Path(self._split()[0]).name

    @property
    def suffix(self) -> str:
        """The last extension, in lower case, with its dot."""
        return Path(self.name).suffix.lower()

    @property
    def root(self) -> str:
        """Its host or bucket, under any name of its protocol."""
        if self.local:
            return "file://"
        root, provider = file_systems.root_of(self._url), PROVIDERS.get(self.protocol)
        return (
            root if self.on_web or not provider else root.replace(self.protocol, provider.extra, 1)
        )

    @property
    def may_send_credentials(self) -> bool:
        """Buckets' clients find some by themselves. A web server gets only what it is given."""
        if not self.on_web:
            return not self.local
        return bool(self.options or file_systems.configured(self.protocol))

    def within(self, other: Self) -> bool:
        return self._resolved().is_relative_to(other._resolved())

    def _resolved(self) -> Path:
        return Path(self._url).resolve() if self.local else Path(self._url)
