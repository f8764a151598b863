"""The blocks that a process keeps between passes."""

import threading
from collections.abc import Hashable
from typing import Any, ClassVar
from weakref import WeakSet


class BlockCache:
    """Keeps what it is offered until the process's caches together hold `capacity` bytes.

    Nothing is evicted. Passes visit blocks in a cycle, where evicting the oldest block would miss
    every time, and keeping the first ones hits on as many as fit.
    """

    _all: ClassVar[WeakSet["BlockCache"]] = WeakSet()
    _lock: ClassVar[threading.Lock] = threading.Lock()

    def __init__(self, capacity: int) -> None:
        self.capacity = capacity
        self.size = 0
        self._items: dict[Hashable, Any] = {}

    def get(self, key: Hashable) -> Any:
        return self._items.get(key)

    def offer(self, key: Hashable, item: object, size: int) -> bool:
        """Keep `item` if it fits, and say whether it is now held."""
        with self._lock:
            if key not in self._items and self.held() + size <= self.capacity:
                self._all.add(self)
                self._items[key] = item
                self.size += size
            return key in self._items

    def clear(self) -> None:
        self._items = {}
        self.size = 0

    @classmethod
    def held(cls) -> int:
        """The bytes in all caches of this process."""
        return sum(cache.size for cache in cls._all)
