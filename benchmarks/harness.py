"""Timing, peak memory and targets, shared by the benchmarks. A missed target gives exit code 1."""

import statistics
import sys
import time
from contextlib import suppress
from pathlib import Path

_missed = []


def side_by_side(contenders, rounds, before=None):
    """The median seconds of each function, after a warm-up, taking turns so that drift hits all."""
    times = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, function in contenders.items():
            if before:
                before()
            time.sleep(0.15)  # BLAS threads spin for a while after their work.
            times[name].append(seconds(function))
    medians = {name: statistics.median(values[1:]) for name, values in times.items()}
    for name, median in medians.items():
        print(f"  {name:<52}{1000 * median:>10.1f} ms", flush=True)
    return list(medians.values())


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def peak_memory():
    """The largest resident size of this process in this benchmark, in bytes. Linux only."""
    status = Path("/proc/self/status").read_text()
    return 1024 * int(status.split("VmHWM:")[1].split()[0])


def target(name, value, *, at_least=None, at_most=None):
    met = value >= at_least if at_most is None else value <= at_most
    goal = f"at least {at_least:g}" if at_most is None else f"at most {at_most:g}"
    print(f"{'met   ' if met else 'MISSED'} {name}: {value:.4g} ({goal})", flush=True)
    if not met:
        _missed.append(name)


def run(*benchmarks):
    """Run those named on the command line, or all."""
    for benchmark in benchmarks:
        if benchmark.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            print(f"\n{benchmark.__name__}: {benchmark.__doc__}", flush=True)
            with suppress(OSError):  # So that `peak_memory` is that of this one alone.
                Path("/proc/self/clear_refs").write_text("5")
            benchmark()
    sys.exit(bool(_missed))
