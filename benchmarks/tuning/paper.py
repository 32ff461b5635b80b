"""The simulations of Kaftan et al.: synthetic sweeps, dynamic workloads, and sharing."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from random import Random

import numpy as np
from matplotlib.figure import Figure

import cuttlefish_dask as cf
from benchmarks.harness import Run, table
from benchmarks.tuning.simulated_cluster import SimulatedTuner, Spent, simulate
from benchmarks.tuning.workloads import FIVE, ladder

DEFAULTS = {"n": 5, "m": 5.7, "k": 0.25}
SWEEPS = {"m": (2, 5.7, 32, 1024), "k": (0.0, 0.25, 0.5, 1.0), "n": (2, 5, 25, 50)}
#: What the paper's text says: (setting, throughput, after how many rounds).
QUOTED = [
    ({"m": 2}, 0.9, "100"),
    ({"m": 1024}, 0.6, "10,000"),
    ({"n": 2}, 0.6, "just over 10"),
    ({"n": 25}, 0.6, "over 100"),
]


@cache
def _curves(policy: str, trials: int, rounds: int, n: int, m: float, k: float) -> np.ndarray:
    """The chance of taking the fastest variant, and the cumulative throughput, in each round."""
    means, chosen = ladder(n, m), np.zeros((trials, rounds), dtype=int)
    for trial in range(trials):
        rng = Random(trial)
        tuner = cf.Tuner(rng.sample(range(n), n), policy=policy, seed=trial)
        for index in range(rounds):
            variant, token = tuner.choose()
            tuner.observe(token, -means[variant] * rng.gauss(1, k))
            chosen[trial, index] = variant
    spent = np.take(means, chosen).mean(axis=0).cumsum()
    return np.stack([(chosen == 0).mean(axis=0), np.arange(1, rounds + 1) / spent])


def sweeps(run: Run) -> str:
    trials, rounds = (2, 100) if run.quick else (8, 20_000)

    def curves(policy: str, setting: dict[str, float]) -> np.ndarray:
        return _curves(policy, trials, rounds, **{**DEFAULTS, **setting})

    figure = Figure(figsize=(11, 5.2), layout="constrained")
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    for column, (parameter, values) in zip(grid.T, SWEEPS.items(), strict=True):
        for index, value in enumerate(values):
            for policy, style in (("thompson", "-"), ("auto", ":")):
                chance, throughput = curves(policy, {parameter: value})
                ends = np.unique(np.geomspace(1, rounds, 40).astype(int))
                smooth = np.diff(chance.cumsum()[ends - 1], prepend=0) / np.diff(ends, prepend=0)
                label = f"{parameter} = {value}" if policy == "thompson" else None
                column[0].semilogx(ends, smooth, style, color=f"C{index}", label=label)
                column[1].semilogx(ends, throughput[ends - 1], style, color=f"C{index}")
        column[0].legend(loc="lower right")
        column[1].set_xlabel("round")
    grid[0, 0].set_ylabel("chance of the fastest")
    grid[1, 0].set_ylabel("cumulative throughput")

    def reached(policy: str, setting: dict[str, float], level: float) -> str:
        below = np.flatnonzero(curves(policy, setting)[1] < level)
        needed = below[-1] + 2 if len(below) else 1
        return f"{needed:,}" if needed <= rounds else f"over {rounds:,}"

    lines = [
        ("{} = {}".format(*next(iter(s.items()))), level, said)  # noqa: RUF005
        + tuple(reached(policy, s, level) for policy in ("thompson", "auto"))
        for s, level, said in QUOTED
    ]
    return f"""### The paper's synthetic sweeps

n variants whose mean costs run geometrically from 1 to m, with Gaussian noise of k times the
mean; by default n = 5, m = 5.7 and k = 0.25. {trials} seeds of {rounds:,} rounds. Solid lines are
`thompson` and dotted ones `auto`. The table gives the rounds needed to reach a cumulative
throughput.

{run.plot(figure, "sweeps", "Convergence as m, k and n vary")}

{table(["Setting", "Throughput", "The paper's text", "`thompson`", "`auto`"], lines)}"""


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
    seeds, rounds = (1, 200) if run.quick else (2, 16_000)
    results: dict[str, dict[str, list[Spent]]] = {}
    for seed in range(seeds):
        for workload, means in _workloads(seed).items():
            for strategy, (tuner, share) in _strategies(seed).items():
                result = simulate(8, rounds, means, tuner, share=share, seed=seed, period=PERIOD)
                results.setdefault(workload, {}).setdefault(strategy, []).append(result)
    shares = {w: {s: _share(each) for s, each in row.items()} for w, row in results.items()}
    strategies = list(_strategies(0))
    figure = Figure(figsize=(9, 3), layout="constrained")
    axes = figure.subplots()
    for index, strategy in enumerate(strategies):
        heights = [row[strategy] for row in shares.values()]
        axes.bar(np.arange(4) + (index - 2.5) / 7, heights, 1 / 7, label=strategy.strip("`"))
    axes.set_xticks(range(4), list(shares))
    axes.set(ylabel="share of the oracle's throughput", ylim=(0, 1))
    figure.legend(loc="outside right")
    return f"""### Workloads that change

The paper's four workloads, simulated: 8 workers with real registries and a real model store,
{rounds:,} rounds, {seeds} seeds. A group of work ranks the 5 variants in its own order; a phase
lasts {PHASE:.0f} units of time and a heartbeat comes every {PERIOD:.0f}. "Dynamic" is
`Dynamic(rounds={EPOCH_ROUNDS})`. The paper's four controls use `thompson` on all
observations or on an epoch of {EPOCH:.0f} units, shared or not. Figures are shares of a per-round
oracle's throughput. In the stationary mix that oracle knows each round's group and the tuners
cannot, so about 0.5 is the ceiling.

{table(["Workload", *strategies], [(w, *row.values()) for w, row in shares.items()])}

{run.plot(figure, "dynamic", "Dynamic tuning against its controls")}"""


def sharing(run: Run) -> str:
    seeds, rounds = (1, 100) if run.quick else (3, 4096)
    sizes = (4, 8) if run.quick else (4, 8, 16, 32, 64)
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
    figure = Figure(figsize=(6, 3), layout="constrained")
    axes = figure.subplots()
    for index, label in enumerate(columns):
        style = f"C{index // 2}o{'-:'[index % 2]}"
        axes.plot(sizes, [line[index + 1] for line in lines], style, label=label.replace("`", ""))
    axes.set_xscale("log", base=2)
    axes.set_xticks(sizes, map(str, sizes))
    axes.set(xlabel="workers", ylabel="share of the oracle's throughput")
    axes.legend()
    return f"""### Sharing against tuning alone

One job of {rounds:,} rounds on simulated workers, with a heartbeat every two rounds of the
fastest variant, which the store stretches above 16 workers; {seeds} seeds.
Figures are shares of the oracle's throughput.

{table(["Workers", *columns], lines)}

{run.plot(figure, "sharing", "Sharing keeps throughput as the cluster grows")}"""
