"""The blocks that a process keeps between passes."""

import tempfile
import threading
import uuid
from collections.abc import Callable, Container, Hashable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakSet

import numpy as np

from mpdist._arrays import Array


class BlockCache:
    """Keeps what it is offered until the process's caches together hold `capacity` bytes.

    Up to `disk` bytes of further arrays go to a temporary folder inside `folder`. Nothing is evicted.
    Passes visit blocks in a cycle, where evicting the oldest block would miss every time, and keeping
    the first ones hits on as many as fit.
    """

    _all: ClassVar[WeakSet["BlockCache"]] = WeakSet()
    _lock: ClassVar[threading.RLock] = threading.RLock()

    def __init__(
        self, capacity: int, disk: int = 0, folder: str | None = None, threads: int = 1
    ) -> None:
        self.capacity = capacity
        #: How many share it.
        self.threads = threads
        #: The bytes of items in memory, and of pinned items and working memory.
        self.size = self.reserved = 0
        self._items: dict[Hashable, Any] = {}
        self._pinned: dict[Hashable, tuple[Any, int]] = {}
        self._disk, self._on_disk, self._parent = disk, 0, folder
        self._folder: tempfile.TemporaryDirectory[str] | None = None

    def __contains__(self, key: Hashable) -> bool:
        """Whether the item is in memory."""
        return not isinstance(self._items.get(key), Path | None)

    def get(self, key: Hashable) -> Any:
        item = self._items.get(key)
        if not isinstance(item, Path):
            return item
        try:
            return np.asarray(np.load(item, mmap_mode="r"))
        except (OSError, ValueError, EOFError):  # Temporary folders get cleaned.
            return None

    def offer(self, key: Hashable, item: object, size: int) -> None:
        with self._lock:
            if key in self._items:
                return
            if self.held() + size <= self.capacity:
                self._all.add(self)
                self._items[key] = item
                self.size += size
                return
            if self._on_disk + size > self._disk or not isinstance(item, np.ndarray):
                return
            self._on_disk += size
        self._spill(key, item)

    def _spill(self, key: Hashable, block: Array) -> None:
        try:
            with self._lock:
                self._folder = self._folder or tempfile.TemporaryDirectory(
                    prefix="mpdist-cache-", dir=self._parent, ignore_cleanup_errors=True
                )
            path = Path(self._folder.name) / f"{uuid.uuid4().hex}.npy"
            np.save(path, block)
            with self._lock:
                self._items[key] = path
        except OSError:  # A full disk ends the caching, not the run.
            self._on_disk = self._disk

    def _drop_blocks(self, size: int) -> None:
        """Until `size` more bytes fit, or no block is left."""
        while self.held() + size > self.capacity and (
            key := next((key for key in reversed(self._items) if key in self), None)
        ):
            self.size -= self._items.pop(key).nbytes
        self._all.add(self)

    def pin(self, key: Hashable, item: object, size: int) -> None:
        """Keep an item in place of blocks, if that makes room for it. It goes only if unpinned."""
        with self._lock:
            self.unpin(lambda other: other == key)
            self._drop_blocks(size)
            if self.held() + size <= self.capacity:
                self._pinned[key] = item, size
                self.reserved += size

    def pinned(self, key: Hashable) -> Any:
        return self._pinned.get(key, (None, 0))[0]

    def unpin(self, unwanted: Callable[[Any], bool]) -> None:
        with self._lock:
            for key in list(filter(unwanted, self._pinned)):
                self.reserved -= self._pinned.pop(key)[1]

    def making_room(self, size: int) -> AbstractContextManager[None]:
        """Count `size` bytes of working memory against the budget, dropping blocks if need be."""
        return self._reserving(size)

    @contextmanager
    def _reserving(self, size: int) -> Iterator[None]:
        with self._lock:
            self._drop_blocks(size)
            self.reserved += size
        try:
            yield
        finally:
            with self._lock:
                self.reserved -= size

    def retain(self, wanted: Container[Hashable]) -> None:
        """Drop the blocks whose keys are not wanted."""
        with self._lock:
            for key in [key for key in self._items if key not in wanted]:
                if not isinstance(item := self._items.pop(key), Path):
                    self.size -= item.nbytes
                    continue
                with suppress(OSError):
                    self._on_disk -= item.stat().st_size
                    item.unlink()

    def clear(self) -> None:
        with self._lock:
            self._items, self.size, self._on_disk = {}, 0, 0
            self.unpin(lambda key: True)
        if self._folder:
            self._folder.cleanup()
            self._folder = None

    @classmethod
    def held(cls) -> int:
        """The bytes of memory in all caches of this process."""
        with cls._lock:
            return sum(cache.size + cache.reserved for cache in cls._all)


class CacheSection(BlockCache):
    """One source's view of a cache that it shares with others, whose keys may be the same."""

    def __init__(self, whole: BlockCache, name: Hashable) -> None:
        super().__init__(whole.capacity, threads=whole.threads)
        self._whole, self._name = whole, name

    def __contains__(self, key: Hashable) -> bool:
        return (self._name, key) in self._whole

    def get(self, key: Hashable) -> Any:
        return self._whole.get((self._name, key))

    def offer(self, key: Hashable, item: object, size: int) -> None:
        self._whole.offer((self._name, key), item, size)

    def making_room(self, size: int) -> AbstractContextManager[None]:
        return self._whole.making_room(size)
