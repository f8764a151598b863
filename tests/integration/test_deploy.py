"""The files in deploy/: checked against their schemas, and their commands run on loopback."""

import io
import json
import re
import shlex
import signal
import socket
import subprocess
import sys
import urllib.request
import zipfile
from contextlib import ExitStack
from importlib.metadata import distribution
from itertools import count
from pathlib import Path
from types import SimpleNamespace

import boto3
import emulators
import jsonschema
import kubernetes_validate
import numpy as np
import pytest
import yaml
from hosts import ROOT, Process, environment, saved_result
from truth import assert_certified, dense

from mpdist.runs.lease import Lease
from mpdist.storage.location import Location

pytestmark = [
    *emulators.MARKS,
    pytest.mark.skipif(sys.platform != "linux", reason="the recipes are for Linux"),
]

DEPLOY = ROOT / "deploy"
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
COMPOSE = (DEPLOY / "compose.yaml").read_text()
KUBERNETES = (DEPLOY / "kubernetes.yaml").read_text()
BATCH = DEPLOY / "slurm" / "solve.sbatch"
EXAMPLE = "rademacher:200x400"


def broken(text, old, new):
    assert old in text
    return text.replace(old, new, 1)


def shipped(package, path):
    return Path(distribution(package).locate_file(path)).read_text()


def by_kind(text):
    return {document["kind"]: document for document in yaml.safe_load_all(text)}


def tool(*command, text):
    return subprocess.run(
        command, input=text, env=environment("/"), capture_output=True, text=True, timeout=60
    )


@pytest.fixture(scope="module")
def check_compose():
    path = "check_jsonschema/builtin_schemas/vendor/compose-spec.json"
    schema = json.loads(shipped("check-jsonschema", path))
    validator = jsonschema.validators.validator_for(schema)(schema)
    return lambda text: validator.validate(yaml.safe_load(text))


def closed(schema):
    """Refuse unknown fields, as kubectl does."""
    for child in [*schema.get("properties", {}).values(), *filter(None, [schema.get("items")])]:
        closed(child)
    if "properties" in schema and not schema.get("x-kubernetes-preserve-unknown-fields"):
        schema.setdefault("additionalProperties", False)
    return schema


@pytest.fixture(scope="module")
def check_manifest():
    path = "dask_kubernetes/operator/deployment/helm/dask-kubernetes-operator/crds/daskcluster.yaml"
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
    crd = yaml.load(shipped("dask-kubernetes", path), loader)["spec"]
    schemas = {f"{crd['group']}/{v['name']}": v["schema"] for v in crd["versions"]}

    def check(document):
        if document["kind"] == crd["names"]["kind"]:
            schema = schemas[document["apiVersion"]]["openAPIV3Schema"]
            jsonschema.Draft4Validator(closed(schema["properties"]["spec"])).validate(
                document["spec"]
            )
        else:
            kubernetes_validate.validate(document, "1.34", strict=True)

    return check


def test_the_dockerfile_passes_its_linter():
    done = tool("hadolint", "-", text=DOCKERFILE)
    assert (done.returncode, done.stdout) == (0, "")
    assert re.search(r"^USER [1-9]\d*", DOCKERFILE.rpartition("FROM")[2], re.MULTILINE)
    done = tool("hadolint", "-", text=broken(DOCKERFILE, "USER 10001:10001", "USER root"))
    assert (done.returncode, "DL3002" in done.stdout) == (1, True)


def test_the_builder_is_sent_what_the_dockerfile_copies():
    lines = re.findall(r"^COPY (?!--from)(.+) \S+$", DOCKERFILE, re.MULTILINE)
    copied = set(" ".join(lines).split())
    assert copied == set(re.findall(r"^!(.+)", (ROOT / ".dockerignore").read_text(), re.MULTILINE))
    assert all((ROOT / path).exists() for path in copied)


@pytest.mark.parametrize(
    ("old", "new"), [("healthcheck:", "healthchek:"), ("service_healthy", "healthy")]
)
def test_the_compose_file_meets_its_schema(check_compose, old, new):
    check_compose(COMPOSE)
    with pytest.raises(jsonschema.ValidationError):
        check_compose(broken(COMPOSE, old, new))


@pytest.mark.parametrize(
    ("kind", "old", "new"),
    [
        ("ConfigMap", 'DELTA: "0.1"', "DELTA: 0.1"),
        ("DaskCluster", "replicas: 2", "replicas: two"),
        ("DaskCluster", "readinessProbe:", "readynessProbe:"),
        ("Job", "backoffLimit:", "backofLimit:"),
        ("NetworkPolicy", "policyTypes: [Ingress]", "policyTypes: Ingress"),
    ],
)
def test_the_manifests_meet_their_schemas(check_manifest, kind, old, new):
    check_manifest(by_kind(KUBERNETES)[kind])
    with pytest.raises(jsonschema.ValidationError):
        check_manifest(by_kind(broken(KUBERNETES, old, new))[kind])


