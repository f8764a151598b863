"""Reading from S3 through obstore, whose requests take a tenth of the processor time of s3fs's.

s3fs still interprets the options and finds the credentials, and does everything but read. Until obstore
has read something, s3fs repeats whatever it fails at, so no difference between them reaches the user.
"""

import asyncio
import os
import re
import threading
import time
from collections.abc import Mapping
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mpdist.storage import retries, secrets

#: With any other option, the two might not connect alike.
_OPTIONS = {"key", "secret", "token", "anon", "profile", "endpoint_url", "region_name"}
#: obstore reads the environment too. What it is told overrides these, but any other might redirect it.
_HARMLESS = re.compile(
    "ACCESS_KEY_ID|SECRET_ACCESS_KEY|SESSION_TOKEN|CREDENTIAL_EXPIRATION|(DEFAULT_)?REGION|ENDPOINT_URL"
    "|(DEFAULT_)?PROFILE|.*_FILE|CA_BUNDLE|EC2_.*|ROLE_.*|CONTAINER_.*|STS_.*|EXECUTION_ENV|BATCH_.*|PAGER"
)
#: Both spell these names alike.
_PLAIN = re.compile(r"[\w.-]+(/(?!\.\.?(/|$))[\w.=-]+)+", re.ASCII)
#: botocore renews credentials minutes before they expire. It is asked after so many seconds.
_RECHECK = 30
#: It is given up after failing so often where s3fs succeeds, as it does in another region.
_STRIKES = 3


#: The process that has started obstore's threads. A child that is forked from it would wait for them.
_started: list[int] = []


def suits(options: Mapping[str, Any]) -> bool:
    own = (name[4:] for name in os.environ if name.startswith("AWS_"))
    if not all(map(_HARMLESS.fullmatch, own)) or _started[:1] not in ([], [os.getpid()]):
        return False
    names = options.keys() - {"client_kwargs"} | options.get("client_kwargs", {}).keys()
    return names <= _OPTIONS and find_spec("obstore") is not None


class QuickS3:
    def __init__(self, file_system: Any) -> None:
        self._fs, self._lock = file_system, threading.Lock()
        self._store: Any = None
        self._settings: dict[str, Any] = {}
        self._due, self._proven, self._strikes = 0.0, False, 0

    def read(self, path: str, version: str | None, start: int | None, end: int | None) -> Any:
        """As `cat_file`, but any buffer."""
        slowly = partial(self._fs.cat_file, path, version_id=version, start=start, end=end)
        is_empty = start is not None and start == end
        if self._strikes >= _STRIKES or is_empty or not _PLAIN.fullmatch(path):
            return slowly()
        bucket, _, key = path.partition("/")
        try:
            store = self._current(bucket)
            if version is not None:
                span = {} if end is None else {"range": (start, end)}
                data = store.get(key, options={"version": version, **span}).bytes()
            elif end is None:
                data = store.get(key).bytes()
            else:
                data = store.get_range(key, start=start, end=end)
        except Exception:
            if self._proven:
                raise
            data = slowly()
            self._strikes += 1
            return data
        self._proven, self._strikes = True, 0
        return memoryview(data)

    def _current(self, bucket: str) -> Any:
        from obstore.store import S3Store

        with self._lock:
            if time.monotonic() < self._due:
                return self._store
            _started[:] = [os.getpid()]
            found = self._found()
            if (
                "AWS_SESSION_TOKEN" in os.environ
                and "access_key_id" in found
                and "session_token" not in found
            ):
                self._strikes = _STRIKES
                raise LookupError("obstore would add the environment's token to other keys")
            if found != self._settings:
                waits = dict.fromkeys(["connect_timeout", "read_timeout"], f"{retries.SILENCE}s")
                client: dict[str, Any] = waits | {"timeout": "1d", "allow_http": True}
                if bundle := os.environ.get("AWS_CA_BUNDLE"):
                    client["root_certificate"] = Path(bundle).read_bytes()
                own: Any = {"client_options": client, "retry_config": {"max_retries": 0}, **found}
                self._store, self._settings = S3Store(bucket, **own), found
            self._due = time.monotonic() + _RECHECK
            return self._store

    def _found(self) -> dict[str, Any]:
        fs, meta = self._fs, self._fs.s3.meta
        region = "us-east-1" if meta.region_name in (None, "aws-global") else meta.region_name
        found = {"endpoint": meta.endpoint_url, "region": region, "skip_signature": bool(fs.anon)}
        if fs.anon:
            return found
        key, secret, token = (fs.key, fs.secret, fs.token) if fs.key else self._ambient()
        secrets.learn(key, secret, token)
        own = {"access_key_id": key, "secret_access_key": secret}
        return found | own | ({"session_token": token} if token else {})

    def _ambient(self) -> tuple[str, str, str | None]:
        async def frozen() -> tuple[str, str, str | None]:
            found = await (await self._fs.session.get_credentials()).get_frozen_credentials()
            return found.access_key, found.secret_key, found.token

        return asyncio.run_coroutine_threadsafe(frozen(), self._fs.loop).result(retries.PATIENCE)
