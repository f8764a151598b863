"""Scratch folders, cold caches and the plain read that stores are measured against."""

import os
import tempfile
from contextlib import contextmanager
from pathlib import Path


@contextmanager
def scratch():
    """Set TMPDIR to choose the disk."""
    with tempfile.TemporaryDirectory(prefix="mpdist-bench-") as folder:
        yield Path(folder)


def files(folder):
    found = [path for path in Path(folder).rglob("*") if path.is_file()]
    return sorted(found, key=lambda path: (len(str(path)), str(path)))


def evict(folder):
    os.sync()
    for path in files(folder):
        with path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def read_sequentially(folder):
    buffer = bytearray(16 << 20)
    for path in files(folder):
        with path.open("rb", buffering=0) as file:
            while file.readinto(buffer):
                pass
