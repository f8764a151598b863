"""What every view takes over from the map inside it."""

from collections.abc import Iterator
from contextlib import contextmanager

from mpdist.matrix.linear_map import LinearMap
from mpdist.matrix.meter import Usage


class View(LinearMap):
    def __init__(self, inner: LinearMap, shape: tuple[int, int]) -> None:
        super().__init__(shape, inner.meter, inner.capacity, inner.pass_cost)
        self.inner = inner

    def usage(self) -> Usage:
        return super().usage()._replace(checked=self.inner.usage().checked)

    def restore(self, usage: Usage) -> None:
        super().restore(usage)
        self.inner.restore(usage._replace(column_norms=None))

    def sample_cost(self, k: int) -> float:
        return self.inner.sample_cost(k)

    def warn_if_slow(self, k: int | None) -> None:
        self.inner.warn_if_slow(k)

    @contextmanager
    def one_call(self) -> Iterator[None]:
        calls = self.meter.calls
        yield
        self.meter.calls = calls + 1
