"""A short cut past the scheduler, for requests that take less time than scheduling them would.

A task costs some 15 ms on its way through the scheduler, and a call straight to a worker about 3 ms.
The short cut promises nothing: if a worker is unreachable, gone or slow, the same jobs go as tasks.
"""

import asyncio
import pickle
from collections.abc import Sequence

from mpdist.cluster import resident
from mpdist.cluster.parcels import Parcel
from mpdist.cluster.resident import Outcome
from mpdist.cluster.roster import Roster

#: Requests that took less than this many seconds last time take the short cut.
QUICK = 0.25
_TIMEOUT = 8 * QUICK


def call(roster: Roster, token: str, shares: Sequence[Sequence[Parcel]]) -> list[Outcome] | None:
    """The outcome of each share. None means that the short cut failed."""

    async def one(parcel: Parcel) -> Outcome:
        request = pickle.dumps((token, parcel.number, parcel.jobs), pickle.HIGHEST_PROTOCOL)
        answer = await roster.client.rpc(parcel.address).mpdist_run(request=request)
        outcome: Outcome = pickle.loads(answer)
        return outcome

    async def everything() -> list[Outcome]:
        async with asyncio.timeout(_TIMEOUT):
            return await asyncio.gather(*(one(parcel) for share in shares for parcel in share))

    answer = roster.spawn(everything)
    try:
        outcomes = iter(answer.result(2 * _TIMEOUT))
    except Exception:  # If the fault is in the jobs, it comes back from the tasks.
        return None
    return [resident.add(*(next(outcomes) for _ in share)) for share in shares]
