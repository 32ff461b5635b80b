"""The tuning loop. Variants spend time on a made-up clock, so that nothing here is timed."""

import logging
import sys
import threading
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from dask.base import tokenize

import cuttlefish_dask as cf
from benchmarks.tuning.loop import MadeUpStopwatch, spent
from cuttlefish_dask.operators.loop import setting
from cuttlefish_dask.operators.loop.call import TunedCall
from cuttlefish_dask.operators.loop.checks.verify import difference, same
from cuttlefish_dask.operators.loop.naming import stable_name
from cuttlefish_dask.process import clock
from tests.helpers import details, rounds

BLOCK = range(2**16)


@pytest.fixture(autouse=True)
def made_up_time(monkeypatch):
    monkeypatch.setattr(setting, "Stopwatch", MadeUpStopwatch)


def costing(per_block, fixed=0.0, first=0.0):
    once = [first]

    def variant(block):
        spent.seconds += fixed + per_block * len(block) / len(BLOCK) + (once.pop() if once else 0)
        return len(block)

    return variant


def head(fraction, block):
    return (block[: int(len(block) * fraction)],)


def job(variants, blocks=32, kind=cf.Operator, sample=head, **options):
    call = TunedCall(kind(variants, size=len, sample=sample), "job", rounds=blocks, **options)
    assert [call(BLOCK) for _ in range(blocks)] == [len(BLOCK)] * blocks
    return rounds()


def test_probes_keep_slow_variants_off_whole_blocks_for_a_small_share():
    assert job({str(n): costing(n) for n in (100, 32, 1, 10, 3)}) == {"1": 32}
    assert sum(rounds(column="probe_seconds").values()) < 0.05 * 32


def test_fixed_costs_and_cold_calls_do_not_mislead_probes():
    variants = {"lean": costing(3), "heavy": costing(0.5, fixed=0.5, first=20)}
    assert job(variants) == {"heavy": 32}


def test_a_variant_that_is_only_good_on_small_samples_is_found_out():
    def quadratic(block):
        spent.seconds += 6 * (len(block) / len(BLOCK)) ** 2
        return len(block)

    assert job({"linear": costing(1), "quadratic": quadratic}).get("quadratic", 0) <= 2


def test_samples_may_be_larger_than_asked():
    variants = {"slow": costing(10), "fast": costing(1, first=5)}
    assert job(variants, sample=lambda f, block: head(max(f, 1 / 50), block)) == {"fast": 32}


def test_a_sample_that_variants_reject_blames_nobody():
    variants = {"slow": costing(5), "fast": costing(1)}
    fussy = {
        name: lambda b, f=f: f(b) if len(b) == len(BLOCK) else 1 / 0 for name, f in variants.items()
    }
    assert job(fussy) == {"slow": 1, "fast": 31}


def test_threads_do_not_repeat_a_race():
    call = TunedCall(cf.Operator([costing(100), costing(1)], size=len, sample=head), rounds=64)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(call, [BLOCK] * 64))
    assert rounds() == {"variant#2": 64}
    assert rounds(column="probes")["variant"] == 2


class Guessing(cf.Operator):
    def guess(self, block):
        return {"a": 1.0, "b": 2.0, "compiled": 0.5}

    def startup(self, variant, block):
        return 100.0 if variant == "compiled" else 0.0


@pytest.mark.parametrize(("blocks", "winner"), [(32, "b"), (1000, "compiled")])
def test_wrong_guesses_are_overruled_and_start_up_must_pay(blocks, winner):
    variants = {"a": costing(3), "b": costing(1), "compiled": costing(0.5, first=100)}
    assert job(variants, blocks, Guessing)[winner] >= blocks - 2


class Foreseeing(cf.Operator):
    """Its guesses have the right shape, but the one for "square" is a third of the truth."""

    against_guesses = True

    def size(self, n):
        return min(self.guess(n).values())

    def guess(self, n):
        return {"flat": 100.0, "square": n * n / 3}


