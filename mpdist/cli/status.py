"""`mpdist status`."""

import json
import shlex
import time

from mpdist.cli import options, progress
from mpdist.cli.console import show


def status(
    run: options.Run, as_json: options.Json = False, storage_option: options.StorageOptions = None
) -> None:
    """Show whether a run is running, dead or finished, and how far it has come."""
    from mpdist.runs import codec
    from mpdist.runs.folder import RunFolder
    from mpdist.runs.status import status_of

    folder = RunFolder(run, options.storage_options(storage_option))
    state, driver, result, checkpoint, addresses = status_of(folder)
    if as_json:
        facts = codec.encode(driver, codec.Arrays()) or {}
        public = {
            name: facts.get(name) for name in ("host", "pid", "heartbeat", "error", "progress")
        }
        listed = [{"role": own.role, "address": str(own.location)} for own in addresses]
        more = {"checkpoint": checkpoint, "result": result, "addresses": listed}
        show(json.dumps({"state": state, **public, **more}, indent=2))
        return
    show(f"{state}, {result.get('status')}: {result.get('message')}" if result else state)
    if driver:
        ago = max(0, time.time() - driver.heartbeat)
        show(f"  driver      process {driver.pid} on {driver.host}, last heard {ago:.0f} s ago")
        if driver.progress:
            show(f"  progress    {progress.describe(driver.progress)}")
        if driver.error:
            show(f"  error       {driver.error}")
    for address in addresses:
        show(f"  {address.role:<12}{address}")
    if checkpoint is not None:
        show(f"  checkpoint  number {checkpoint}")
    if state == "dead" or (result and checkpoint is not None):
        show(f"  to go on    mpdist resume {shlex.quote(str(folder))}")
