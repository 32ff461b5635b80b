"""The simulations of Kaftan et al.: synthetic sweeps, dynamic workloads, and sharing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from random import Random

import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, table
from benchmarks.tuning.simulated_cluster import SimulatedTuner, Spent, simulate
from benchmarks.tuning.workloads import FIVE, ladder

DEFAULTS = {"n": 5, "m": 5.7, "k": 0.25}
#: What the paper's text says: (setting, throughput, after how many rounds).
QUOTED = [
    ({"m": 2}, 0.9, "100"),
    ({"m": 1024}, 0.6, "10,000"),
    ({"n": 2}, 0.6, "just over 10"),
    ({"n": 25}, 0.6, "over 100"),
]


def _throughput(policy: str, trials: int, rounds: int, n: int, m: float, k: float) -> np.ndarray:
    """The cumulative throughput after each round."""
    means, chosen = ladder(n, m), np.zeros((trials, rounds), dtype=int)
    for trial in range(trials):
        rng = Random(trial)
        tuner = cf.Tuner(rng.sample(range(n), n), policy=policy, seed=trial)
        for index in range(rounds):
            variant, token = tuner.choose()
            tuner.observe(token, -means[variant] * rng.gauss(1, k))
            chosen[trial, index] = variant
    spent = np.take(means, chosen).mean(axis=0).cumsum()
    return np.arange(1, rounds + 1) / spent


def sweeps(run: Run) -> str:
    trials, rounds = (2, 100) if run.quick else (8, 20_000)

    def reached(policy: str, setting: dict[str, float], level: float) -> str:
        below = np.flatnonzero(_throughput(policy, trials, rounds, **DEFAULTS | setting) < level)
        needed = below[-1] + 2 if len(below) else 1
        return f"{needed:,}" if needed <= rounds else f"over {rounds:,}"

    lines = [
        ("{} = {}".format(*next(iter(s.items()))), level, said)  # noqa: RUF005
        + tuple(reached(policy, s, level) for policy in ("thompson", "auto"))
        for s, level, said in QUOTED
    ]
    return table(["Setting", "Throughput", "The paper's text", "`thompson`", "`auto`"], lines)


#: An epoch's length, the time between heartbeats, and how long a workload's phase lasts.
EPOCH, PERIOD, PHASE = 200.0, 10.0, 600.0
#: About as many rounds as a worker does in an epoch.
EPOCH_ROUNDS = 150
GROUPS = [[FIVE[(i + shift) % 5] for i in range(5)] for shift in range(5)]


def _workloads(seed: int) -> dict[str, Callable[[int, float, Random], Sequence[float]]]:
    @cache
    def group(*where: float) -> Sequence[float]:
        return Random(str((seed, *where))).choice(GROUPS)

    return {
        "vary by worker": lambda worker, now, rng: GROUPS[worker % 4],
        "vary over time": lambda worker, now, rng: group(now // PHASE),
        "vary by both": lambda worker, now, rng: group(worker % 4, now // PHASE),
        "stationary mix": lambda worker, now, rng: rng.choices(GROUPS, (6, 1, 1, 1, 1))[0],
    }


def _strategies(seed: int) -> dict[str, tuple[Callable[[int, float], SimulatedTuner], bool]]:
    def tuners(epochs: bool = False, **options: object) -> Callable[[int, float], SimulatedTuner]:
        @cache
        def make(worker: int, epoch: float) -> SimulatedTuner:
            return SimulatedTuner(
                range(5), f"epoch-{epoch}", seed=hash((seed, worker, epoch)), **options
            )

        return lambda worker, now: make(worker, now // EPOCH if epochs else 0)

    return {
        "dynamic": (tuners(dynamic=cf.Dynamic(rounds=EPOCH_ROUNDS)), True),
        "all, shared": (tuners(policy="thompson"), True),
        "all, alone": (tuners(policy="thompson"), False),
        "last epoch, shared": (tuners(True, policy="thompson"), True),
        "last epoch, alone": (tuners(True, policy="thompson"), False),
        "`auto`": (tuners(), True),
    }


def _share(results: list[Spent]) -> float:
    oracle, spent, _ = np.sum(results, axis=0)
    return float(oracle / spent)


def dynamic(run: Run) -> str:
    rounds, seed, lines = 200 if run.quick else 16_000, 0, []
    for workload, means in _workloads(seed).items():
        shares = [
            _share([simulate(8, rounds, means, tuner, share=share, seed=seed, period=PERIOD)])
            for tuner, share in _strategies(seed).values()
        ]
        lines.append([workload, *shares])
    return table(["Workload", *_strategies(seed)], lines)


def sharing(run: Run) -> str:
    seeds, rounds = (1, 100) if run.quick else (3, 4096)
    sizes = (4, 8) if run.quick else (4, 16, 64)
    columns = {
        f"`{policy}`, {'shared' if share else 'alone'}": (policy, share)
        for policy in ("thompson", "auto")
        for share in (True, False)
    }

    def measure(workers: int, policy: str, share: bool, seed: int) -> Spent:
        order = Random(seed).sample(range(5), 5)
        tuners = [SimulatedTuner(order, "job", policy, seed * 100 + i) for i in range(workers)]
        return simulate(
            workers,
            rounds,
            lambda *_: FIVE,
            lambda i, _: tuners[i],
            share=share,
            seed=seed,
            period=2,
        )

    lines = [
        (
            n,
            *(
                _share([measure(n, *how, seed) for seed in range(seeds)])
                for how in columns.values()
            ),
        )
        for n in sizes
    ]
    return table(["Workers", *columns], lines)
