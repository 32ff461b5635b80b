import os
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from decimal import Decimal
from fractions import Fraction

import dask.bag as db
import numpy as np
import pytest
from dask.base import tokenize

import cuttlefish_dask as cf
from cuttlefish_dask.tuning import runtime
from cuttlefish_dask.tuning.limits import MAX_TUNERS
from tests.helpers import play, rounds, total_rounds


def test_choices_may_be_any_values():
    choices = [None, [1], {"a": 1}, np.zeros(2), lambda: 1, lambda: 2, object()]
    tuner = cf.Tuner(choices)
    made = play(tuner, len(choices), lambda choice: -1)
    assert {id(each) for each in made} == {id(each) for each in choices}
    assert {"<lambda>", "<lambda>#2", "object", "None"} <= rounds().keys()


@pytest.mark.parametrize(
    "reward",
    [
        -2,
        -2.0,
        np.float32(-2),
        Fraction(-2),
        Decimal(-2),
        timedelta(seconds=-2),
        np.timedelta64(-2000, "ms"),
    ],
)
def test_a_reward_is_any_real_number_or_a_time(reward):
    play(cf.Tuner(["a"]), 1, lambda choice: reward)
    assert rounds(column="seconds") == {"a": 2.0}


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"choices": []}, ValueError, "no choices"),
        ({"choices": {}}, ValueError, "no choices"),
        ({"choices": "ab"}, TypeError, "list or a dict"),
        ({"choices": range(10**12)}, ValueError, "at most 128"),
        ({"policy": "best"}, ValueError, "thompson"),
        ({"name": "n" * 257}, ValueError, "256"),
        ({"name": 3}, TypeError, "text"),
        ({"seed": 0.5}, TypeError, "seed"),
        ({"dynamic": 100}, TypeError, "Dynamic"),
    ],
)
def test_bad_settings_name_their_cause(arguments, error, words):
    with pytest.raises(error, match=words):
        cf.Tuner(**{"choices": [1], **arguments})


@pytest.mark.parametrize(
    "reward", [np.nan, np.inf, 10**400, "1", None, 1j, np.timedelta64("NaT", "s")]
)
def test_a_bad_reward_leaves_the_token_and_the_state_unharmed(reward):
    tuner = cf.Tuner([1, 2])
    _, token = tuner.choose()
    with pytest.raises((ValueError, TypeError), match="reward"):
        tuner.observe(token, reward)
    assert total_rounds() == 0
    tuner.observe(token, -1)
    assert total_rounds() == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"context": [1, np.nan]}, "feature"),
        ({"context": [1, "2"]}, "feature"),
        ({"context": [1, 2, 3]}, "earlier ones had 2"),
        ({"context": range(33)}, "at most 32"),
        ({"size": -1}, "negative"),
        ({"size": np.nan}, "size"),
        ({"eligible": []}, "eligible"),
        ({"eligible": ["3"]}, "eligible"),
    ],
)
def test_a_bad_round_names_its_cause(arguments, words):
    tuner = cf.Tuner([1, 2])
    tuner.choose([1, 2])
    with pytest.raises((ValueError, TypeError), match=words):
        tuner.choose(**arguments)


def test_foreign_and_reused_tokens_are_refused():
    tuner, other = cf.Tuner([1]), cf.Tuner([1])
    _, token = tuner.choose()
    copy = pickle.loads(pickle.dumps(token))
    with pytest.raises(ValueError, match="another tuner"):
        other.observe(token, -1)
    with pytest.raises(TypeError, match="token"):
        tuner.observe(1, -1)
    tuner.observe(copy, -1)
    for used in (token, copy):
        with pytest.raises(ValueError, match="already"):
            tuner.observe(used, -1)
    assert total_rounds() == 1


def test_a_round_begun_before_a_reset_is_dropped():
    tuner = cf.Tuner([1])
    _, token = tuner.choose()
    cf.reset()
    tuner.observe(token, -1)
    assert total_rounds() == 0


def test_rounds_interleave_across_threads_and_nest():
    outer, inner = cf.Tuner([1, 2], "outer"), cf.Tuner([3, 4], "inner")

    def work(_):
        with outer.timed():
            return inner.choose()[1]

    with ThreadPoolExecutor(8) as pool:
        tokens = list(pool.map(work, range(800)))
        list(pool.map(lambda token: inner.observe(token, -1), tokens[::-2]))
    assert (total_rounds("outer"), total_rounds("inner")) == (800, 400)


