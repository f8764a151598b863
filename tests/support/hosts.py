"""Background processes, and hosts made of Linux namespaces."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import numpy as np

ROOT = Path(__file__).resolve().parents[2]
PATIENCE = 90

# A host ends with the standard input of its first process, so none outlives even a killed test.
UNSHARE = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--fork", "--kill-child"]


def environment(home, **more):
    """Nothing of the caller's Dask, AWS or proxy settings."""
    kept = {k: v for k, v in os.environ.items() if k.startswith(("OPENBLAS_", "NUMBA_", "LD_"))}
    return {
        **kept,
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}:/usr/sbin:/sbin",
        "PYTHONPATH": str(ROOT),
        "HOME": str(home),
        "TMPDIR": str(home),
        "AWS_ACCESS_KEY_ID": "dummy-identity",
        "AWS_SECRET_ACCESS_KEY": "dummy-secret",
        "AWS_EC2_METADATA_DISABLED": "true",
        **more,
    }


def saved_result(read):
    """From the files of a run folder, without mpdist."""
    x, y = (np.load(io.BytesIO(read(name))) for name in ("x.npy", "y.npy"))
    return SimpleNamespace(x=x, y=y, **json.loads(read("result.json")))


class Process(subprocess.Popen):
    """Writes to files, and is killed with all its children at the end of a `with` block."""

    def __init__(self, command, log, **options):
        self.out, self.err = log.with_suffix(".out"), log.with_suffix(".err")
        with self.out.open("w") as out, self.err.open("w") as err:
            streams = {"stdin": subprocess.PIPE, "stdout": out, "stderr": err}
            super().__init__(command, start_new_session=True, **streams, **options)

    def __exit__(self, *error):
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        super().__exit__(*error)

    def output(self):
        return self.out.read_text() + self.err.read_text()

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.poll() is None, f"{self.args} ended early:\n{self.output()}"
            assert time.monotonic() < deadline, f"{self.args} is stuck:\n{self.output()}"
            time.sleep(0.02)

    def expect(self, text):
        self.until(lambda: text in self.output())

    def finish(self, code=0):
        with suppress(subprocess.TimeoutExpired):
            self.wait(PATIENCE)
        assert self.returncode == code, self.output()
        return self.out.read_text()


def why_no_namespaces():
    for tool in "ip", "mount", "nsenter", "unshare":
        if not shutil.which(tool, path=environment("/")["PATH"]):
            return f"`{tool}` is not installed"
    probe = "ip link add name hub type bridge && ip link add name near type veth peer name far"
    done = subprocess.run(
        [*UNSHARE, "sh", "-c", probe], env=environment("/"), capture_output=True, text=True
    )
    return f"cannot make network namespaces: {done.stderr.strip()}" if done.returncode else None


class Host:
    """Its own name, network and processes, and a home folder that no other host sees."""

    def __init__(self, name, folder, stack, variables):
        self.name, self.folder, self.stack, self.started = name, folder, stack, 0
        self.home = folder / "home"
        self.env = environment(self.home, **variables)
        boot = f"""
            echo {name} > /proc/sys/kernel/hostname
            mount --bind hosts /etc/hosts
            mount --bind nsswitch.conf /etc/nsswitch.conf
            mount -t tmpfs home home
            ip link set lo up
            echo booted
            exec cat
        """
        self.first = stack.enter_context(
            Process([*UNSHARE, "sh", "-ec", boot], folder / name, cwd=folder, env=self.env)
        )
        self.first.expect("booted")

    def start(self, *command):
        spaces = f"/proc/{self.first.pid}/ns"
        enter = [f"--{kind}={spaces}/{kind}" for kind in ("net", "uts")]
        enter += [f"--mount={spaces}/mnt", f"--pid={spaces}/pid_for_children"]
        self.started += 1
        return self.stack.enter_context(
            Process(
                ["nsenter", *enter, "env", f"--chdir={self.home}", *map(str, command)],
                self.folder / f"{self.name}-{self.started}",
                env=self.env,
            )
        )

    def shell(self, script):
        return self.start("sh", "-ec", script).finish()


class Network(dict):
    """Hosts by name, on a bridge that has a namespace of its own and no way out."""

    def __init__(self, names, folder, stack, variables):
        self.addresses = {name: f"10.77.0.{number}" for number, name in enumerate(names, 1)}
        table = {"localhost": "127.0.0.1", **self.addresses}
        (folder / "hosts").write_text("".join(f"{ip} {name}\n" for name, ip in table.items()))
        (folder / "nsswitch.conf").write_text("passwd: files\ngroup: files\nhosts: files\n")
        (folder / "home").mkdir()
        self.switch = Host("switch", folder, stack, {})
        self.switch.shell("ip link add name hub up type bridge")
        for name, address in self.addresses.items():
            host = self[name] = Host(name, folder, stack, variables)
            # Outside the switch's process namespace, where the host's process number has a meaning.
            link = f"ip link add name to-{name} up master hub type veth peer name eth0 netns"
            inside = ["nsenter", f"--net=/proc/{self.switch.first.pid}/ns/net"]
            subprocess.run([*inside, *link.split(), str(host.first.pid)], env=host.env, check=True)
            host.shell(f"ip address add {address}/24 dev eth0; ip link set eth0 up")

    def cut(self, name):
        """Pull the cable at the switch. Neither end of a connection is told."""
        self.switch.shell(f"ip link set to-{name} down")


@contextmanager
def network(names, folder, **variables):
    with ExitStack() as stack:
        yield Network(names, folder, stack, variables)