@pytest.mark.parametrize("context", [None, lambda n: [n, n % 7]])
def test_guesses_that_follow_the_rounds_are_corrected_by_a_factor(context):
    def costs(n):
        return {"flat": 100, "square": n * n}

    def variant(name):
        return lambda n: (costing(0, fixed=costs(n)[name])(BLOCK), name)[1]

    call = TunedCall(Foreseeing({name: variant(name) for name in costs(0)}), context=context)
    sides = np.random.default_rng(0).integers(2, 30, 100).tolist()
    paid = sum(costs(n)[call(n)] for n in sides)
    assert paid < 1.1 * sum(min(costs(n).values()) for n in sides)
    cf.freeze()
    try:
        assert [call(n) for n in (3, 8, 13, 25)] == ["square", "square", "flat", "flat"]
    finally:
        cf.freeze(frozen=False)


def test_a_frozen_operator_that_knows_nothing_takes_the_best_guess():
    cf.freeze()
    assert job({"b": costing(1), "a": costing(1)}, 3, Guessing) == {"a": 3}
    assert rounds(column="probes") == {}


def test_the_report_explains_what_never_ran():
    class Sure(Guessing):
        def guess(self, block):
            return {**super().guess(block), "reference": 1024.0}

    job({name: costing(1) for name in ("reference", "a", "compiled")}, 4, Sure)
    text = details()
    assert "too short to repay its set-up" in text
    assert "saved" not in text


def test_a_difference_between_arrays_is_located():
    expected, actual = np.array([[np.nan, np.inf, 1, 2]]), np.array([[np.nan, np.inf, 1.1, 5]])
    assert difference(expected, actual) == "at (0, 3) of a block, expected 2.0, got 5.0"


def test_a_pinned_variant_runs_only_where_eligible():
    operator = cf.Operator(
        {"a": lambda n: "a", "b": lambda n: "b"}, eligible=lambda n: ["a", "b"] if n else ["a"]
    )
    call = TunedCall(operator, variant="b")
    assert [call(1), call(0)] == ["b", "a"]
    assert "left out at times: not eligible" in details()
    with pytest.raises(ValueError, match="unknown variant 'c'"):
        TunedCall(operator, variant="c")


@pytest.mark.parametrize("error", [RuntimeError, MemoryError, ImportError])
def test_a_variant_that_raises_is_set_aside_with_one_warning(error):
    calls = []

    def broken(block):
        calls.append(block)
        raise error("no luck")

    with pytest.warns(RuntimeWarning, match="'broken'.*no luck") as caught:
        assert job({"sound": costing(1), "broken": broken}, sample=None) == {"sound": 32}
    assert len(caught) == len(calls) == 1
    assert f"set aside: {error.__name__}: no luck" in details()


def test_if_the_reference_raises_too_no_variant_is_blamed():
    def reference(n):
        return 1 // n

    call = TunedCall(
        cf.Operator({"reference": reference, "other": lambda n: [][0]}), variant="other"
    )
    with pytest.raises(ZeroDivisionError) as caught:
        call(0)
    assert traceback.extract_tb(caught.tb)[-1].name == "reference"
    assert caught.value.__context__ is None
    assert "set aside" not in details()


def test_a_variant_that_declines_stays_in_use():
    def partial(n):
        if n < 0:
            raise cf.Declined("negative")
        return "partial"

    call = TunedCall(
        cf.Operator({"whole": lambda n: "whole", "partial": partial}), variant="partial"
    )
    assert [call(-1), call(1)] == ["whole", "partial"]
    assert rounds() == {"whole": 1, "partial": 1}


@pytest.mark.parametrize("hint", ["size", "context", "eligible", "sample"])
@pytest.mark.parametrize("fault", [lambda *args: 1 / 0, lambda *args: np.nan])
def test_a_faulty_hint_never_fails_a_job(hint, fault, caplog):
    name = f"{hint}-{id(fault)}"
    call = TunedCall(cf.Operator([costing(1), costing(2)], **{hint: fault}), name)
    with caplog.at_level(logging.WARNING, "cuttlefish_dask"):
        assert [call(BLOCK) for _ in range(5)] == [len(BLOCK)] * 5
    assert sum(rounds().values()) == 5
    assert len(caplog.records) <= 1


def test_a_faulty_policy_never_fails_a_job():
    class Broken(cf.Policy):
        def score(self, record, context):
            raise KeyError("policy")

    assert TunedCall(cf.Operator([len, id]), policy=Broken)(BLOCK) == len(BLOCK)
    assert "tuning raised KeyError" in details()


