"""Policies as they were written against each release."""

import math

import pytest

import cuttlefish_dask as cf
from tests.helpers import play


class Scoring(cf.Policy):
    trials = 3

    def score(self, record, context):
        seen = record.rewards
        assert seen.variance >= 0 <= self.rng.random()
        return seen.mean if seen.count >= self.trials else math.inf


class Of288cc52(Scoring):
    def __init__(self, agent, rng, rank):
        super().__init__(agent, rng, rank)

    def choose(self, eligible, context, size):
        return super().choose(eligible[::-1], context, size)


class ByKeyword(Scoring):
    def __init__(self, agent, rng, rank=0):
        super().__init__(agent=agent, rng=rng, rank=rank)


class OfB645b76(Scoring):
    def __init__(self, agent, rng):
        super().__init__(agent, rng)
        self.ended = 0

    def round_ended(self, variant, reward, context, size, cold):
        super().round_ended(variant, reward, context, size, cold)
        self.ended += 1

    def score(self, record, context):
        assert self.ended >= record.rewards.count
        return super().score(record, context)


class WithItsOwnArgument(Scoring):
    def __init__(self, agent, rng, trials=3):
        super().__init__(agent, rng)
        self.trials = trials


def passing_on(parent):
    class PassingOn(parent):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs)

    return PassingOn


KINDS = [Scoring, Of288cc52, ByKeyword, OfB645b76, WithItsOwnArgument]


@pytest.mark.parametrize("dynamic", [None, cf.Dynamic(rounds=100)])
@pytest.mark.parametrize("policy", [*KINDS, *map(passing_on, KINDS)])
def test_a_subclass_of_either_release_decides(policy, dynamic):
    choices = play(cf.Tuner([1, 2, 3], policy=policy, dynamic=dynamic), 12)
    assert sorted(choices) == [1] * 6 + [2] * 3 + [3] * 3


def test_a_constructor_gets_its_workers_rank(client):
    class ByRank(cf.Policy):
        def __init__(self, agent, rng, rank=0):
            super().__init__(agent, rng, rank)
            self.rank = rank

        def score(self, record, context):
            return 0.0

        def choose(self, eligible, context, size):
            return eligible[self.rank]

    tuner = cf.Tuner(["a", "b"], policy=ByRank)
    asked = [client.submit(play, tuner, 1, len, workers=[w], pure=False) for w in client.nthreads()]
    assert sorted(client.gather(asked)) == [["a"], ["b"]]
