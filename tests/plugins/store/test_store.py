"""Real registries and a real model store, with the network left out so that it can misbehave."""

import copy
from random import Random

import numpy as np
import pytest

import cuttlefish_dask as cf
from benchmarks.tuning.simulated_cluster import SimulatedTuner, switch
from benchmarks.tuning.workloads import noisy
from cuttlefish_dask.plugins.store import commands, epochs
from cuttlefish_dask.plugins.store import model as store_module
from cuttlefish_dask.plugins.store import table as table_module
from cuttlefish_dask.plugins.store.model import GRACE, ModelStore
from cuttlefish_dask.reporting.report import Report
from cuttlefish_dask.tuning import registry as registry_module
from cuttlefish_dask.tuning.registry import Registry
from tests.helpers import favourite, play


class Cluster:
    def __init__(self):
        self.now = 0.0
        self.store = ModelStore(now=lambda: self.now)
        # Time limits would make these tests depend on the machine's load.
        self.store.work = 10.0
        self.workers = {}

    def worker(self, name):
        return self.workers.setdefault(name, Registry(name))

    def play(self, name, *args, **kwargs):
        switch(self.worker(name))
        return play(*args, **kwargs)

    def beat(self, *names):
        for name in names:
            worker, again = self.worker(name), True
            while again:
                reply = self.store.heartbeat(worker.outgoing(), fresh=True)
                again = worker.incoming(reply)
            list(commands.merge(self.store))
        return reply

    def rounds(self):
        return Report(self.store.pictures()).to_frame().rounds.sum()

    def heard(self, name):
        (state,) = self.workers[name]._states.values()
        return {variant: record.rewards.count for variant, record in state._remote.items()}


@pytest.fixture
def cluster():
    return Cluster()


def test_each_worker_pulls_the_merge_of_the_others(cluster):
    tuner = SimulatedTuner([1], policy="thompson")
    for name, count in zip("abc", (1, 10, 100), strict=True):
        cluster.play(name, tuner, count)
    cluster.beat(*"abcabc")
    assert [cluster.heard(name)["1"] for name in "abc"] == [110, 101, 11]


@pytest.mark.parametrize("policy", ["auto", "thompson", "ucb", "epsilon-greedy"])
@pytest.mark.parametrize("context", [None, [1.0, 2.0]])
def test_every_policy_learns_from_another_worker(cluster, policy, context):
    tuner = SimulatedTuner([9, 5, 1], policy=policy, seed=0)
    cluster.play("a", tuner, 200, context=context)
    cluster.beat("a", "b")
    assert cluster.play("b", tuner, 3, context=context) == [1, 1, 1]


def test_lost_repeated_and_late_heartbeats_count_nothing_twice(cluster):
    rng, tuner, worker = Random(0), SimulatedTuner([1, 2]), cluster.worker("a")
    past = []
    for _ in range(200):
        cluster.play("a", tuner, 3)
        past.append(worker.outgoing())
        if rng.random() < 0.7:
            reply = cluster.store.heartbeat(past[-1])
            if rng.random() < 0.7:
                worker.incoming(reply)
        cluster.store.heartbeat(rng.choice(past))
    cluster.beat("a")
    cluster.store.heartbeat(past[0])
    assert cluster.rounds() == 600


def test_an_idle_cluster_exchanges_next_to_nothing(cluster):
    busy, idle = SimulatedTuner([1], "busy"), SimulatedTuner([1], "idle")
    for tuner in (busy, idle):
        cluster.play("a", tuner, 5)
    cluster.beat("a", "b")
    cluster.play("a", busy, 1)
    for name in "ab":
        assert [each["key"][0] for each in cluster.beat(name)["tuners"]] == ["busy"]
    assert cluster.worker("a").outgoing()["tuners"] == cluster.beat("a")["tuners"] == []


