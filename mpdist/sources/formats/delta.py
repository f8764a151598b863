"""Delta tables: folders of Parquet files, of which a log says which are the table's now.

Files that an overwrite, a delete or a compaction has removed stay in the folder until it is vacuumed.
The protocol is at https://github.com/delta-io/delta/blob/master/PROTOCOL.md.
"""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any
from urllib.parse import unquote

from mpdist.errors import InputError, StoreError
from mpdist.sources.formats import loading
from mpdist.sources.names import listing
from mpdist.storage.location import Location

_LOG = "_delta_log"
_COMMIT = re.compile(rf"{_LOG}/(\d{{20}})\.json")
#: With its version, and the number of its parts if it has several.
_CHECKPOINT = re.compile(rf"{_LOG}/(\d{{20}})\.checkpoint(?:\.\d{{10}}\.(\d{{10}}))?\.parquet")
_FIELDS = "add.path", "add.deletionVector", "metaData", "protocol", "sidecar.path"
#: Reader features that leave the entries of a file as they are, or that are refused where they are used.
_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "typeWidening-preview",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}
_NEWEST_READER = 3
#: Other tables that keep removed rows in their folders, by a file that marks them.
_OTHERS = {
    "an Iceberg table": r"(^|/)metadata/[^/]*\.metadata\.json(\.gz)?$",
    "a Hudi table": r"(^|/)\.hoodie(/|_partition_metadata)",
    "a Delta table": rf"(^|/){_LOG}/",
}
_EXPORT = "write its rows to a new folder of plain Parquet files, with the program that made it"

Action = dict[str, Any]


def live_files(folder: Location, listed: list[str]) -> tuple[list[str], tuple[str, ...]] | None:
    """Their paths, and notes for the user. None if the `listed` files of the folder have no log."""
    if not any(path.startswith(f"{_LOG}/") for path in listed):
        return None
    version, steps = _steps(folder, listed)
    live: dict[str, Action] = {}
    latest: Action = {}
    with loading.reading(folder, "a Delta table"):
        for actions in steps:
            # A commit may remove a file and add it again, in either order.
            for action in filter(None, (own.get("remove") for own in actions)):
                live.pop(unquote(action["path"]), None)
            for action in actions:
                if added := action.get("add"):
                    live[unquote(added["path"])] = added
                latest |= {kind: own for kind, own in action.items() if own}
        if problem := _problem(latest, live):
            raise InputError(f"{folder} is a Delta table {problem}, which is not read; {_EXPORT}")
        partitions = latest["metaData"].get("partitionColumns")
    if not live:
        raise InputError(f"{folder} is a Delta table without rows")
    if absent := sorted(live.keys() - set(listed)):
        raise StoreError(
            f"the Delta table {folder} lacks the files {listing(absent)}; copy it again"
        )
    notes = [f"its partition columns {listing(partitions)} are not read"] if partitions else []
    return list(live), (f"Delta table at version {version}", *notes)


def _steps(folder: Location, listed: list[str]) -> tuple[int, Iterator[list[Action]]]:
    """The newest version; and the actions of the last whole checkpoint, and of each commit after it."""
    commits = {int(found[1]): found[0] for found in map(_COMMIT.fullmatch, listed) if found}
    checkpoints = defaultdict(list)
    for found in filter(None, map(_CHECKPOINT.fullmatch, listed)):
        checkpoints[int(found[1]), int(found[2] or 1)].append(found[0])
    whole = [key for key, parts in checkpoints.items() if len(parts) == key[1]]
    start, count = max(whole, default=(-1, 0))
    version = max([start, 0, *commits])
    if lacking := next((f"{v}" for v in range(start + 1, version + 1) if v not in commits), None):
        raise InputError(
            f"{folder} is a Delta table whose log has no commit {lacking}, and no later checkpoint of "
            f"the classic kind; copy it again, or {_EXPORT}"
        )

    def steps() -> Iterator[list[Action]]:
        from mpdist.sources.formats import parquet

        for path in checkpoints[start, count]:
            yield parquet.records(folder / path, _FIELDS)
        for own in range(start + 1, version + 1):
            lines = (folder / commits[own]).read().splitlines()
            yield [json.loads(line) for line in lines if line.strip()]

    return version, steps()


def _problem(latest: Action, live: dict[str, Action]) -> str | None:
    """`latest` has the last action of each kind."""
    if "sidecar" in latest:
        return "whose checkpoint has sidecar files"
    if not {"protocol", "metaData"} <= latest.keys():
        return "whose log has no protocol or no metadata"
    protocol, settings = latest["protocol"], dict(latest["metaData"].get("configuration") or {})
    if protocol["minReaderVersion"] > _NEWEST_READER:
        return f"for readers of version {protocol['minReaderVersion']}"
    if unknown := sorted(set(protocol.get("readerFeatures") or ()) - _FEATURES):
        return f"with the reader feature {listing(unknown)}"
    if settings.get("delta.columnMapping.mode", "none").lower() != "none":
        return "with column mapping"
    if any(own.get("deletionVector") for own in live.values()):
        return "with deletion vectors"
    if any(re.search(r"^/|^\w+:/|(^|/)\.\./", path) for path in live):
        return "with absolute paths in its log, as a shallow clone has"
    return None


def refuse_other_tables(folder: Location, listed: list[str]) -> None:
    """Raise if the folder is, holds or lies in a table whose files are not all live."""
    for table, mark in _OTHERS.items():
        if any(map(re.compile(mark).search, listed)):
            remedy = "give that table's own folder" if _LOG in mark else _EXPORT
            raise InputError(
                f"{folder} holds {table}, whose files may have rows that were deleted; {remedy}"
            )
    root = folder
    while "=" in root.name:  # A partition.
        root = root.parent
    if root is not folder and (root / _LOG).seen():
        raise InputError(
            f"{folder} is a partition of a Delta table, and may hold files that were removed; give "
            "the table's own folder"
        )
    if root.name == "data" and (beside := root.parent / "metadata").seen():
        mark = _OTHERS["an Iceberg table"]
        if any(re.search(mark, f"metadata/{path}") for path in beside.files()):
            raise InputError(
                f"{folder} has the files of an Iceberg table, which may have rows that were deleted; "
                + _EXPORT
            )
