from concurrent.futures import ThreadPoolExecutor
from random import Random
from types import SimpleNamespace

import dask
import pytest

import cuttlefish_dask as cf
from benchmarks.tuning.workloads import noisy
from cuttlefish_dask.policies import epochs
from cuttlefish_dask.policies.epochs import EpochAgent
from tests.helpers import favourite, play, total_rounds


@pytest.mark.parametrize(
    "settings",
    [{}, {"rounds": 5, "seconds": 1}, {"rounds": 0}, {"seconds": -1}, {"rounds": 5, "agent": "x"}],
)
def test_bad_epochs_are_refused(settings):
    with pytest.raises(ValueError, match=r"rounds|seconds|agent"):
        cf.Dynamic(**settings)


def test_a_similar_epoch_joins_the_old_state_and_another_replaces_it():
    agent = EpochAgent(0, cf.Dynamic(rounds=4), lambda agent: False)
    agent.grow(1)
    seen = []
    for centre in (1, 1, 9):
        for reward in (-0.1, 0.1, -0.2, 0.2):
            agent.add(0, centre + reward, ())
        seen.append(agent.view(0).rewards.count)
        agent.advance()
        assert agent.view(0).rewards.count == 0
        seen.append(agent.old[0].rewards.count)
    assert seen == [4, 4, 8, 8, 4, 4]


@pytest.mark.parametrize("context", [None, [1.0]])
def test_epochs_by_rounds_follow_a_reversal(context):
    rng = Random(0)
    tuner = cf.Tuner([1, 4], seed=0, dynamic=cf.Dynamic(rounds=50))
    assert favourite(play(tuner, 500, lambda c: -noisy(rng, c), context=context)) == 1
    assert favourite(play(tuner, 100, lambda c: -noisy(rng, 5 - c), context=context)) == 4
    assert total_rounds() == 600


def test_epochs_by_time(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(epochs, "time", SimpleNamespace(monotonic=lambda: now[0]))
    tuner = cf.Tuner([1, 4], dynamic=cf.Dynamic(seconds=10))
    assert play(tuner, 50).count(4) == 2
    now[0] = 9
    assert play(tuner, 50).count(4) == 0
    now[0] = 11
    assert play(tuner, 50).count(4) == 2


@pytest.mark.parametrize("scheduler", ["sync", "threads"])
def test_epochs_by_partition_on_the_local_schedulers(scheduler):
    tuner = cf.Tuner([1, 4], dynamic=cf.Dynamic(partition=True))
    tasks = [dask.delayed(play)(tuner, 20 + i) for i in range(3)]
    results = dask.compute(*tasks, scheduler=scheduler, num_workers=1)
    assert [made.count(4) for made in results] == [2, 2, 2]


def test_threads_can_be_agents_of_their_own():
    tuner = cf.Tuner([1, 4], dynamic=cf.Dynamic(rounds=1000, agent="thread"))
    with ThreadPoolExecutor(1) as other:
        assert favourite(play(tuner, 100)) == 1
        assert favourite(other.submit(play, tuner, 20, lambda c: c - 5).result()) == 4
        assert set(play(tuner, 20)) == {1}
