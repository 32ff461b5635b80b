"""The plugins on a cluster that others use too."""

import logging
import subprocess
import sys
import time

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, SchedulerPlugin, Security, wait

import cuttlefish_dask as cf
from cuttlefish_dask.plugins import locate
from tests.conftest import local_cluster
from tests.helpers import play, total_rounds, until
from tests.plugins.jobs import addresses, check, doubling, on

UNLIKE = {
    "without the package": "import sys; sys.modules['cuttlefish_dask'] = None",
    "of another version": "import cuttlefish_dask.plugins.worker as w; w.PROTOCOL += 1",
    "of the first version": "import cuttlefish_dask.plugins.worker as w; del w.attach",
}


@pytest.mark.parametrize("kind", UNLIKE)
def test_an_unlike_worker_starts_and_serves(kind, caplog):
    program = f"{UNLIKE[kind]}; from distributed.cli.dask_worker import main; main()"
    options = ["--no-nanny", "--no-dashboard", "--host", "127.0.0.1", "--name", "unlike"]
    with local_cluster(n_workers=1) as cluster, Client(cluster) as client:
        ours = addresses(client)
        cf.report()
        command = [sys.executable, "-c", program, cluster.scheduler_address, *options]
        worker = subprocess.Popen(command, stderr=subprocess.PIPE, text=True)
        try:
            client.wait_for_workers(2, timeout=60)
            check(client.compute(doubling(verify=True), workers=ours).result())
            assert total_rounds() == 24
            assert on(client, "unlike", abs, -1) == 1
            cf.uninstall()
            assert on(client, "unlike", abs, -2) == 2
        finally:
            worker.kill()
    log = worker.communicate()[1]
    assert log.count("lacks the scheduler's version") == 1
    assert "Traceback" not in log


def test_after_uninstalling_other_clients_stop_calling_until_it_is_back(caplog):
    with local_cluster(n_workers=1) as cluster, Client(cluster) as first, Client(cluster) as second:
        first.register_plugin(cf.CuttlefishPlugin(interval="20ms"))
        play(cf.Tuner([1, 2]), 5)
        heartbeat = locate.client_heartbeats[second]
        until(lambda: heartbeat.registry.connected)
        assert total_rounds() == 5
        core = logging.getLogger("distributed.core")
        core.addHandler(caplog.handler)
        with caplog.at_level(logging.WARNING, "distributed.core"):
            cf.uninstall(first)
            play(cf.Tuner([1, 2]), 5)
            with pytest.raises(RuntimeError, match="register_plugin"):
                cf.report()
            with Client(cluster):
                play(cf.Tuner([1, 2]), 5)
                time.sleep(0.7)
        core.removeHandler(caplog.handler)
        assert "No handler" not in caplog.text
        first.register_plugin(cf.CuttlefishPlugin())
        until(lambda: heartbeat.registry.connected)


class Restrictions(SchedulerPlugin):
    name = "restrictions"

    def start(self, scheduler):
        self.tasks, self.seen = scheduler.tasks, set()

    def transition(self, key, start, finish, *args, **kwargs):
        if finish == "processing":
            task = self.tasks[key]
            limits = task.worker_restrictions, task.host_restrictions, task.resource_restrictions
            self.seen.add(any(limits))


def test_no_task_is_ever_restricted():
    """Dask does not offer such a task to a worker that joins, so a job could wait for ever."""
    with local_cluster(processes=False) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        client.register_plugin(Restrictions())
        result = cf.convolve(da.ones((40, 40), chunks=10) + 1, np.ones((3, 3)))
        assert (result.compute() == 18).all()
        assert cluster.scheduler.plugins["restrictions"].seen == {False}


def test_blocks_are_filtered_where_they_lie_on_a_new_cluster():
    settings = dask.config.set({"distributed.scheduler.work-stealing": False})
    with settings, local_cluster(processes=False) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        workers, block = sorted(client.nthreads()), np.ones((1024, 1024), "f4")
        held = [client.scatter(block, workers[n < 5], hash=False) for n in range(6)]
        x = da.concatenate([da.from_delayed(each, block.shape, "f4") for each in held]).persist()
        result = cf.ndfilters.maximum_filter(x, 3).persist()
        wait(result)
        holders = client.who_has()
        assert [holders[result.name, n, 0] for n in range(6)] == [holders[f.key] for f in held]


def test_the_plugins_work_over_tls():
    pytest.importorskip("cryptography")
    options = {"protocol": "tls://", "security": Security.temporary()}
    with local_cluster(**options) as cluster, Client(cluster) as client:
        assert cluster.scheduler_address.startswith("tls://")
        client.register_plugin(cf.CuttlefishPlugin(interval="1h"))
        a, b = addresses(client)
        tuner = cf.Tuner([9, 5, 1])
        on(client, a, play, tuner, 10)
        # With heartbeats an hour apart, only news and a bulletin can have told the other worker.
        until(lambda: on(client, b, lambda: bool(locate.registry()._heard)))
        check(doubling().compute())
        assert total_rounds() == 34
