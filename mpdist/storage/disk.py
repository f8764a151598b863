"""Unbuffered reads, atomic writes and removal, on a local or shared disk."""

import io
import os
import shutil
import uuid
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from mpdist._arrays import Array


def fill(buffer: Array, file: io.FileIO, start: int) -> int:
    """Read from `start` on into an array of bytes. Returns their count, short at the file's end."""
    file.seek(start)
    done = 0
    while done < len(buffer) and (count := file.readinto(buffer[done:].data)):
        done += count
    return done


def prefetch(path: str, ranges: Sequence[tuple[int, Array]]) -> None:
    """Tell the system which bytes these arrays are about to be filled with, if it takes advice."""
    if hasattr(os, "posix_fadvise"):
        with suppress(OSError), io.FileIO(path) as file:
            for start, out in ranges:
                os.posix_fadvise(file.fileno(), start, out.nbytes, os.POSIX_FADV_WILLNEED)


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


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink()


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