def test_nothing_is_published():
    compose, manifests = yaml.safe_load(COMPOSE), by_kind(KUBERNETES)
    assert compose["networks"] == {"default": {"internal": True}}
    for service in compose["services"].values():
        assert not {"ports", "network_mode"} & set(service)
    assert set(manifests) == {"ConfigMap", "DaskCluster", "Job", "NetworkPolicy"}
    assert manifests["DaskCluster"]["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
    assert not re.search("hostPort|hostNetwork|nodePort|externalIPs", KUBERNETES)


def test_the_network_policy_covers_the_cluster_and_admits_the_driver():
    manifests = by_kind(KUBERNETES)
    policy, name = manifests["NetworkPolicy"]["spec"], manifests["DaskCluster"]["metadata"]["name"]
    cluster = {"matchLabels": {"dask.org/cluster-name": name}}
    driver = {"matchLabels": manifests["Job"]["spec"]["template"]["metadata"]["labels"]}
    assert policy["podSelector"] == cluster
    assert policy["ingress"][0]["from"][:2] == [{"podSelector": cluster}, {"podSelector": driver}]


def test_the_batch_script_passes_its_linter():
    done = tool("shellcheck", "-", text=BATCH.read_text())
    assert (done.returncode, done.stdout) == (0, "")
    assert tool("shellcheck", "-", text=broken(BATCH.read_text(), '"$@"', '"$@')).returncode == 1


def free_ports(number):
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(number)]
        return [server.getsockname()[1] for server in held]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """moto, filled by the Compose file's own command."""
    home, (port,) = tmp_path_factory.mktemp("store"), free_ports(1)
    url, command = f"http://127.0.0.1:{port}", ["moto_server", "-H", "127.0.0.1", "-p", str(port)]
    text = COMPOSE.replace("http://store:7070", url)
    text = text.replace("/opt/example.py", shlex.quote(str(DEPLOY / "example.py")))
    example = yaml.safe_load(text)["services"]["example"]
    variables = example["environment"]
    with Process(command, home / "moto", env=environment(home)) as moto:
        moto.expect("Running on")
        env = environment(home, **variables)
        with Process(shlex.split(example["command"]), home / "example", env=env) as filler:
            filler.finish()
        s3 = boto3.client(
            "s3", "us-east-1", endpoint_url=url, aws_access_key_id="a", aws_secret_access_key="b"
        )

        def read(name):
            return s3.get_object(Bucket="example", Key=name)["Body"].read()

        def names(folder):
            listing = s3.list_objects_v2(Bucket="example", Prefix=folder).get("Contents", [])
            return [entry["Key"].removeprefix(folder) for entry in listing]

        b = np.load(io.BytesIO(read("b.npy")))
        yield SimpleNamespace(url=url, variables=variables, read=read, names=names, b=b)
        s3.close()


@pytest.fixture
def start(tmp_path):
    numbers = count()
    with ExitStack() as stack:

        def start(command, variables, cwd=tmp_path):
            log, env = tmp_path / f"log-{next(numbers)}", environment(tmp_path, **variables)
            return stack.enter_context(Process(command, log, env=env, cwd=cwd))

        yield start


def assert_solved(store, run):
    result = saved_result(lambda name: store.read(f"{run}/{name}"))
    assert_certified(result, dense(EXAMPLE), store.b, 0.1, 2)


def test_the_compose_commands_solve_the_example(store, start):
    port, http = free_ports(2)
    text = broken(COMPOSE, "http://store:7070", store.url).replace(":8787", f":{http}")
    text = text.replace("scheduler:8786", f"127.0.0.1:{port}")
    text = broken(text, "'scheduler', 8786", f"'127.0.0.1', {port}")
    services = yaml.safe_load(text)["services"]

    def up(name):
        return start(shlex.split(services[name]["command"]), services[name]["environment"])

    health = services["scheduler"]["healthcheck"]["test"][1:]
    start(health, {}).finish(1)
    up("scheduler").expect("Scheduler at")
    start(health, {}).finish(0)
    up("worker")
    up("driver").finish()
    assert_solved(store, "run")


