"""Real schedulers, workers and drivers on loopback, forked from a process that has loaded mpdist."""

import asyncio
import logging
import multiprocessing
import os
import time
from contextlib import contextmanager
from multiprocessing import forkserver
from pathlib import Path
from unittest.mock import patch

from distributed import Client, Scheduler, Worker

CONTEXT = multiprocessing.get_context("forkserver")


def start(function, *arguments):
    CONTEXT.set_forkserver_preload(["warm"])
    path = os.pathsep.join(filter(None, [str(Path(__file__).parent), os.getenv("PYTHONPATH")]))
    with patch.dict(os.environ, PYTHONPATH=path, OPENBLAS_NUM_THREADS="1"):
        forkserver.ensure_running()
    process = CONTEXT.Process(target=function, args=arguments, daemon=True)
    process.start()
    return process


def eventually(condition):
    deadline = time.monotonic() + 60
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def _serve(kind, options, pipe):
    async def main():
        async with kind(host="127.0.0.1", dashboard_address="127.0.0.1:0", **options) as server:
            pipe.send(server.address)
            await server.finished()

    logging.disable()
    asyncio.run(main())


class Cluster:
    def __init__(self):
        self.processes = {}
        self.address = self._start(Scheduler, dashboard=False)
        self.client = Client(self.address, set_as_default=False, timeout=5)

    def _start(self, kind, **options):
        ours, theirs = CONTEXT.Pipe()
        with ours, theirs:
            process = start(_serve, kind, options, theirs)
            assert ours.poll(60)
            self.processes[address := ours.recv()] = process
        return address

    def add(self, count=1, **options):
        options = {"scheduler_ip": self.address, "nthreads": 1, "memory_limit": "2GB"} | options
        return [self._start(Worker, dashboard=False, **options) for _ in range(count)]

    def signal(self, address, number):
        os.kill(self.processes[address].pid, number)


@contextmanager
def cluster(workers):
    made = Cluster()
    try:
        made.workers = made.add(workers)
        yield made
    finally:
        made.client.close()
        for process in made.processes.values():
            process.kill()
            process.join()
