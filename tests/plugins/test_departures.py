"""Workers that leave in good order blame no variant, and those that die do."""

import threading
from types import SimpleNamespace

import pytest
from distributed import Client, Worker, get_worker
from distributed.utils import open_port

import cuttlefish_dask as cf
from cuttlefish_dask.plugins import locate
from tests.conftest import local_cluster
from tests.helpers import play, rounds, total_rounds, until
from tests.plugins.jobs import added, addresses, check, doubling, on

pytestmark = pytest.mark.filterwarnings("ignore:cuttlefish")

TCP = {"protocol": "tcp://", "host": "127.0.0.1"}


async def retire(client, worker):
    await client.retire_workers([worker.address])


async def close_gracefully(client, worker):
    await worker.close_gracefully()


async def close(client, worker):
    await worker.close(executor_wait=False)


async def scale_down(client, worker):
    await client.cluster.scale_down([worker.name])


async def adapt(client, worker):
    adaptive = client.cluster.adapt(interval="1h")
    await adaptive.scale_down([worker.name])


async def cut_off(client, worker):
    worker.batched_stream.abort()


#: What variants and tests in one process tell each other.
GATE = SimpleNamespace(worker=None, open=threading.Event())


def held(block):
    """Its first call waits for the gate to open."""
    if GATE.worker is None:
        GATE.worker = get_worker()
        GATE.open.wait(20)
    return block * 2


def take_away(client, leave):
    """Remove the worker that is in ``held``, and let the call end once it is gone."""
    worker, scheduler = until(lambda: GATE.worker), client.cluster.scheduler
    count = len(scheduler.workers)
    client.loop.add_callback(leave, client, worker)
    until(lambda: len(scheduler.workers) < count)
    gate, GATE.open = GATE.open, threading.Event()
    gate.set()


@pytest.fixture
def gate():
    GATE.worker = None
    yield
    GATE.open.set()
    GATE.open = threading.Event()


@pytest.mark.usefixtures("gate")
@pytest.mark.parametrize("leave", [retire, close_gracefully, close, scale_down, adapt, cut_off])
def test_only_a_worker_that_dies_blames_its_trial(leave):
    with local_cluster(processes=False, **TCP) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        future = client.compute(doubling([added, held]))
        until(lambda: GATE.worker and "on trial, running" in repr(cf.report()))
        take_away(client, leave)
        check(future.result())
        assert ("a worker died" in repr(cf.report())) == (leave is cut_off)
        until(lambda: "on trial, running" not in repr(cf.report()))


@pytest.mark.usefixtures("gate")
@pytest.mark.parametrize("leave", [scale_down, cut_off])
def test_only_a_worker_that_dies_leaves_its_blocks_to_the_reference(leave):
    with local_cluster(processes=False, **TCP) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        GATE.worker = "none yet"
        check(doubling([added, held], variant="held").compute())
        assert rounds() == {"held": 24}
        GATE.worker = None
        future = client.compute(doubling([added, held], variant="held"))
        take_away(client, leave)
        check(future.result())
        assert ("added" in rounds()) == (leave is cut_off)


@pytest.mark.usefixtures("gate")
def test_a_worker_with_a_host_name_gets_reports_bulletins_and_blame():
    with local_cluster(n_workers=1, processes=False, **TCP) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin(interval="1h"))
        [other], port = addresses(client), open_port("127.0.0.1")
        name, address = f"tcp://localhost:{port}", f"tcp://127.0.0.1:{port}"
        options = {**cluster.new_spec["options"], "port": port, "contact_address": name}
        cluster.worker_spec["named"] = {"cls": Worker, "options": options}
        cluster.scale(2)
        client.wait_for_workers(2)
        cf.report()

        tuner = cf.Tuner([9, 5, 1], "t")
        on(client, other, play, tuner, 10)
        until(lambda: on(client, address, lambda: bool(locate.registry()._heard)))
        on(client, address, play, tuner, 3)
        assert total_rounds(worker=address) == total_rounds(worker=name) == 3

        job = doubling([added, held], variant="held")
        future = client.compute(job, workers=[address], allow_other_workers=True)
        until(lambda: GATE.worker and "on trial, running" in repr(cf.report()))
        assert GATE.worker.address == name
        take_away(client, cut_off)
        check(future.result())
        assert "a worker died" in repr(cf.report())