def test_departed_workers_are_folded_into_one_state(cluster):
    tuner = SimulatedTuner([5, 1])
    for name in "abc":
        cluster.play(name, tuner, 10)
        cluster.beat(name)
        cluster.store.depart(name)
    cluster.play("c", tuner, 1)
    cluster.beat("c")
    assert cluster.rounds() == 31
    cluster.now += GRACE + 1
    cluster.beat("d")
    (table,) = cluster.store.tables.values()
    assert (len(table.entries), len(cluster.store.members), cluster.rounds()) == (0, 1, 31)
    assert cluster.play("d", tuner, 3) == [1, 1, 1]
    # One that was given up for lost comes back, and must not bring its old rounds again.
    cluster.beat("a")
    cluster.play("a", tuner, 2)
    cluster.beat("a")
    assert cluster.rounds() == 33


def test_a_new_store_is_sent_everything(cluster):
    cluster.play("a", SimulatedTuner([1]), 7)
    cluster.beat("a")
    cluster.store = ModelStore()
    cluster.beat("a")
    assert cluster.rounds() == 7


def test_a_heartbeat_from_before_a_reset_is_dropped(cluster):
    cluster.beat("a")
    cluster.play("a", SimulatedTuner([1]), 7)
    cluster.store.reset()
    cluster.beat("a", "a")
    assert cluster.rounds() == 0


def spoil(field, change):
    def apply(message):
        message["tuners"][-1][field] = change(message["tuners"][-1].get(field))

    return apply


def poke(column, value):
    def change(data):
        numbers = np.frombuffer(data).copy()
        numbers[column] = value
        return numbers.tobytes()

    return change