def test_verify_names_the_variant_that_differs_even_if_it_is_slow():
    def wrong(block):
        return costing(100)(block) + 1

    with pytest.raises(cf.VerificationError, match=r"'wrong'.*'right'"):
        job({"right": costing(1), "wrong": wrong}, verify=True)


def test_verify_compares_only_the_first_rounds():
    compared = []
    variants = {"slow": costing(9), "fast": costing(1)}
    job(variants, verify=lambda a, b: compared.append((a, b)) or True)
    assert compared == [(len(BLOCK),) * 2] * 2


FRAME = pd.DataFrame({"a": [1.0, np.nan], "b": ["x", None]})


@pytest.mark.parametrize(
    ("expected", "actual", "verdict"),
    [
        (np.array([1.0, np.nan, 0.0]), np.array([1 + 1e-12, np.nan, 1e-17]), True),
        (np.array([1e-20, 2e-20]), np.array([2e-20, 2e-20]), False),
        (np.array([-3e38, 1, 1]), np.array([-3e38, 1, 2]), False),
        (np.ones(2), np.ones(2, "f4"), False),
        (np.ones(2), np.ones(1), False),
        (np.array([2**53 + 1]), np.array([2**53]), False),
        (FRAME, FRAME.assign(a=FRAME.a + 1e-13), True),
        (FRAME, FRAME.assign(b=["y", None]), False),
        (FRAME, FRAME.set_axis([1, 2]), False),
        (FRAME, FRAME[["b", "a"]], False),
        ({"k": [1.0, "a"]}, {"k": [1 + 1e-12, "a"]}, True),
        ([1, 2], [1], False),
    ],
)
def test_what_counts_as_the_same(expected, actual, verdict):
    assert same(expected, actual) is verdict


def test_names_follow_code_and_not_line_numbers():
    def cell(source):
        return eval(compile(source, "<cell>", "eval"))

    first, moved, other = map(cell, ["lambda x: x + 1", "\n\nlambda x: x + 1", "lambda x: x + 2"])
    assert stable_name("f", first) == stable_name("f", moved) != stable_name("f", other)
    assert stable_name("f", costing(1)) != stable_name("f", costing(2))


def test_keys_do_not_change_with_use():
    call = TunedCall(cf.Operator([min, max]))
    before = tokenize(call)
    call([1])
    assert tokenize(call) == before == tokenize(TunedCall(cf.Operator([min, max])))
    assert before != tokenize(TunedCall(cf.Operator([max, min])))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's clocks for threads")
def test_work_on_a_librarys_own_threads_is_charged(monkeypatch):
    """The process's CPU clock is made to jump, as it does when a pool works in parallel."""
    real, jump = time.process_time, [0.0]
    monkeypatch.setattr(time, "process_time", lambda: real() + jump[0])
    monkeypatch.setattr(clock, "CPU_COUNT", 8)
    with clock.Stopwatch() as crowded, clock.Stopwatch(neighbours=2) as roomy:
        time.sleep(0.002)
        jump[0] = 1000.0
    assert crowded.seconds < 100
    assert crowded.cost == pytest.approx(1000, rel=0.01)
    assert roomy.cost == pytest.approx(1000 / 2 / 4, rel=0.01)
    assert clock._cpu_by_thread()[threading.get_native_id()] == pytest.approx(
        time.thread_time(), abs=0.5
    )


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's clocks for threads")
def test_a_lone_round_that_only_computes_is_not_charged_for_interruptions(monkeypatch):
    """The wall clock jumps, as it does while another process has the core."""
    real, jump = time.perf_counter, [0.0]
    monkeypatch.setattr(time, "perf_counter", lambda: real() + jump[0])
    monkeypatch.setattr(time, "process_time", time.thread_time)
    monkeypatch.setattr(threading, "enumerate", lambda: [threading.current_thread()])

    def cost(**options):
        with clock.Stopwatch(**options) as watch:
            sum(range(10**6))
            jump[0] += 1000
        assert watch.seconds >= 1000
        return watch.cost

    assert 0 < cost(computing=True) < 100
    assert cost() >= 1000
    with clock.Stopwatch():
        assert cost(computing=True) >= 1000


@pytest.mark.parametrize("first", [3, 20, 50])
def test_a_slow_first_call_is_not_the_last_word(first):
    variants = {"plain": costing(1), "warms up": costing(1 / 80, first=first)}
    assert job(variants, 400, sample=None)["warms up"] > 390
