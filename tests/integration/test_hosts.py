"""The manual's commands for plain hosts, on hosts that share nothing but a network."""

import io
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from distributed import Security
from hosts import PATIENCE, ROOT, network, saved_result, why_no_namespaces
from truth import assert_certified, dense

pytestmark = pytest.mark.servers

MATRIX, DELTA = "rademacher:200x400", 0.1
WORKERS = ["worker1", "worker2", "worker3"]

PAUSING_DRIVER = f"""
import logging, sys
import fsspec, numpy as np, mpdist
from distributed import Client, Security

def pause(progress, steps=iter(range(10**9))):
    if next(steps) == 5:
        print("paused after", progress.calls, "calls", file=sys.stderr, flush=True)
        input()

logging.basicConfig(format="%(name)s %(levelname)s %(message)s")
keys = Security(tls_ca_file="cert.pem", tls_client_cert="cert.pem", tls_client_key="key.pem")
with fsspec.open("s3://lab/b.npy") as file:
    b = np.load(file)
with Client("tls://head:8786", security=keys) as client:
    with mpdist.open_matrix("s3://lab/A.zarr", client=client) as A:
        problem, method = mpdist.BasisPursuit(A, b, {DELTA}), mpdist.DMP(restart="C00E")
        mpdist.solve(problem, method=method, eps=0.5, callback=pause, out="s3://lab/cut")
"""


def documented(beginning, more=""):
    section = (ROOT / "docs" / "deploy.md").read_text().partition("## Plain hosts")[2]
    lines = section.replace("\\\n", "").splitlines()
    options, command = (next(x for x in lines if x.startswith(s)) for s in ("TLS=", beginning))
    return "sh", "-c", f"{options}; exec {command} {more}"


def give(host, security, suffix=""):
    for name, text in ("cert", security.tls_client_cert), ("key", security.tls_client_key):
        host.shell(f"cat > {name}{suffix}.pem <<END\n{text}END")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    if reason := why_no_namespaces():
        pytest.skip(reason)
    variables = {"AWS_ENDPOINT_URL": "http://store:9000", "DASK_MPDIST__WORKER_SILENCE": "3"}
    names, folder = ["store", "head", "driver", *WORKERS], tmp_path_factory.mktemp("hosts")
    with network(names, folder, **variables) as hosts:
        security = Security.temporary()
        for name in names[1:]:
            give(hosts[name], security)
        store = hosts["store"].start("moto_server", "-H", "store", "-p", 9000)
        hosts["head"].start(*documented("dask scheduler")).expect("Scheduler at")
        # With one thread each, every worker gets a share of the small matrix.
        workers = [
            hosts[name].start(*documented("dask worker", "--nthreads 1")) for name in WORKERS
        ]
        store.expect("Running on")
        hosts["store"].start(sys.executable, ROOT / "deploy" / "example.py", "s3://lab").finish()
        for worker in workers:
            worker.expect("Registered to")
        yield SimpleNamespace(hosts=hosts, driver=hosts["driver"])


def fetch(lab, run):
    """b and the result, copied out of the bucket."""
    files = ["b.npy", *(f"{run}/{name}" for name in ("x.npy", "y.npy", "result.json"))]
    script = f"import s3fs\nfor f in {files}: print(s3fs.S3FileSystem().cat('lab/' + f).hex())"
    lines = lab.driver.start(sys.executable, "-c", script).finish().split()
    held = dict(zip(files, map(bytes.fromhex, lines), strict=True))
    return saved_result(lambda name: held[f"{run}/{name}"]), np.load(io.BytesIO(held["b.npy"]))


def test_the_documented_commands_solve_from_the_bucket(lab):
    lab.driver.start(*documented("mpdist solve")).finish()
    result, b = fetch(lab, "run")
    assert_certified(result, dense(MATRIX), b, DELTA, 2)


def test_a_client_without_the_certificate_is_turned_away(lab):
    give(lab.driver, Security.temporary(), "-other")
    check = ["mpdist", "cluster", "check", "--scheduler"]
    other = ["--tls-ca-file=cert.pem", "--tls-cert=cert-other.pem", "--tls-key=key-other.pem"]
    clients = [
        lab.driver.start(*check, "tcp://head:8786"),
        lab.driver.start(*check, "tls://head:8786", *other),
    ]
    for client in clients:
        client.finish(2)
        assert "cannot reach a Dask scheduler" in client.output()


def test_a_run_outlives_a_host_that_is_cut_off(lab):
    driver = lab.driver.start(sys.executable, "-c", PAUSING_DRIVER)
    driver.expect("calls")
    lab.hosts.cut(WORKERS[-1])
    assert "NO-CARRIER" in lab.hosts[WORKERS[-1]].shell("ip link show eth0")
    driver.communicate(b"\n", timeout=PATIENCE)
    driver.finish()

    calls, after = re.search(r"paused after (\d+) calls(.*)", driver.output(), re.DOTALL).groups()
    lost = re.escape(f"tls://{lab.hosts.addresses[WORKERS[-1]]}:")
    assert re.search(rf"^mpdist\S* WARNING .*{lost}", after, re.MULTILINE), after
    result, b = fetch(lab, "cut")
    assert result.calls > int(calls)
    assert_certified(result, dense(MATRIX), b, DELTA, 2)
