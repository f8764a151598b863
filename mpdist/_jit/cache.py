"""The files of the kernel cache, which any number of processes may read and write without locks.

Each compiled kernel is one file, and there is no index for writers to disagree about. The file begins
with a digest of its key and its contents together. So one that is cut short, damaged, or written for
another key reads as absent, and the next compilation replaces it.
"""

import hashlib
import uuid
from pathlib import Path

_DIGEST_BYTES = hashlib.sha256().digest_size


def _digest(key: str, contents: bytes) -> bytes:
    return hashlib.sha256(hashlib.sha256(key.encode()).digest() + contents).digest()


def _file(stem: Path, key: str) -> Path:
    return stem.with_name(f"{stem.name}.{_digest(key, b'').hex()[:16]}.kernel")


def read(stem: Path, key: str) -> bytes | None:
    """What was written under this key, if it is there and whole. File names begin with `stem`."""
    try:
        stored = _file(stem, key).read_bytes()
    except OSError:
        return None
    digest, contents = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return contents if digest == _digest(key, contents) else None


def write(stem: Path, key: str, contents: bytes) -> None:
    """Of several writers the last wins, and any will do. A failure leaves no part of a file behind."""
    draft = stem.with_name(f"{uuid.uuid4().hex}.part")
    stem.parent.mkdir(parents=True, exist_ok=True)
    try:
        draft.write_bytes(_digest(key, contents) + contents)
        draft.replace(_file(stem, key))
    finally:
        draft.unlink(missing_ok=True)
