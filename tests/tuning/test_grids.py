import math
import pickle
from random import Random

import numpy as np
import pytest
from dask.tokenize import tokenize

import cuttlefish_dask as cf
from benchmarks.tuning.simulated_cluster import SimulatedTuner, simulate
from cuttlefish_dask.plugins import control
from cuttlefish_dask.tuning import runtime
from tests.helpers import favourite, play, rounds

TILES = [2**i for i in range(10)]
GRID = cf.grid(tile=TILES, unroll=range(1, 9), method=["a", "b", "c"])
BEST = {"tile": 64, "unroll": 3, "method": "c"}


def cost(tile, unroll, method, best=64):
    bowl = 0.05 * math.log2(tile / best) ** 2 + 0.04 * (unroll - 3) ** 2
    return math.exp(bowl) * {"a": 1.5, "b": 3.0, "c": 1.0}[method]


def noisy(function=cost, seed=0, **more):
    rng = Random(seed)
    return lambda settings: -function(**settings, **more) * rng.gauss(1, 0.1)


def share(choices, **more):
    return len(choices) / sum(cost(**settings, **more) for settings in choices)


def test_settings_are_named_and_the_first_valid_one_is_the_reference():
    grid = cf.grid(tile=np.array([64, 128]), method=["a", min])
    grid = grid.where(lambda tile: tile > 64).where(lambda **all: len(all) == 2)
    assert dict(grid) == {
        "tile=128, method=a": {"tile": 128, "method": "a"},
        "tile=128, method=min": {"tile": 128, "method": min},
    }
    choice, token = cf.Tuner(grid).choose()
    assert (repr(choice), token.variant) == ("{'tile': 128, 'method': 'a'}", "tile=128, method=a")
    choice.clear()
    assert grid[token.variant]


def test_awkward_values_and_keys_get_distinct_names():
    values = ["1, self=2", "1", 1, "x" * 300, "x" * 301, "\ud800", None, math.nan, (1, 2)]
    grid = cf.grid(function=values, self=["2", "2, self=2"])
    assert len(set(grid)) == 18
    assert [settings["function"] for settings in grid.values()][::2] == values
    play(cf.Tuner(grid, "t"), 30, lambda _: -1.0)
    assert sum(rounds("t").values()) == 30


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (cf.grid, ValueError, "empty"),
        (lambda: cf.grid(a=[1], b=[]), ValueError, "empty: b="),
        (lambda: GRID.where(lambda tile: tile < 0), ValueError, "empty: where"),
        (lambda: cf.grid(a=range(101), b=range(100)), ValueError, "at most 10,000.*10,100"),
        (lambda: cf.grid(a=range(10**15)), ValueError, "at most 10,000"),
        (lambda: cf.grid(**{"k" * 300: [1]}), ValueError, "256 characters"),
        (lambda: cf.grid(a="abc"), TypeError, "list of values"),
        (lambda: cf.grid(a=3), TypeError, "list of values"),
        (lambda: cf.grid(a={1, 2}), TypeError, "is a set"),
        (lambda: cf.grid({"a": [1]}, b=[1]), TypeError, "takes a function"),
        (lambda: cf.grid(cost, tiles=[1]), TypeError, "cost cannot take.*tiles"),
        (lambda: GRID.where(lambda size: True), TypeError, "'size' is none of"),
        (lambda: cf.Operator(GRID), TypeError, "without a function"),
        (lambda: cf.Tuner(GRID).choose(eligible=["tile=1"]), ValueError, "such as 'tile=1, un"),
    ],
)
def test_a_bad_grid_is_refused(make, error, words):
    with pytest.raises(error, match=words):
        make()


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_the_best_and_leaves_most_settings_untried(seed):
    tuner = cf.Tuner(GRID, "t")
    assert tuner.best() is None
    choices = play(tuner, 256, noisy(seed=seed))
    assert share(choices) > 0.7
    assert share(list(GRID.values())) < 0.25
    assert len(rounds("t")) < len(GRID) / 5
    assert cost(**tuner.best()) < 1.1


def test_numbers_are_ordered_however_they_are_listed():
    values = Random(0).sample(range(2000), 2000)

    def tried(values):
        choices = play(cf.Tuner(cf.grid(n=values)), 60, lambda s: -1 - abs(int(s["n"]) - 700) / 99)
        return np.median([abs(int(settings["n"]) - 700) for settings in choices[20:]])

    assert 3 * tried(values) < tried(list(map(str, values)))


def test_a_good_reference_is_not_left_for_the_far_end_of_an_axis():
    def seconds(batch):
        return 1 + 4096 / batch + batch / 2**17

    grid = cf.grid(batch=[4096, *(2**i for i in range(21) if i != 12)])
    assert max(seconds(**settings) for settings in play(cf.Tuner(grid), 256, noisy(seconds))) < 20


def test_rewards_need_not_be_times():
    tuner = cf.Tuner(GRID)
    play(tuner, 300, lambda settings: 5 - math.log(cost(**settings)))
    assert cost(**tuner.best()) < 1.1


