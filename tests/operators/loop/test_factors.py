"""Guesses are priors, and what one tuner learns of them serves the next. The clock is made up."""

import json

import dask.array as da
import numpy as np
import pytest

import cuttlefish_dask as cf
from benchmarks.tuning.loop import BLOCK, MadeUpStopwatch, spent
from cuttlefish_dask.operators.loop import setting
from cuttlefish_dask.operators.loop.call import TunedCall
from tests.helpers import rounds


@pytest.fixture(autouse=True)
def made_up_time(monkeypatch):
    monkeypatch.setattr(setting, "Stopwatch", MadeUpStopwatch)


class Guessed(cf.Operator):
    """Each variant has its true seconds for a block, and its guess."""

    def __init__(self, samples=True, owed=0.0, **variants):
        def running(seconds):
            def variant(size):
                spent.seconds += seconds * size / BLOCK

            return variant

        sample = (lambda fraction, size: (int(size * fraction),)) if samples else None
        functions = {name: running(true) for name, (true, _) in variants.items()}
        super().__init__(functions, size=float, sample=sample)
        self.guesses, self.owed = {name: guess for name, (_, guess) in variants.items()}, owed

    def guess(self, size):
        return {name: guess * size / BLOCK for name, guess in self.guesses.items()}

    def startup(self, variant, size):
        return self.owed * (variant == "b")


def job(operator, name, blocks):
    call = TunedCall(operator, name, rounds=blocks)
    for _ in range(blocks):
        call(BLOCK)
    return rounds(name)


def line(name):
    [found] = [each for each in repr(cf.report()).splitlines() if each.startswith(name)]
    return found


@pytest.mark.parametrize(("guess", "samples"), [(1, True), (5, True), (1, False), (3, False)])
def test_a_rival_is_measured_though_its_guess_is_no_better(guess, samples):
    assert job(Guessed(samples, a=(1, 1), b=(0.6, guess)), "t", 256)["b"] > 245


def test_an_import_is_paid_for_a_rival_that_is_guessed_equal_if_the_job_is_long_enough():
    operator = Guessed(owed=40, a=(1, 1), b=(0.6, 1))
    assert job(operator, "short", 16) == {"a": 16}
    assert "too short to repay its set-up" in repr(cf.report("short"))
    cf.reset()
    assert job(operator, "long", 256)["b"] > 245


MISJUDGED = Guessed(False, a=(3, 1), b=(1, 3))


def test_the_second_tuner_starts_from_what_the_first_measured():
    assert job(MISJUDGED, "cold", 1) == {"a": 1}
    job(MISJUDGED, "first", 64)
    assert job(MISJUDGED, "second", 1) == {"b": 1}
    assert job(Guessed(False, a=(3, 1), b=(1, 3), c=(9, 9)), "other variants", 1) == {"a": 1}
    cf.freeze()
    assert job(MISJUDGED, "frozen", 1) == {"b": 1}


def test_an_operator_may_keep_no_factors():
    class Apart(Guessed):
        def cost_family(self):
            return None

    operator = Apart(False, a=(3, 1), b=(1, 3))
    job(operator, "first", 64)
    assert job(operator, "second", 1) == {"a": 1}


@pytest.mark.parametrize(("moved", "first"), [(False, "b"), (True, "a")])
def test_factors_are_saved_and_hold_only_for_their_machine(tmp_path, moved, first):
    job(MISJUDGED, "first", 64)
    cf.save(path := tmp_path / "learned.json")
    assert json.loads(path.read_text())["version"] == 1
    if moved:
        path.write_text(path.read_text().replace('"python": "', '"python": "0.'))
    cf.reset()
    cf.load(path)
    assert list(cf.report().to_frame().tuner.unique()) == ["first"]
    assert job(MISJUDGED, "second", 1) == {first: 1}


def test_a_reset_by_name_forgets_the_factors_too():
    job(MISJUDGED, "first", 64)
    cf.reset("first")
    assert job(MISJUDGED, "first", 1) == {"a": 1}


def test_workers_share_their_factors(client):
    class Misjudged(cf.Operator):
        def guess(self, block):
            return {"slow": 0.005, "quick": 0.01}

    def slow(block):
        import time

        time.sleep(0.03)
        return block

    def run(name, blocks, worker):
        operator, x = Misjudged({"slow": slow, "quick": np.copy}), da.ones(blocks, chunks=1)
        lazy = cf.adaptive_map_blocks(operator, x, name=name, meta=x._meta)
        client.compute(lazy, workers=[worker]).result()
        return rounds(name)

    one, other = client.nthreads()
    run("first", 16, one)
    cf.report()  # The other worker's heartbeat now brings what the first one's has sent.
    assert run("second", 1, other) == {"quick": 1}


@pytest.mark.parametrize("guess", [0, -1, np.nan, np.inf])
def test_a_guess_that_is_no_time_is_done_without(guess):
    assert job(Guessed(a=(3, guess), b=(1, 1)), "t", 32)["b"] >= 31
    assert "raised" not in repr(cf.report())


def test_a_variant_that_always_declines_is_not_on_trial_for_ever():
    class Varied(Guessed):
        against_guesses = True

    declined = []

    def declining(size):
        declined.append(size)
        spent.seconds += 1
        raise cf.Declined("never")

    operator = Varied(False, a=(1, 1), b=(1, 1))
    operator.variants["b"] = declining
    assert job(operator, "t", 64) == {"a": 64}
    assert 1 <= len(declined) <= 4


def test_the_report_says_what_decided():
    job(Guessed(a=(50, 20), b=(1, 1)), "probed", 64)
    assert "  probes  " in line("probed")
    assert "about 50x as fast (estimate)" in line("probed")
    cf.reset()
    job(Guessed(False, a=(50, 20), b=(1, 1)), "guessed", 8)
    assert "  estimate  " in line("guessed")
    text = repr(cf.report("guessed"))
    assert "so estimates decided; it is about 20 times as fast" in text
    assert "Never ran: the reference a ~20 s (not tried: expected to be slower)" in text
    cf.reset()
    job(Guessed(False, a=(1.5, 1), b=(1, 1)), "measured", 8)
    assert "  measurement  " in line("measured")
    TunedCall(MISJUDGED, "pinned", variant="a")(BLOCK)
    assert "  variant=  " in line("pinned")
    assert "another variant was pinned" in repr(cf.report("pinned"))


def test_a_rival_that_is_held_back_though_it_looks_faster_is_named():
    job(Guessed(owed=1000, a=(1, 1), b=(0.5, 0.5)), "t", 8)
    assert "b may be faster (not tried: the job is too short to repay its set-up)" in line("t ")
