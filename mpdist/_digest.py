"""A digest of mpdist's source, by which a driver and its workers tell whether they run the same code.

It depends only on the names and the text of the modules. So it is the same for a wheel, a zip file and
a clone, wherever they lie and however their lines end.
"""

from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable

import xxhash


def _modules(folder: Traversable, package: str) -> Iterator[tuple[str, Traversable]]:
    """What cannot be imported is left out, such as the backups of an editor."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        name = entry.name.removesuffix(".py")
        if name.isidentifier() and name != "__pycache__":
            if name != entry.name:
                yield f"{package}.{name}", entry
            elif entry.is_dir():
                yield from _modules(entry, f"{package}.{name}")


def on_disk() -> str:
    """Of the files as they are now."""
    digest = xxhash.xxh3_64()
    try:
        for name, file in _modules(files("mpdist"), "mpdist"):
            text = file.read_bytes().replace(b"\r\n", b"\n")
            digest.update(f"{name} {len(text)}\n".encode() + text)
    except OSError:
        return "unreadable"
    return digest.hexdigest()


#: Of the files as they were when this process imported mpdist. Most modules are loaded on first use,
#: so once `on_disk` differs from this, the process may run a mixture of both.
AT_IMPORT = on_disk()
