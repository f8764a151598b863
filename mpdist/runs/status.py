"""The state of a run, as its folder shows it to any machine."""

import warnings
from typing import Any, Literal, NamedTuple

from mpdist.errors import InputError, StoreError, StoreWarning
from mpdist.runs import lease
from mpdist.runs.addresses import Address, recorded
from mpdist.runs.checkpoints import Checkpoints
from mpdist.runs.folder import RunFolder
from mpdist.runs.outcome import FINAL


class RunStatus(NamedTuple):
    state: Literal["running", "dead", "finished"]
    driver: lease.Driver | None
    #: The contents of `result.json`, if the run is finished.
    result: dict[str, Any] | None
    #: The number of the newest checkpoint.
    checkpoint: int | None
    addresses: list[Address]


def status_of(folder: RunFolder) -> RunStatus:
    driver = lease.latest(folder.location)[1]
    alive = driver is not None and driver.seems_alive()
    result = folder.document("result.json")
    if not (result or driver or folder.has("run.json")):
        raise InputError(f"there is no run at {folder}")
    newest = max(Checkpoints(folder.location).numbers, default=None)
    if alive and result and result.get("status") not in FINAL:
        result = None  # It is that of an earlier driver.
    try:
        addresses = recorded(folder.document("run.json") or {}, None)
    except (InputError, StoreError) as error:
        warnings.warn(f"the run's addresses cannot be shown: {error}", StoreWarning, stacklevel=2)
        addresses = []
    return RunStatus(
        "finished" if result else "running" if alive else "dead", driver, result, newest, addresses
    )
