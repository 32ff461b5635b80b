import pytest
from distributed import Client

from tests.conftest import local_cluster


@pytest.fixture
def threads():
    """A new cluster of two in-process workers, without the plugin."""
    with local_cluster(processes=False, threads_per_worker=2) as cluster, Client(cluster) as client:
        yield client


@pytest.fixture
def processes():
    """A new cluster of two worker processes, without the plugin."""
    with local_cluster() as cluster, Client(cluster) as client:
        yield client
