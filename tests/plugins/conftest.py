import pytest
from distributed import Client

import cuttlefish_dask as cf
from tests.conftest import local_cluster
from tests.helpers import play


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


@pytest.fixture
def path(tmp_path):
    """A saved state in which variant 1 is known to be best, and a process that has forgotten."""
    play(cf.Tuner([9, 5, 1], "t"), 20)
    cf.save(tmp_path / "state.json")
    cf.reset()
    return tmp_path / "state.json"
