"""Telling from a file whether the process that wrote it still runs."""

import socket
from pathlib import Path

import psutil


def realm() -> str:
    """Names the processes among which a pid is unique: one boot of one machine, or one container."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{socket.gethostname()} {boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return f"{socket.gethostname()} {round(psutil.boot_time(), -2)}"


def birth(pid: int) -> float:
    """In seconds since the boot, which setting the clock does not change."""
    return float(psutil.Process(pid).create_time() - psutil.boot_time())


def is_alive(its_realm: str, pid: int, born: float) -> bool | None:
    """None if that cannot be seen from here."""
    if its_realm != realm():
        return None
    try:
        return abs(birth(pid) - born) < 1 and psutil.Process(pid).status() != "zombie"
    except psutil.Error:  # Processes of other users may be hidden.
        return None if psutil.pid_exists(pid) else False
