import math
from random import Random

import numpy as np
import pytest
from scipy import stats

import cuttlefish_dask as cf
from benchmarks.tuning.workloads import CASES, noisy, share_of_oracle
from cuttlefish_dask.policies import POLICIES
from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.policies.thompson import Thompson
from cuttlefish_dask.statistics.records import Record
from tests.helpers import favourite, play


class Greedy(cf.Policy):
    def score(self, record, context):
        return record.rewards.mean if record.rewards.count >= 10 else math.inf


every_policy = pytest.mark.parametrize("policy", [*POLICIES, Greedy])

REWARDS = {
    "seconds": lambda rng, rank: -noisy(rng, 1 + rank),
    "nanoseconds": lambda rng, rank: -noisy(rng, 1 + rank) * 1e-9,
    "throughput": lambda rng, rank: noisy(rng, 1e6 / (1 + rank)),
    "either sign": lambda rng, rank: rng.gauss(1 - rank, 0.5),
    "large offset": lambda rng, rank: rng.gauss(1e6 - rank, 0.5),
    "large negative offset": lambda rng, rank: rng.gauss(-1e6 - rank, 0.5),
    "success": lambda rng, rank: float(rng.random() < 0.9 - 0.4 * rank),
    "failure": lambda rng, rank: -float(rng.random() < 0.1 + 0.4 * rank),
    "zero is best": lambda rng, rank: -rank,
}


@every_policy
@pytest.mark.parametrize("kind", REWARDS)
def test_the_best_variant_wins_whatever_rewards_look_like(policy, kind):
    rng = Random(0)
    tuner = cf.Tuner([2, 0, 1], policy=policy, seed=0)
    assert play(tuner, 500, lambda rank: REWARDS[kind](rng, rank))[-100:].count(0) >= 80


@pytest.mark.parametrize("kind", REWARDS)
def test_auto_is_not_misled_by_an_unlucky_start(kind):
    for seed in range(25):
        rng = Random(seed)
        made = play(cf.Tuner([2, 0, 1]), 400, lambda rank: REWARDS[kind](rng, rank))  # noqa: B023
        assert favourite(made[-100:]) == 0, seed


@every_policy
def test_eligibility_may_differ_from_round_to_round(policy):
    tuner = cf.Tuner([1, 2, 3], policy=policy, seed=0)
    limited = []
    for _ in range(100):
        play(tuner, 2)
        limited += play(tuner, 1, eligible=["2", "3"])
    assert 1 not in limited
    assert favourite(limited) == 2


@every_policy
def test_a_seed_repeats_the_choices(policy):
    def choices():
        rng = Random(1)
        return play(cf.Tuner([1, 1.1, 1.2], policy=policy, seed=7), 200, lambda c: -noisy(rng, c))

    assert choices() == choices()


def test_thompson_tries_each_variant_twice_and_then_draws_from_students_t():
    assert sorted(play(cf.Tuner([1, 2, 3], policy="thompson"), 6)) == [1, 1, 2, 2, 3, 3]
    record, values = Record(), [1.0, 2.0, 4.0, 9.0]
    for value in values:
        record.add(value, ())
    policy = Thompson(Agent(0), Random(0))
    draws = [policy.score(record, ()) for _ in range(4000)]
    assert stats.kstest(draws, stats.t(3, np.mean(values), stats.sem(values)).cdf).pvalue > 0.01


FEATURES = {
    "plain": lambda x: [x],
    "constant": lambda x: [x, 0.1, 0.0],
    "collinear": lambda x: [x, 2 * x, 1 - x],
    "huge and tiny": lambda x: [x * 1e40, x * 1e-40],
    "far from zero": lambda x: [1e12 + x],
}


@pytest.mark.parametrize("policy", ["auto", "thompson"])
@pytest.mark.parametrize("kind", FEATURES)
@pytest.mark.parametrize("offset", [-0.2, 5.0])
def test_context_decides_the_winner(policy, kind, offset):
    rng, right = Random(0), []
    tuner = cf.Tuner(["rising", "falling"], policy=policy, seed=0)
    for _ in range(300):
        x = rng.random()
        choice, token = tuner.choose(FEATURES[kind](x))
        tuner.observe(token, offset - (x if choice == "rising" else 1 - x) + rng.gauss(0, 0.03))
        right.append((choice == "rising") == (x < 0.5))
    assert sum(right[-100:]) >= 90


@pytest.mark.parametrize("policy", ["auto", "thompson"])
def test_a_context_that_never_varies_does_no_harm(policy):
    rng = Random(0)
    tuner = cf.Tuner([2, 1, 3], policy=policy, seed=0)
    assert play(tuner, 200, lambda c: -noisy(rng, c), context=[7, 0]).count(1) > 170


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.target])
def test_auto_reaches_its_share_of_the_oracle(name):
    """Costs are simulated and seeded, so this measures decisions and not the machine."""
    case = CASES[name]
    assert share_of_oracle(case, "auto", max(8, 12_000 // case.rounds)) >= case.target


@pytest.mark.parametrize("cold", [3, 30, 1000])
@pytest.mark.parametrize("context", [None, [1.0]])
def test_auto_forgives_a_cold_first_call(cold, context):
    pending = {1: cold}
    made = play(cf.Tuner([2, 1]), 300, lambda c: -c * pending.pop(c, 1), context=context)
    assert made[-50:].count(1) >= 48


def test_auto_forgives_one_outlier():
    tuner = cf.Tuner([1.5, 1])
    play(tuner, 20)
    assert play(tuner, 1, lambda choice: -200) == [1]
    assert favourite(play(tuner, 100)) == 1


def test_one_stray_positive_reward_does_not_restart_exploring():
    rng, tuner = Random(0), cf.Tuner([1, 30, 1000])
    play(tuner, 500, lambda c: -noisy(rng, c))
    play(tuner, 1, lambda choice: 0.01)
    assert set(play(tuner, 1000, lambda c: -noisy(rng, c))) == {1}


def test_auto_notices_a_loser_that_has_become_the_best():
    tuner = cf.Tuner([1, 2])
    play(tuner, 500)
    assert favourite(play(tuner, 400, lambda choice: -1 if choice == 1 else -0.3)[-100:]) == 2


def test_auto_follows_drift_with_context():
    rng, tuner = Random(0), cf.Tuner([0, 1])
    for flipped in (0, 1):
        right = []
        for _ in range(400):
            x = rng.random()
            choice, token = tuner.choose([x])
            tuner.observe(token, -noisy(rng, 0.2 + abs(x - (choice ^ flipped)), 0.1))
            right.append(choice ^ flipped == round(x))
        assert sum(right[-100:]) >= 88


def test_auto_counts_rounds_in_flight():
    tuner = cf.Tuner([1, 50, 100])
    flying = [tuner.choose() for _ in range(3)]
    assert [choice for choice, _ in flying] == [1, 50, 100]
    tuner.observe(flying[0][1], -1)
    assert set(play(tuner, 200)) == {1}


def test_auto_retries_ever_less_often_a_variant_whose_rewards_never_come():
    tuner, lost = cf.Tuner([1, 2]), 0
    for _ in range(1000):
        choice, token = tuner.choose()
        if choice == 1:
            lost += 1
        else:
            tuner.observe(token, -2)
    assert 3 <= lost <= 12


def test_empty_and_tiny_rounds_do_not_condemn_a_variant():
    tuner = cf.Tuner([1, 2])
    for size in (0, 1):
        play(tuner, 1, lambda choice: -50, size=size)
    assert favourite(play(tuner, 60, lambda choice: -50 - 1e4 * choice, size=1e4)) == 1
