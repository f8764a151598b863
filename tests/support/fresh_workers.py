"""Starts a worker for each scheduler address on its input. Each has Dask and mpdist, but no zarr."""

import asyncio
import logging
import os
import sys
import threading
from types import SimpleNamespace

import dask.array  # noqa: F401
import numpy as np
from distributed import Worker

import mpdist.execution.dask.executor  # noqa: F401
from mpdist.sources import dense


async def work(address):
    own = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    async with Worker(address, nthreads=1, **own) as worker:
        await worker.finished()


if __name__ == "__main__":
    logging.disable()
    dense.multiply(*np.ones((5, 1, 1)))  # So that each need not load the kernel.
    # Whether each package was first imported on the event loop.
    sys.importers = {}

    def note(name, path, target=None):
        sys.importers.setdefault(name, threading.current_thread() is threading.main_thread())

    sys.meta_path.insert(0, SimpleNamespace(find_spec=note))
    for line in sys.stdin:
        if not os.fork():
            asyncio.run(work(line.strip()))
            os._exit(0)
