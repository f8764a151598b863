"""Atomic writes to a local or shared disk."""

import os
import uuid
from contextlib import suppress
from pathlib import Path


def put(path: Path, data: bytes | memoryview, durable: bool, replace: bool) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as file:
            file.write(data)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        if replace:
            draft.replace(path)
        else:
            _link(draft, path)
    finally:
        draft.unlink(missing_ok=True)
    if durable:
        with suppress(OSError):  # Not every system can open or sync a folder.
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)


def _link(draft: Path, path: Path) -> None:
    """Give the draft its name, unless that is taken."""
    with suppress(FileExistsError):
        try:
            path.hardlink_to(draft)
        except FileExistsError:
            raise
        except OSError:  # A file system without hard links.
            with path.open("xb") as file:
                file.write(draft.read_bytes())
