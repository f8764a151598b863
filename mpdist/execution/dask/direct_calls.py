"""Calls straight to the workers, for requests that take less time than scheduling them would.

A task costs some 15 ms on its way through the scheduler, and a call straight to a worker about 3 ms.
A direct call promises nothing: if a worker is unreachable, gone or slow, the same jobs go as tasks.
"""

import asyncio
import pickle
from collections.abc import Sequence

from mpdist.execution.dask import internals, worker_state
from mpdist.execution.dask.balancing import Assignment
from mpdist.execution.dask.membership import Membership
from mpdist.execution.dask.worker_state import Outcome

#: Requests that took less than this many seconds last time go directly.
QUICK = 0.25
_TIMEOUT = 8 * QUICK


def call(
    membership: Membership, matrix_id: str, shares: Sequence[Sequence[Assignment]]
) -> list[Outcome] | None:
    """The outcome of each share. None means that a call failed."""

    async def send(assignment: Assignment) -> Outcome:
        arguments = matrix_id, assignment.number, assignment.jobs
        request = pickle.dumps(arguments, pickle.HIGHEST_PROTOCOL)
        answer = await internals.call(membership.client, assignment.address, request)
        outcome: Outcome = pickle.loads(answer)
        return outcome

    async def everything() -> list[Outcome]:
        async with asyncio.timeout(_TIMEOUT):
            return await asyncio.gather(*(send(one) for share in shares for one in share))

    answer = membership.spawn(everything)
    try:
        outcomes = iter(answer.result(2 * _TIMEOUT))
    except Exception:  # If the fault is in the jobs, it comes back from the tasks.
        return None
    return [worker_state.add(*(next(outcomes) for _ in share)) for share in shares]