def test_the_job_resumes_after_its_pod_is_killed(store, start):
    port, http = free_ports(2)
    text = broken(KUBERNETES, "mpdist-scheduler:8786", f"127.0.0.1:{port}")
    manifests = by_kind(text.replace(":8786", f":{port}").replace(":8787", f":{http}"))
    cluster, job = manifests["DaskCluster"]["spec"], manifests["Job"]["spec"]["template"]["spec"]
    run = "s3://example/job"
    sources = {
        "mpdist-problem": {**manifests["ConfigMap"]["data"], "RUN": run},
        "mpdist-bucket": store.variables,
    }

    def up(containers, *more, **variables):
        """What the kubelet does with a container's variables and arguments."""
        (container,) = containers
        for source in container.get("envFrom", []):
            variables |= sources[(source.get("configMapRef") or source["secretRef"])["name"]]
        for entry in container.get("env", []):
            field = entry.get("valueFrom", {}).get("fieldRef", {}).get("fieldPath")
            variables[entry["name"]] = "127.0.0.1" if field == "status.podIP" else entry["value"]
        arguments = [
            re.sub(r"\$\((\w+)\)", lambda m: variables[m[1]], a) for a in container["args"]
        ]
        return start([*arguments, *more], variables)

    scheduler = cluster["scheduler"]["spec"]["containers"]
    up(scheduler).expect("Scheduler at")
    probe = f"http://127.0.0.1:{http}{scheduler[0]['readinessProbe']['httpGet']['path']}"
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(probe) as answer:
        assert answer.status == 200
    operator = {"DASK_WORKER_NAME": "first", "DASK_SCHEDULER_ADDRESS": f"tcp://127.0.0.1:{port}"}
    up(cluster["worker"]["spec"]["containers"], **operator)
    waiting = up(job["initContainers"])  # Beside the driver, not before it, to save time.

    slow = ["--method=dmp", "--restart=C00E", "--eps=0.5"]
    first = up(job["containers"], *slow, "--checkpoint-seconds=0")
    first.until(lambda: any(name >= "00000005.npz" for name in store.names("job/checkpoints/")))
    first.kill()
    first.finish(-signal.SIGKILL)
    waiting.finish()
    assert "result.json" not in store.names("job/")
    newest = max(store.names("job/checkpoints/"))
    with zipfile.ZipFile(io.BytesIO(store.read(f"job/checkpoints/{newest}"))) as checkpoint:
        kept = checkpoint.read("record.json").decode()

    assert json.loads(up(job["containers"], *slow).finish())["status"] == "solved"
    assert_solved(store, "job")
    # A run that had begun anew would not know the first driver's clock readings.
    assert repr(json.loads(store.read("job/history.json"))["history"][0]["seconds"]) in kept


@pytest.fixture
def submit(store, start, tmp_path):
    """Run the batch script, with a line of shell for `sbatch`."""

    def submit(sbatch):
        for name, body in ("sbatch", sbatch), ("scancel", 'echo "$1" >>"$HOME/cancelled"'):
            (tmp_path / name).write_text(f"#!/bin/sh\n{body}\n")
            (tmp_path / name).chmod(0o755)
        variables = {
            **store.variables,
            "PATH": f"{tmp_path}:{environment(tmp_path)['PATH']}",
            "DASK_JOBQUEUE__SLURM__INTERFACE": "lo",
            "DASK_JOBQUEUE__SLURM__CORES": "1",
            "MPDIST_RETRY_SECONDS": "0",
        }
        problem = ["s3://example/A.zarr", "s3://example/b.npy", "--delta", "0.1"]
        command = ["bash", BATCH, "--jobs", "1", *problem, "--out", "s3://example/slurm"]
        return start(command, variables, cwd=ROOT)

    return submit


def test_the_batch_script_does_not_wait_for_jobs_that_were_refused(submit):
    batch = submit("echo invalid partition >&2; exit 1")
    batch.finish(1)
    assert "invalid partition" in batch.output()
    assert batch.output().splitlines()[-1].startswith("error: Slurm took no worker job")


def test_the_batch_script_solves_on_the_jobs_that_it_submits(store, submit, tmp_path):
    """At first another driver holds the run."""
    keys = {"key": "dummy", "secret": "dummy", "endpoint_url": store.url}
    rival = Lease(Location("s3://example/slurm", keys))
    batch = submit('cp "$1" "$HOME/job.sh"; bash "$HOME/job.sh" >"$HOME/job.log" 2>&1 & echo $!')
    batch.expect("the driver exited with 75")
    rival.release(None)
    batch.finish()
    assert_solved(store, "slurm")

    script = (tmp_path / "job.sh").read_text()
    assert tool("shellcheck", "-", text=script).stdout == ""
    for part in "#SBATCH --cpus-per-task=1", "#SBATCH --mem=32G", " tls://127.0.0.1:", "--tls-key":
        assert part in script
    assert len((tmp_path / "cancelled").read_text().split()) == 2
    assert not list(tmp_path.glob(".dask-jobqueue*")) + list(tmp_path.rglob("key.pem"))
