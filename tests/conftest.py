import gc
import multiprocessing
import os
import warnings
from pathlib import Path

import dask
import pytest
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context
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
#: With Dask's own diagnostics at their usual pace, an idle cluster takes a tenth of a core.
QUIET = {
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "500ms",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "5s",
    "DASK_DISTRIBUTED__WORKER__MEMORY__MONITOR_INTERVAL": "5s",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}


def pytest_configure():
    # In the environment, these reach the programs that tests start.
    os.environ.update(QUIET)
    dask.config.update(dask.config.config, dask.config.collect_env(QUIET))
    # OpenBLAS keeps its threads, but they sleep between calls rather than spin.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # Workers start sooner from a process that has imported Dask, and nothing of ours. Those of
    # the demo, the notebooks and the manual's examples are spawned, as a user's are.
    if "forkserver" in multiprocessing.get_all_start_methods():
        dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"})
        get_mp_context().set_forkserver_preload(
            ["distributed", "dask.array", "dask.dataframe", "hypothesis", "pytest"]
        )
    # Imports and graphs make many objects and little garbage.
    gc.set_threshold(50_000)


def pytest_collection_modifyitems(items):
    """The longest tests, of whole programs, go first, so that two processes end together."""
    items.sort(key=lambda item: item.path.parent != Path(__file__).parent)


def pytest_collection_finish():
    gc.freeze()


def local_cluster(**options):
    defaults = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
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
    """Two worker processes with the plugin and nothing learned.

    Do not kill or add workers, or open a Client on one, as an Event does: it would stay open.
    """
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
