"""A mark for a field of a checkpoint whose key in the file is not its name in the code."""

from typing import NamedTuple


class StoredAs(NamedTuple):
    """Written as `name: Annotated[int, StoredAs("key")]`. A key never changes once it is released."""

    key: str
