"""What a pass costs on a cluster of any size, from counts and from rates measured on one thread."""

import math
from typing import NamedTuple

from mpdist.execution import partition, reduction
from mpdist.matrix.rates import Rates

#: The requests that a thread has in flight, if its blocks are large and its memory is small.
_IN_FLIGHT = 8


class Counts(NamedTuple):
    """Of one pass that computes A·x and Aᵀ·y."""

    threads: int
    #: Entries, and requests to storage, of the thread that has the most.
    entries: int
    requests: int
    stored_bytes: int
    tasks: int
    trips: int
    #: What the driver sends and receives.
    vector_bytes: int


def counts(shape: tuple[int, int], block: tuple[int, int], itemsize: int, threads: int) -> Counts:
    """`block` is the shape that one request brings."""
    windows = partition.windows(shape, block, threads)
    entries = max(math.prod(window.shape) for window in windows)
    sent = 8 * sum(sum(window.shape) for window in windows)
    tasks = top = len(windows)
    while top > reduction.FAN_IN:
        top = math.ceil(top / reduction.FAN_IN)
        tasks += top
    received, trips = min(sent, 8 * top * sum(shape)), 1 + (tasks > len(windows))
    requests = math.ceil(entries / math.prod(block))
    return Counts(
        len(windows), entries, requests, entries * itemsize, tasks, trips, sent + received
    )


class Prediction(NamedTuple):
    #: Reading and computing, which overlap.
    work: float
    scheduling: float
    vectors: float

    @property
    def seconds(self) -> float:
        return sum(self)


def predict(of: Counts, rates: Rates, cores: int) -> Prediction:
    work = max(
        of.entries * rates.entry_seconds * max(1, of.threads / cores),
        of.stored_bytes * rates.byte_seconds,
        of.requests * rates.request_seconds / _IN_FLIGHT,
    )
    scheduling = of.trips * rates.trip_seconds + of.tasks * rates.task_seconds
    return Prediction(work, scheduling, of.vector_bytes * rates.link_seconds)