def test_an_error_in_a_timed_block_teaches_nothing():
    with pytest.raises(KeyError), cf.Tuner([1]).timed():
        raise KeyError
    assert total_rounds() == 0


def test_an_iterator_is_observed_once_consumed():
    tuner = cf.Tuner([1])
    items = tuner.observe_iter(tuner.choose()[1], "ab")
    assert [next(items), next(items)] == ["a", "b"]
    assert total_rounds() == 0
    assert list(items) == []
    assert total_rounds() == 1
    assert rounds(column="seconds")["1"] > 0


def test_only_identity_and_settings_travel():
    tuner = cf.Tuner([5, 1])
    before = pickle.dumps(tuner), tokenize(tuner)
    play(tuner, 20, context=[1.0])
    assert (pickle.dumps(tuner), tokenize(tuner)) == before
    assert play(pickle.loads(before[0]), 1, context=[1.0]) == [1]
    assert play(cf.Tuner([5, 1]), 1, context=[1.0]) == [5]


def test_a_name_may_be_reused_with_other_variants_and_features():
    play(cf.Tuner([5, 1], "n"), 20)
    assert play(cf.Tuner([1, 3], "n"), 3) == [3, 1, 1]
    play(cf.Tuner([5, 1], "n"), 4, context=[1, 2])
    play(cf.Tuner([5, 1], "n", "ucb"), 3, context=[1])
    frame = cf.report().to_frame()
    assert sorted(frame.variant) == ["1", "3", "5"]
    assert frame.rounds.sum() == 30


@pytest.mark.parametrize(("scheduler", "kept"), [("sync", 40), ("threads", 40), ("processes", 0)])
def test_local_schedulers(scheduler, kept):
    tuner = cf.Tuner([abs, lambda x: max(x, -x)])

    def magnitude(x):
        with tuner.timed() as variant:
            return variant(x)

    result = db.from_sequence(range(-40, 0), npartitions=2).map(magnitude)
    assert result.compute(scheduler=scheduler) == list(range(40, 0, -1))
    assert total_rounds() == kept


@pytest.mark.parametrize("policy", ["auto", "thompson", "epsilon-greedy", "ucb"])
@pytest.mark.parametrize("how", ["object", "name", "all"])
def test_a_frozen_tuner_neither_explores_nor_learns(policy, how):
    tuner = cf.Tuner([3, 1, 2], "ice", policy, seed=0)
    play(tuner, 30)
    freeze = {
        "object": tuner.freeze,
        "name": lambda frozen: cf.freeze("ice", frozen),
        "all": lambda frozen: cf.freeze(frozen=frozen),
    }[how]
    freeze(True)
    assert set(play(tuner, 300, lambda choice: -100)) == {1}
    freeze(False)
    assert set(play(tuner, 300, lambda choice: -100 / choice)) != {1}


@pytest.mark.parametrize("context", [None, [1.0, 2.0]])
def test_memory_does_not_grow_with_rounds(context):
    tuner = cf.Tuner([1, 2, 3])

    def held():
        # Only the package's own lines: other tests' clusters may be running in this process.
        ours = tracemalloc.Filter(True, f"{cf.__path__[0]}{os.sep}*")
        return sum(trace.size for trace in tracemalloc.take_snapshot().filter_traces([ours]).traces)

    tracemalloc.start()
    try:
        play(tuner, 1000, context=context)
        before = held()
        assert before
        for _ in range(5000):
            play(tuner, 1, context=context)
            tuner.choose(context)
        assert held() - before < 100_000
    finally:
        tracemalloc.stop()


def test_short_lived_tuners_are_evicted_and_a_busy_one_is_kept():
    busy = cf.Tuner([5, 1], "busy")
    late = cf.Tuner([1], "late")
    _, token = late.choose()
    for _ in range(25):
        play(busy, 1)
        for _ in range(100):
            play(cf.Tuner([1]), 1)
    assert len(runtime.process._states) == MAX_TUNERS
    play(busy, 1)
    late.observe(token, -1)
    assert rounds("busy") == {"5": 1, "1": 25}
    assert total_rounds("late") == 1
    assert len(cf.report()) == MAX_TUNERS
