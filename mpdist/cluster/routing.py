"""Choosing, by measured time, whether sampled lines are read by the driver or by the workers."""

from dataclasses import dataclass


@dataclass
class _Place:
    #: The time of a request, with recent ones counting most.
    seconds: float
    #: Time spent at the other place since this one was last tried.
    passed_over: float = 0.0
    tried: bool = False


class Router:
    """Prefers the faster place, and retries the slower one with a twentieth of the time."""

    def __init__(self, round_trip: float) -> None:
        self._places = {False: _Place(0.0), True: _Place(round_trip)}

    def on_workers(self) -> bool:
        driver, workers = self._places[False], self._places[True]
        faster = workers.seconds < driver.seconds
        slower = self._places[not faster]
        # The workers cannot beat a driver that is done before a round trip would be.
        retry = slower.tried and slower.passed_over > 20 * slower.seconds
        return faster != retry

    def record(self, on_workers: bool, seconds: float) -> None:
        place = self._places[on_workers]
        fresh = not place.tried or place.passed_over > 20 * place.seconds
        place.seconds = seconds if fresh else 0.75 * place.seconds + 0.25 * seconds
        place.passed_over, place.tried = 0.0, True
        self._places[not on_workers].passed_over += seconds
