import pytest
from distributed import Client

from etafast.cluster.local import local_cluster
from tests.cluster.samples import town_rows, write_parts


@pytest.fixture(scope="package")
def cluster():
    """A real scheduler and two worker processes, on 127.0.0.1."""
    with local_cluster(2) as running:
        yield running


@pytest.fixture
def client(cluster):
    with Client(cluster) as connected:
        connected.wait_for_workers(2, timeout=60)
        yield connected


@pytest.fixture
def on_cluster(cluster):
    return ["--scheduler", cluster.scheduler_address]


@pytest.fixture(scope="package")
def rows():
    return town_rows()


@pytest.fixture(scope="package")
def folder(rows, tmp_path_factory):
    """Six files, cut in the middle of trips."""
    return write_parts(rows, tmp_path_factory.mktemp("trips"), 6)
