import os
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from mpdist.execution.dask.connecting import local_cluster

# A shell starts its background jobs with Ctrl-C ignored, and our commands would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
# Or cloud clients would look for credentials at their cloud's own addresses.
os.environ["AWS_EC2_METADATA_DISABLED"] = os.environ["NO_GCE_CHECK"] = "true"
os.environ["GCSFS_EXPERIMENTAL_ZB_HNS_SUPPORT"] = "false"
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")
pytest.register_assert_rewrite("truth", "regressions")


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="skip clusters, servers and long sweeps")


def pytest_collection_modifyitems(config, items):
    if config.option.quick:
        items[:] = [i for i in items if not any(map(i.get_closest_marker, ("servers", "sweep")))]


@pytest.fixture(scope="session")
def client(request):
    """Two worker processes."""
    if request.config.option.quick:
        pytest.skip("it needs a cluster")
    with local_cluster(2) as client:
        yield client


@pytest.fixture
def log(caplog):
    """A local cluster raises the level of every handler, pytest's included."""
    caplog.set_level("WARNING", "mpdist")
    return caplog


@pytest.fixture(scope="session")
def public_data():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder
