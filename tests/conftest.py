import warnings

import dask
import pytest
from distributed import Client, LocalCluster
from hypothesis import HealthCheck, settings

import cuttlefish_dask as cf

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
# So long after a worker's death, a LocalCluster drops it for good if it is then being restarted.
dask.config.set({"distributed.deploy.lost-worker-timeout": "1h"})


def local_cluster(**options):
    defaults = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": "127.0.0.1:0"}
    # In-process workers talk over inproc://, which takes no host.
    host = None if options.get("processes") is False else "127.0.0.1"
    return LocalCluster(**{"host": host, **defaults, **options})


@pytest.fixture(autouse=True)
def forget():
    """Every test starts with nothing learned in this process."""
    cf.reset()


@pytest.fixture(scope="session")
def shared_cluster():
    with local_cluster() as cluster:
        yield cluster


@pytest.fixture
def client(shared_cluster, forget):
    """Two worker processes with the plugin and nothing learned. Do not kill or add workers."""
    with Client(shared_cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        cf.reset()
        yield client


@pytest.fixture
def no_variant_fails():
    """A variant that raises is replaced by the reference with a warning, which would hide it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    assert not [str(w.message) for w in caught if "variant" in str(w.message)]
