"""What a round costs, beside other bandit libraries, and whether that grows with use."""

from __future__ import annotations

import statistics
import time
import tracemalloc
from collections.abc import Callable
from random import Random

import cuttlefish_dask as cf
from benchmarks.harness import Run, table
from benchmarks.tuning.workloads import FIVE, noisy

Step = Callable[[list[float], float], None]


def _ours(policy: str, features: bool) -> Step:
    tuner = cf.Tuner(FIVE, policy=policy, seed=0)

    def step(context: list[float], noise: float) -> None:
        mean, token = tuner.choose(context if features else None)
        tuner.observe(token, -mean * noise)

    return step


def _river() -> Step:
    from river import bandit, proba

    policy, arms = bandit.ThompsonSampling(reward_obj=proba.Gaussian(), seed=0), list(range(5))

    def step(context: list[float], noise: float) -> None:
        arm = policy.pull(arms)
        policy.update(arm, -FIVE[arm] * noise)

    return step


def _vowpal() -> Step:
    from vowpalwabbit import Workspace

    model, rng, arms = Workspace("--cb_explore 5 --quiet"), Random(0), range(5)

    def step(context: list[float], noise: float) -> None:
        features = "| a:{:.4f} b:{:.4f} c:{:.4f} d:{:.4f}".format(*context)
        chances = model.predict(features)
        (arm,) = rng.choices(arms, chances)
        model.learn(f"{arm + 1}:{FIVE[arm] * noise:.4f}:{chances[arm]:.4f} {features}")

    return step


def _microseconds(step: Step, rounds: list[tuple[list[float], float]]) -> float:
    start = time.perf_counter()
    for context, noise in rounds:
        step(context, noise)
    return (time.perf_counter() - start) / len(rounds) * 1e6


def overhead(run: Run) -> str:
    rng = Random(0)
    count = 300 if run.quick else 10_000
    rounds = [([rng.random() for _ in range(4)], noisy(rng, 1)) for _ in range(count)]
    makers: dict[str, Callable[[], Step]] = {
        "`auto`, no context": lambda: _ours("auto", False),
        "`thompson`, no context": lambda: _ours("thompson", False),
        "river's Thompson sampling": _river,
        "`auto`, 4 features": lambda: _ours("auto", True),
        "`thompson`, 4 features": lambda: _ours("thompson", True),
        "Vowpal Wabbit `--cb_explore`, 4 features": _vowpal,
    }
    times: dict[str, list[float]] = {name: [] for name in makers}
    for _ in range(1 if run.quick else 5):
        for name, make in makers.items():
            times[name].append(_microseconds(make(), rounds))
    medians = {name: statistics.median(each) for name, each in times.items()}
    peers = [value for name, value in medians.items() if not name.startswith("`")]
    lines = [(name, us, us / peers["features" in name]) for name, us in medians.items()]

    growth = []
    for label, features in (("no context", False), ("4 features", True)):
        step = _ours("auto", features)
        passes = [_microseconds(step, rounds) for _ in range(10)]
        tracemalloc.start()
        step, held = _ours("auto", features), []
        for _ in range(3):
            _microseconds(step, rounds)
            held.append(tracemalloc.get_traced_memory()[0] // 1024)
        tracemalloc.stop()
        growth.append((label, passes[0], passes[-1], held[0], held[-1]))
    return f"""### What a round costs

One choice and one observation among 5 variants: the mean of {count:,} rounds from a cold start,
median of 5 turns.

{table(["Tuner", "µs a round", "Relative to the peer"], lines)}

The same for `auto` in its first and tenth {count:,} rounds, and the memory that it holds after
its first and third. With context, up to 256 observations a variant wait to be folded in.

{table(["", "µs, first", "µs, tenth", "KiB, first", "KiB, third"], growth)}"""
