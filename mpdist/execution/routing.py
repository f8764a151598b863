"""Choosing, by measured time, whether sampled lines are read by the driver or by the workers."""

from dataclasses import dataclass


@dataclass
class _Timing:
    #: The time of a request, with recent ones counting most.
    seconds: float
    #: Time spent at the other place since this one was last tried.
    passed_over: float = 0.0
    visits: int = 0

    @property
    def stale(self) -> bool:
        return self.passed_over > 20 * self.seconds


class Router:
    """Prefers the faster place, and retries the slower one with a twentieth of the time."""

    def __init__(self, round_trip: float) -> None:
        self._timings = {False: _Timing(0.0), True: _Timing(round_trip)}

    def on_workers(self) -> bool:
        faster = self._timings[True].seconds < self._timings[False].seconds
        slower = self._timings[not faster]
        # Untried workers are left alone while the driver is done before a round trip would be.
        return faster != (slower.visits > 0 and slower.stale)

    def record(self, on_workers: bool, seconds: float) -> None:
        timing = self._timings[on_workers]
        timing.visits += 1
        if timing.visits > 1:  # The first request loads kernels and opens connections.
            fresh = timing.visits == 2 or timing.stale
            timing.seconds = seconds if fresh else 0.75 * timing.seconds + 0.25 * seconds
            timing.passed_over = 0.0
            self._timings[not on_workers].passed_over += seconds