@pytest.mark.parametrize(
    "options", [{"policy": "thompson"}, {"policy": "ucb"}, {"dynamic": cf.Dynamic(rounds=100)}]
)
def test_any_policy_chooses_among_what_is_proposed(options):
    assert share(play(cf.Tuner(GRID, seed=0, **options), 400, noisy())[200:]) > 0.7


def test_state_and_messages_grow_with_what_was_tried():
    grid = cf.grid(**dict.fromkeys("abcd", range(10)))
    tuner = cf.Tuner(grid, "t")
    choices = play(tuner, 300, lambda s: -math.exp(0.03 * math.dist(s.values(), (2, 7, 4, 6)) ** 2))
    tried = len({tuple(settings.values()) for settings in choices})
    assert math.dist(tuner.best().values(), (2, 7, 4, 6)) <= 1
    assert tried <= len(cf.report("t").to_frame()) <= tried + 5 < 80
    play(tuner, 1, lambda _: -1.0)
    assert len(pickle.dumps(runtime.process.outgoing())) < 400 * tried
    assert len(pickle.dumps(tuner)) < 3000
    assert tokenize(tuner) == tokenize(pickle.loads(pickle.dumps(tuner)))


def test_more_settings_than_a_list_may_have_are_shared_and_saved(tmp_path):
    tuner = cf.Tuner(GRID, "t")
    for name in list(GRID)[:150]:
        play(tuner, 1, noisy(), eligible=[name])
    cf.save(tmp_path / "state.json")
    cf.reset()
    cf.load(tmp_path / "state.json")
    assert rounds("t") == dict.fromkeys(list(GRID)[:150], 1)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_saved_state_spares_the_search(tmp_path, monkeypatch, elsewhere):
    cold = play(cf.Tuner(GRID, "t"), 300, noisy())
    cf.save(tmp_path / "state.json")
    cf.reset()
    if elsewhere:
        monkeypatch.setattr(control._store, "_environment", {"cpu": "another"})
    cf.load(tmp_path / "state.json")
    warm = play(cf.Tuner(GRID, "t"), 40, noisy())
    assert share(warm) > 1.25 * share(cold[:40])


def test_the_search_begins_again_after_a_change():
    tuner = cf.Tuner(GRID)
    play(tuner, 300, noisy())
    assert share(play(tuner, 500, noisy(best=2))[300:], best=2) > 0.8
    assert cost(**tuner.best(), best=2) < 1.15


def test_a_slow_first_call_does_not_rule_a_method_out():
    seen = set()

    def reward(settings):
        imports = settings["method"] == "c" and "c" not in seen
        seen.add(settings["method"])
        return -cost(**settings) - 100 * imports

    assert play(cf.Tuner(GRID), 500, reward)[-1]["method"] == "c"


def test_a_context_picks_among_the_settings_in_play():
    tuner, rng, picks = cf.Tuner(cf.grid(tile=TILES, method=["a", "b"])), Random(0), []
    for _ in range(600):
        choice, token = tuner.choose([x := rng.randrange(2)])
        picks.append(choice["method"] == "ab"[x])
        tuner.observe(token, -cost(choice["tile"], 3, "c") * (1 if picks[-1] else 3))
    assert np.mean(picks[300:]) > 0.9


def test_eligible_and_frozen_tuners_stay_within_bounds():
    tuner, allowed = cf.Tuner(GRID, "t"), GRID.where(lambda method: method == "b")
    choices = play(tuner, 150, noisy(), eligible=allowed)
    assert {settings["method"] for settings in choices} == {"b"}
    assert cost(**tuner.best()) < 3.6
    tuner.freeze()
    known = len(cf.report("t").to_frame())
    assert play(tuner, 20, noisy()) == [tuner.best()] * 20
    assert len(cf.report("t").to_frame()) <= known + 1


def test_rounds_in_flight_try_different_settings_and_tokens_travel():
    tuner = cf.Tuner(GRID, "t")
    begun = [tuner.choose() for _ in range(6)]
    assert len({token.variant for _, token in begun}) == 6
    travelled = pickle.loads(pickle.dumps(begun[-1][1]))
    cf.reset()
    tuner.observe(travelled, -1.0)
    assert tuner.best() == begun[-1][0]


def test_workers_try_different_neighbours_at_once():
    class Named(SimulatedTuner):
        def choose(self):
            _, token = super().choose()
            order.append(token.variant)
            return list(GRID).index(token.variant), token

    order, tuner, means = [], Named(GRID, "t"), [cost(**settings) for settings in GRID.values()]
    spent = simulate(4, 160, lambda *_: means, lambda *_: tuner, share=True, seed=0, period=2.0)
    assert len(set(order[:4])) == 4
    assert spent.oracle / spent.work > 0.5
    assert cost(**GRID[favourite(order[100:])]) < 1.3


def test_the_map_shows_what_was_tried():
    pytest.importorskip("matplotlib")
    grid = GRID.where(lambda tile, unroll: tile >= unroll)
    play(cf.Tuner(grid, "t"), 60, noisy())
    valid, costs = (image.get_array() for image in cf.report("t").plot(grid).axes[0].images)
    assert (valid.sum(), costs.count(), costs.min()) == (len(grid), len(rounds("t")), 1)
    with pytest.raises(ValueError, match="no tuner here has measured"):
        cf.report("t").plot(cf.grid(other=[1]))
