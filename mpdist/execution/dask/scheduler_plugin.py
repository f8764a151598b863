"""A scheduler plugin. It keeps a solve's workers from being retired, and frees a lost driver's data."""

import asyncio
import pickle
from typing import Any

from distributed import Scheduler, SchedulerPlugin

from mpdist.execution.dask import demand, internals, worker_state


class _Plugin(SchedulerPlugin):
    name = "mpdist"

    def __init__(self) -> None:
        #: Whose each matrix is.
        self.clients: dict[str, str] = {}
        self._calls: set[asyncio.Task[None]] = set()

    def valid_workers_downscaling(self, scheduler: Scheduler, workers: list[Any]) -> list[Any]:
        """A worker that looks idle may be holding the blocks and the columns of a solve."""
        return [] if internals.has_waiting_task(scheduler, demand.PREFIX) else workers

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        """Free a driver's matrices. One that is killed cannot ask for that."""
        if matrices := [matrix_id for matrix_id, own in self.clients.items() if own == client]:
            forget = pickle.dumps(worker_state.forget_client), pickle.dumps((client,))
            self._calls.add(
                call := asyncio.create_task(internals.run_everywhere(scheduler, *forget))
            )
            call.add_done_callback(self._calls.discard)
            for matrix_id in matrices:
                unwatch(matrix_id, scheduler)


def watch(matrix_id: str, client: str, dask_scheduler: Scheduler) -> None:
    if not isinstance(plugin := dask_scheduler.plugins.get(_Plugin.name), _Plugin):
        dask_scheduler.add_plugin(plugin := _Plugin(), name=_Plugin.name)
    plugin.clients[matrix_id] = client


def unwatch(matrix_id: str, dask_scheduler: Scheduler) -> None:
    if isinstance(plugin := dask_scheduler.plugins.get(_Plugin.name), _Plugin):
        plugin.clients.pop(matrix_id, None)
        if not plugin.clients:
            dask_scheduler.remove_plugin(plugin.name)
