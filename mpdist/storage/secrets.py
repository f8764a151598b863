"""Keeping credentials out of everything that mpdist prints or writes."""

import os
import re
from collections.abc import Iterator, Mapping
from urllib.parse import quote, unquote

_HIDDEN = "***"
# A password may hold a slash, but digits before one are a port. In Azure's addresses, a name alone is
# that of a container.
_USER = re.compile(
    r"(?<=://)(?:[^/\s:]*:(?!\d+/)\S*|(?<!\baz://)(?<!\babfs://)(?<!\babfss://)[^/\s]*)(?=@)"
)
# In a bucket, a question mark with no equals sign after it is part of a name, and a version is public.
_VERSION = r"(?:version[Ii]d|generation|snapshot)=[^&?#\s]*(?!\S)"
_QUERY = re.compile(rf"(https?://[^\s?]*\?|://[^\s?]*\?(?!{_VERSION})(?=[^/\s]*=))(\S*[^\s:,.])")
_HARMLESS_OPTION = re.compile(r"endpoint|region|anon|project|profile|account_name")
_SECRET_VARIABLE = re.compile(r"^(AWS|AZURE|GOOGLE|FSSPEC)_.*(KEY|SECRET|TOKEN|PASSWORD|STRING)")
#: S3 explains an error by echoing the request, its token included, in further elements.
_ECHO = re.compile(r"(?<=</Message>).*?(?=</Error>|\Z)", re.DOTALL)

#: Credentials that came from a file or a role.
_LEARNED: set[str] = set()


def learn(*values: str | None) -> None:
    _LEARNED.update(filter(None, values))


def public_url(text: str) -> str:
    """The text without the user, password and query of any URL in it."""
    return _QUERY.sub(rf"\1{_HIDDEN}", _USER.sub(_HIDDEN, text))


def scrub(text: str, url: str, options: Mapping[str, object]) -> str:
    """Somebody else's message, without the credentials that they may have quoted."""
    secrets = {
        *_LEARNED.copy(),
        *_values(options),
        *(part for user in _USER.findall(url) for part in user.split(":")),
        *(part for _, query in _QUERY.findall(url) for part in re.findall(r"=([^&]{8,})", query)),
        *(value for name, value in os.environ.items() if _SECRET_VARIABLE.match(name)),
    }
    forms = {form for s in secrets if len(s) > 3 for form in (s, quote(s, safe=""), unquote(s))}
    for form in sorted(forms, key=len, reverse=True):
        text = text.replace(form, _HIDDEN)
    return public_url(_ECHO.sub("", text))


def _values(value: object) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        for key, inner in value.items():
            if not _HARMLESS_OPTION.search(str(key)):
                yield from _values(inner)
    elif isinstance(value, list | tuple):
        for inner in value:
            yield from _values(inner)
