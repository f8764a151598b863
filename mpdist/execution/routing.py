"""Choosing, by measured time, whether work is done by the caller or far from it, by others."""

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

    def far(self) -> bool:
        faster = self._timings[True].seconds < self._timings[False].seconds
        slower = self._timings[not faster]
        # Untried others are left alone while the caller is done before a round trip would be.
        return faster != (slower.visits > 0 and slower.stale)

    def record(self, far: bool, seconds: float) -> None:
        timing = self._timings[far]
        timing.visits += 1
        if timing.visits > 1:  # The first request loads kernels and opens connections.
            fresh = timing.visits == 2 or timing.stale
            timing.seconds = seconds if fresh else 0.75 * timing.seconds + 0.25 * seconds
            timing.passed_over = 0.0
            self._timings[not far].passed_over += seconds
