import asyncio
import warnings
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
from distributed import Client, get_client

import cuttlefish_dask as cf
from cuttlefish_dask.plugins import locate, worker
from tests.conftest import local_cluster
from tests.helpers import play, rounds, total_rounds, until
from tests.plugins.jobs import addresses, check, doubling, on


@pytest.fixture(params=["client", "threads"])
def either(request):
    client = request.getfixturevalue(request.param)
    client.register_plugin(cf.CuttlefishPlugin(interval="50ms"))
    return client


def heard(name):
    """Whether the worker that runs this has been told of a tuner. Asking teaches nothing."""
    return any(key.name == name for key in locate.registry()._heard)


def test_a_worker_benefits_from_what_only_another_observed(either):
    a, b = addresses(either)
    tuner = cf.Tuner([9, 7, 5, 1])
    assert set(on(either, a, play, tuner, 30)) == {9, 7, 5, 1}
    until(lambda: on(either, b, heard, tuner.name))
    assert on(either, b, play, tuner, 10) == [1] * 10
    assert rounds(worker=b) == {"1": 10}


def test_the_report_counts_each_block_exactly_once(either):
    lazy = doubling(blocks=40, probe=True)
    assert total_rounds() == 0
    check(lazy.compute())
    assert total_rounds() == total_rounds() == 40
    check(doubling(blocks=7).compute())
    assert total_rounds() == 47
    cf.reset()
    assert total_rounds() == 0
    check(doubling(blocks=5).compute())
    assert total_rounds() == 5


def test_registering_again_keeps_what_was_learned_and_applies_settings(client):
    check(doubling().compute())
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        client.register_plugin(cf.CuttlefishPlugin(interval=0.125))
    assert total_rounds() == 24
    periods = client.run(lambda dask_worker: worker.heartbeats[dask_worker]._timer.callback_time)
    assert list(periods.values()) == [125, 125]


def test_a_user_who_forgot_to_register_gets_shared_tuning(processes):
    a, b = addresses(processes)
    tuner = cf.Tuner([9, 1])
    on(processes, a, play, tuner, 10)
    until(
        lambda: all(processes.run(lambda dask_worker: "cuttlefish" in dask_worker.plugins).values())
    )
    until(lambda: on(processes, b, heard, tuner.name))
    assert on(processes, b, play, tuner, 3) == [1, 1, 1]
    assert total_rounds() == 13


def test_the_plugin_works_under_another_name_and_when_added_without_a_start(threads):
    threads.cluster.scheduler.add_plugin(cf.CuttlefishPlugin())
    check(doubling().compute())
    assert total_rounds() == 24
    threads.register_plugin(cf.CuttlefishPlugin(), name="mine")
    check(doubling().compute())
    assert total_rounds() == 48
    assert "cuttlefish" not in threads.cluster.scheduler.plugins


def test_uninstalling_leaves_nothing_and_jobs_still_run(threads):
    def traces(server):
        names = [*server.plugins, *server.handlers, *getattr(server, "worker_plugins", ())]
        return [name for name in names if "cuttlefish" in name]

    threads.register_plugin(cf.CuttlefishPlugin())
    servers = [threads.cluster.scheduler, *threads.cluster.workers.values()]
    assert all(map(traces, servers))
    cf.uninstall()
    cf.uninstall()
    check(doubling().compute())
    with pytest.raises(RuntimeError, match="register_plugin"):
        cf.report()
    assert not any(map(traces, servers))
    threads.register_plugin(cf.CuttlefishPlugin())
    assert total_rounds() == 24


def test_rounds_in_the_notebook_and_in_a_tasks_own_threads_count(client):
    tuner = cf.Tuner([9, 1])

    def spawn():
        get_client()  # A task's own client must not stand in for its worker.
        with ThreadPoolExecutor(1) as pool:
            return pool.submit(play, tuner, 5).result()

    play(tuner, 10)
    assert total_rounds() == 10
    assert client.submit(spawn).result() == [1] * 5
    assert total_rounds() == 15


def test_a_reward_may_arrive_on_another_worker(client):
    a, b = addresses(client)
    tuner = cf.Tuner([1])
    on(client, b, tuner.observe, on(client, a, tuner.choose)[1], -3.0)
    assert rounds(column="seconds") == {"1": 3.0}


def test_dynamic_tuners_work_across_the_cluster(client):
    a, b = addresses(client)
    tuner = cf.Tuner([1, 4], dynamic=cf.Dynamic(partition=True, agent="thread"))
    for _ in range(2):
        assert on(client, a, play, tuner, 20).count(4) == 2
        cf.report()
        assert on(client, b, play, tuner, 20, lambda c: c - 5).count(1) == 2
    assert total_rounds() == 80


def test_freezing_reaches_every_worker(client):
    a, b = addresses(client)
    tuner = cf.Tuner([2, 1], policy="epsilon-greedy")
    on(client, a, play, tuner, 10)
    cf.freeze()
    assert [set(on(client, w, play, tuner, 300)) for w in (a, b)] == [{1}, {1}]


def test_two_clients_use_one_cluster(client, shared_cluster):
    with Client(shared_cluster, set_as_default=False) as other:
        other.register_plugin(cf.CuttlefishPlugin())
        futures = [each.compute(doubling()) for each in (client, other)]
        for future in futures:
            check(future.result())
        with other.as_current():
            assert total_rounds() == 48
    assert total_rounds() == 48


def test_a_name_reused_with_other_variants_or_features(client):
    check(doubling().compute())
    check(doubling({"shifted": lambda b: b << 1, "added": lambda b: b + b}).compute())
    for features in (1, 3):
        check(doubling(context=lambda b, n=features: b[:n]).compute())
    assert total_rounds("job") == 96


def test_time_by_variant_shows_in_fine_performance_metrics(client, shared_cluster):
    check(doubling(variant="scaled").compute())
    metrics = shared_cluster.scheduler.cumulative_worker_metrics
    until(lambda: any("cuttlefish scaled" in key for key in list(metrics)))


def test_settings_come_from_dask_config():
    with dask.config.set({"cuttlefish": {"interval": "2s", "path": "p", "save_interval": 3}}):
        plugin = cf.CuttlefishPlugin()
        assert (plugin.interval, plugin.path, plugin.save_interval) == (2, "p", 3)
        assert cf.CuttlefishPlugin(interval=1).interval == 1
    assert cf.CuttlefishPlugin().interval == 0.5


@pytest.mark.parametrize("interval", [0, -1, "soon", float("nan"), []])
def test_a_bad_interval_is_refused(interval):
    with pytest.raises(ValueError, match="interval"):
        cf.CuttlefishPlugin(interval)


def test_an_asynchronous_client_gets_awaitables():
    async def main():
        async with (
            local_cluster(processes=False, asynchronous=True) as cluster,
            Client(cluster, asynchronous=True) as client,
        ):
            check(await client.compute(doubling()))
            counts = [(await cf.report()).to_frame().rounds.sum()]
            await cf.reset()
            return [*counts, len(await cf.report())]

    assert asyncio.run(main()) == [24, 0]
