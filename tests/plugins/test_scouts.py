"""The cluster makes a trial once. Costs are simulated, or variants sleep."""

import time
from collections import Counter
from functools import partial

import dask.array as da
import numpy as np
import pytest
from distributed import Client

import cuttlefish_dask as cf
from benchmarks.tuning.scouts import reference_first, simulated
from benchmarks.tuning.simulated_cluster import SimulatedTuner, Switchboard, simulate
from benchmarks.tuning.workloads import FIVE
from cuttlefish_dask.plugins.store import bulletins
from cuttlefish_dask.plugins.store.model import ModelStore
from cuttlefish_dask.policies.worker_rank import WorkerRank
from tests.conftest import local_cluster


@pytest.mark.parametrize(
    ("workers", "blocks", "reference", "target"),
    [(32, 8, 3.0, 0.75), (32, 24, 3.0, 0.88), (32, 8, 1.0, 0.90), (256, 8, 1.0, 0.95)],
)
def test_a_short_job_reaches_its_share(workers, blocks, reference, target):
    seeds = range(15 if workers * blocks < 500 else 3)  # A longer job varies less.
    jobs = [simulated(workers, blocks, reference_first(reference), seed) for seed in seeds]
    assert np.median([job.oracle / job.work for job in jobs]) >= target


def choices(workers, rounds, means, **options):
    made = {}

    class Watched(SimulatedTuner):
        def choose(self):
            choice, token = super().choose()
            made.setdefault(int(Switchboard.current.address), []).append(choice)
            return choice, token

    tuner = Watched(range(5), "job")
    simulate(workers, rounds, means, lambda *_: tuner, share=True, seed=0, period=1, **options)
    return made


def test_each_loser_gets_one_round_on_the_whole_cluster():
    made = choices(32, 256, lambda *_: [1, 2, 3, 5, 7], noise=0)
    assert Counter(c for each in made.values() for c in each) == {0: 252, 1: 1, 2: 1, 3: 1, 4: 1}


@pytest.mark.parametrize("odd", [FIVE[::-1], [*FIVE[:4], 0.2]])
def test_a_worker_that_is_unlike_the_rest_finds_its_own_best(odd):
    made = choices(8, 6000, lambda worker, *_: odd if worker == 7 else FIVE)
    assert [np.median(made[worker][-200:]) for worker in (0, 7)] == [0, 4]


def test_workers_that_differ_a_little_do_not_start_over():
    made = choices(
        16, 16 * 60, lambda worker, *_: [c * (1 + worker % 2 / 5) for c in FIVE], noise=0.02
    )
    assert sum(each.count(4) for each in made.values()) == 1


def test_others_step_in_for_a_scout_that_is_silent_but_not_for_one_at_work():
    def volunteers(flying):
        workers = [WorkerRank() for _ in range(32)]
        for rank, worker in enumerate(workers):
            worker.rank, worker.workers = rank, 32
            worker.heard(flying, set())
        counts = []
        for _ in range(6):
            counts.append(sum(worker.may_try(3) for worker in workers))
            for worker in workers:
                worker.ended += 1
        return counts

    assert volunteers(set()) == [1, 2, 4, 8, 16, 32]
    assert volunteers({3}) == [1] * 6


def test_bulletins_are_rationed():
    now = [0.0]
    postage, sent = bulletins.Postage(lambda: now[0]), 0
    while now[0] < 600:
        now[0] += postage.delay(1000)
        sent += 1000 * postage.pay(1000, [])
    assert 500 * bulletins.RATE < sent <= bulletins.BURST + 610 * bulletins.RATE


@pytest.mark.parametrize("news", [None, b"", {}, {"protocol": 2, "tuner": 3}])
def test_malformed_news_is_ignored(news):
    store = ModelStore()
    store.news(news)
    assert (store.tables, store.bulletin_delay) == ({}, None)


calls = []


def sleeping(block, cost):
    calls.append((cost, len(block)))
    time.sleep(0.05 * cost * len(block) / 4096)
    return block


@pytest.mark.parametrize("options", [{}, {"verify": True}, {"probe": True}])
def test_real_workers_leave_a_slow_variant_to_its_scout(options):
    """Heartbeats are an hour apart, so all that workers share is news."""
    variants = {str(cost): partial(sleeping, cost=cost) for cost in (4, 1, 12)}
    tcp = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with local_cluster(n_workers=12, **tcp) as cluster, Client(cluster) as client:
        client.register_plugin(cf.CuttlefishPlugin(interval="1h"))
        calls.clear()
        x = da.ones(4096 * 96, chunks=4096)
        assert cf.adaptive_map_blocks(variants, x, meta=x._meta, **options).min().compute() == 1
        workers = client.nthreads()
        ran = [cf.report(worker=worker).to_frame().set_index("variant") for worker in workers]
    # On a busy machine, the next in line may step in before word of the trial has come.
    assert 1 <= sum(each.rounds["12"] + each.probes["12"] > 0 for each in ran) <= 4
    assert calls.count((1, 4096)) > 48
