"""Temporary folders, on a disk or in a bucket, that a later process removes if their owner is killed.

Each has a file in which its owner says every minute that it is alive.
"""

import json
import os
import re
import stat
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

from mpdist.errors import StoreError
from mpdist.storage import process
from mpdist.storage.location import Location

#: The seconds between two heartbeats. An owner on another machine is dead after the second number,
#: which leaves room for clocks that differ.
_HEARTBEAT, _EXPIRY = 60, 3600
_NAME, _OWNER = re.compile(r"mpdist-scratch-[0-9a-f]{32}"), "owner.json"

_DRIVERS: ContextVar[tuple[str, str | None]] = ContextVar("drivers", default=("", None))


@contextmanager
def succeeding(token: str, predecessor: str | None) -> Iterator[None]:
    """Folders now belong to the driver with this token, which has taken over a run from another."""
    before = _DRIVERS.set((token, predecessor or None))
    try:
        yield
    finally:
        _DRIVERS.reset(before)


def sweep(parent: Location) -> None:
    """Remove those whose owners are gone, as far as that is allowed."""
    with suppress(StoreError):
        for name in filter(_NAME.fullmatch, parent.children()):
            with suppress(StoreError, OSError, ValueError, KeyError, TypeError):
                if _is_ours(home := parent / name) and _is_abandoned(
                    json.loads((home / _OWNER).read())
                ):
                    _remove(home)


def _is_ours(home: Location) -> bool:
    """In a shared folder, anyone could have put a link there, or a folder that is about to be one."""
    if not home.local:
        return True
    found = os.lstat(home.path)
    return stat.S_ISDIR(found.st_mode) and (sys.platform == "win32" or found.st_uid == os.getuid())


def _is_abandoned(owner: dict[str, Any]) -> bool:
    if (alive := process.is_alive(owner["realm"], owner["pid"], owner["born"])) is not None:
        return not alive
    return bool(owner["driver"] == _DRIVERS.get()[1] or time.time() - owner["heartbeat"] > _EXPIRY)


def _remove(home: Location) -> None:
    """The owner's file goes last, so that a removal that is cut short is finished later."""
    if (home / "data").discard():
        home.discard()


@contextmanager
def folder(parent: Location) -> Iterator[Location]:
    """It does not exist yet."""
    home, stop = parent / f"mpdist-scratch-{uuid.uuid4().hex}", threading.Event()
    owner = {"realm": process.realm(), "pid": os.getpid(), "born": process.birth(os.getpid())}
    owner["driver"] = _DRIVERS.get()[0]

    def beat() -> None:
        (home / _OWNER).write(json.dumps(owner | {"heartbeat": time.time()}).encode())

    def keep_beating() -> None:
        while not stop.wait(_HEARTBEAT):
            with suppress(StoreError):
                beat()

    beat()
    (heart := threading.Thread(target=keep_beating, name="mpdist-heartbeat", daemon=True)).start()
    try:
        yield home / "data"
    finally:
        stop.set()
        heart.join()
        _remove(home)
