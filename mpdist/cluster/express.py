"""A short cut past the scheduler, for requests that take less time than scheduling them would.

A task costs some 15 ms on its way through the scheduler, and a call straight to a worker about 3 ms.
The short cut promises nothing: if a worker is unreachable, gone or slow, the same jobs go as tasks.
"""

import asyncio
import pickle
from collections.abc import Sequence

from distributed import Client, Worker

from mpdist.cluster import resident
from mpdist.cluster.jobs import Job
from mpdist.cluster.resident import Outcome

#: Requests that took less than this many seconds last time take the short cut.
QUICK = 0.25
_TIMEOUT = 8 * QUICK


def install(dask_worker: Worker) -> None:
    async def mpdist_run(request: bytes) -> bytes:
        loop = asyncio.get_running_loop()
        return await loop.run_in_executor(dask_worker.executor, _answer, request)

    dask_worker.handlers["mpdist_run"] = mpdist_run


def _answer(request: bytes) -> bytes:
    return pickle.dumps(resident.run(*pickle.loads(request)), pickle.HIGHEST_PROTOCOL)


def call(
    client: Client, token: str, work: Sequence[tuple[str, Sequence[Job]]]
) -> list[Outcome] | None:
    """Run each list of jobs at its address. None means that the short cut failed."""

    async def one(address: str, share: Sequence[Job]) -> Outcome:
        request = pickle.dumps((token, share), pickle.HIGHEST_PROTOCOL)
        outcome: Outcome = pickle.loads(await client.rpc(address).mpdist_run(request=request))
        return outcome

    async def everything() -> list[Outcome] | None:
        try:
            async with asyncio.timeout(_TIMEOUT):
                return await asyncio.gather(*(one(*item) for item in work))
        except Exception:  # If the fault is in the jobs, it comes back from the tasks.
            return None

    outcomes: list[Outcome] | None = client.sync(everything)
    return outcomes