FAULTS = {
    "other version": lambda message: message.update(protocol=1),
    "missing field": lambda message: message.pop("cursor"),
    "wrong type": lambda message: message.update(sequence="9"),
    "not a list": lambda message: message.update(tuners=3),
    "not a tuner": lambda message: message["tuners"].append(None),
    "short rows": spoil("rows", lambda data: data[:-8]),
    "text for rows": spoil("rows", lambda data: "rows"),
    "NaN": spoil("rows", poke(8, np.nan)),
    "negative count": spoil("rows", poke(0, -1)),
    "count without weight": spoil("rows", poke(6, 0)),
    "too many features": spoil("key", lambda key: (*key[:2], 10**6)),
    "repeated variant": spoil("variants", lambda names: names[:1] * 2),
    "numbers for variants": spoil("variants", lambda names: (1, 2)),
    "unknown variant in history": spoil("history", poke(1, 7)),
    "bad notes": spoil("notes", lambda notes: {"note": {"": 1}}),
    "bad epochs": spoil("epochs", lambda epochs: {"0": b""}),
    "bad post": spoil("post", lambda post: {"job": "", "trials": [(1, 2, 3)]}),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_malformed_heartbeat_is_refused_whole(cluster, fault):
    for _ in range(2):
        cluster.play("a", SimulatedTuner([1, 2]), 5)
    sound = cluster.worker("a").outgoing()
    spoilt = copy.deepcopy(sound)
    FAULTS[fault](spoilt)
    assert cluster.store.heartbeat(spoilt).keys() == {"refused"}
    assert (cluster.store.tables, cluster.store.members) == ({}, {})
    cluster.store.heartbeat(sound)
    assert cluster.rounds() == 10


def test_tuners_are_evicted_and_one_that_returns_counts_once(cluster, monkeypatch):
    monkeypatch.setattr(registry_module, "MAX_TUNERS", 5)
    monkeypatch.setattr(store_module, "MAX_TUNERS", 20)
    kept = SimulatedTuner([5, 1], "kept")
    for _ in range(6):
        cluster.play("a", kept, 10)
        for _ in range(12):
            cluster.play("a", SimulatedTuner([1]), 1)
            cluster.beat("a")
    worker, store = cluster.worker("a"), cluster.store
    assert max(map(len, (worker._states, worker._heard, worker._evicted))) == 5
    assert len(store.tables) == len(store.members[worker._id].tuners) == 20
    assert Report(store.pictures("kept")).to_frame().rounds.sum() == 60


def test_a_repeated_heartbeat_with_two_lives_of_a_tuner_counts_each_once(cluster, monkeypatch):
    monkeypatch.setattr(registry_module, "MAX_TUNERS", 2)
    kept = SimulatedTuner([1], "kept")
    for tuner in (kept, SimulatedTuner([1]), SimulatedTuner([1]), kept):
        cluster.play("a", tuner, 5)
    cluster.store.heartbeat(cluster.worker("a").outgoing())
    cluster.beat("a")
    assert cluster.rounds() == 20


def test_the_environment_is_a_workers_and_not_a_clients(cluster, monkeypatch):
    for name in ("laptop", "node"):
        monkeypatch.setattr(registry_module, "environment", lambda: {"processor": name})  # noqa: B023
        cluster.store.heartbeat(Registry(name, is_client=name == "laptop").outgoing())
    assert cluster.store.environment == {"processor": "node"}


def test_a_merge_in_steps_stays_exact_while_workers_come_and_change(cluster, monkeypatch):
    monkeypatch.setattr(table_module, "STEP", 1)
    cluster.store.work = -1.0
    tuner, played = SimulatedTuner([1], policy="ucb"), dict.fromkeys("abcdefghi", 0)
    for name in Random(0).choices(list(played), k=300):
        cluster.play(name, tuner, 1)
        played[name] += 1
        worker = cluster.worker(name)
        worker.incoming(cluster.store.heartbeat(worker.outgoing(), fresh=True))
        assert cluster.heard(name).get("1", 0) <= sum(played.values()) - played[name]
    cluster.store.work = 10.0
    cluster.beat(*played, *played)
    assert all(cluster.heard(name)["1"] == 300 - played[name] for name in played)


def test_a_round_of_heartbeats_merges_a_bounded_number_of_times(cluster):
    tuner, names = SimulatedTuner([1]), [str(i) for i in range(200)]
    cluster.beat(*names)
    before = cluster.store._clock
    for name in names:
        cluster.now += cluster.store.period / len(names)
        cluster.play(name, tuner, 1)
        cluster.worker(name).incoming(cluster.store.heartbeat(cluster.worker(name).outgoing()))
    assert cluster.store.period == 0.5 * 200 / 16
    assert 1 <= cluster.store._clock - before <= 3


@pytest.mark.parametrize("context", [None, [1.0]])
def test_auto_notices_unlike_workers(cluster, context):
    rng, tuner = Random(0), SimulatedTuner([1, 2, 4])
    cluster.play("usual", tuner, 2000, lambda c: -noisy(rng, c), context=context)
    for _ in range(30):
        cluster.beat("usual", "odd")
        usual = cluster.play("usual", tuner, 10, lambda c: -noisy(rng, c), context=context)
        odd = cluster.play("odd", tuner, 10, lambda c: -noisy(rng, 4 / c), context=context)
    assert (favourite(usual), favourite(odd)) == (1, 4)


def test_a_dynamic_agent_is_handed_only_what_is_similar(cluster, monkeypatch):
    tuner = SimulatedTuner(["v"], dynamic=cf.Dynamic(rounds=1000))

    def around(centre):
        values = iter([centre - 0.1, centre + 0.1] * 100)
        return lambda choice: next(values)

    for name, count, centre in [("a", 10, 1), ("b", 20, 1), ("c", 40, 9), ("d", 1, 1)]:
        cluster.play(name, tuner, count, around(centre))
    cluster.beat(*"abcdabcd")

    def handed(name):
        (state,) = cluster.workers[name]._states.values()
        return state._agents.policy()._agent.remote[0].rewards.count

    assert [handed(name) for name in "abcd"] == [20, 10, 0, 0]
    for index in range(50):
        cluster.play(str(index), tuner, 2, around(1))
        cluster.beat(str(index))
    assert handed("49") == 2 * epochs.PEERS
