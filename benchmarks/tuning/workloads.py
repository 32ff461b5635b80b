"""Simulated workloads: variants with known costs, played against the real Tuner."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

import cuttlefish_dask as cf

NOISE = 0.25


def ladder(variants: int, slowest: float) -> list[float]:
    """Mean costs spaced geometrically from 1."""
    return [slowest ** (i / (variants - 1)) for i in range(variants)]


def noisy(rng: Random, mean: float, noise: float = NOISE) -> float:
    return mean * max(0.01, rng.gauss(1, noise))


@dataclass
class Round:
    """``means`` are the variants' expected costs; ``spike`` is variant 0's (chance, factor)."""

    means: Sequence[float]
    size: float | None = None
    context: Sequence[float] | None = None
    spike: tuple[float, float] = (0.0, 1.0)

    def cost(self, rng: Random, variant: int) -> float:
        mean = self.means[variant]
        chance, factor = self.spike
        if variant == 0 and chance:
            usual = mean / (1 + chance * (factor - 1))
            mean = usual * factor if rng.random() < chance else usual
        return noisy(rng, mean)


@dataclass
class Case:
    rounds: int
    draw: Callable[[Random, int], Round]
    target: float | None = None
    in_flight: int = 1


FIVE, MANY = ladder(5, 5.7), ladder(25, 5.7)


def _uneven(rng: Random, _: int) -> Round:
    size = rng.lognormvariate(0, 1.5)
    return Round([size * mean for mean in FIVE], size)


def _linear(rng: Random, _: int) -> Round:
    a, b, *_ = context = [rng.random() for _ in range(4)]
    return Round([0.2 + 4 * a, 0.2 + 4 * b, 0.9 + 0.8 * (a + b)], context=context)


CASES = {
    "5 variants, 256 rounds": Case(256, lambda *_: Round(FIVE), 0.95),
    "25 variants, 1,000 rounds": Case(1000, lambda *_: Round(MANY), 0.90),
    "uneven sizes, 256 rounds": Case(256, _uneven, 0.93),
    "32 in flight, 256 rounds": Case(256, lambda *_: Round(FIVE), 0.78, in_flight=32),
    # Variant 0 usually costs 0.5, but in 2% of its rounds 200 times as much.
    "rare, huge costs, 2,000 rounds": Case(
        2000, lambda *_: Round([2.49, *FIVE[:4]], spike=(0.02, 200)), 0.85
    ),
    "ranking reverses, 2,000 rounds": Case(
        2000, lambda _, i: Round(FIVE if i < 1000 else FIVE[::-1]), 0.90
    ),
    "all 3 times slower from halfway, slowest 30x, 256 rounds": Case(
        256, lambda _, i: Round([mean * (1 if i < 128 else 3) for mean in ladder(5, 30)])
    ),
    "linear in 2 of 4 features, 1,000 rounds": Case(1000, _linear, 0.92),
    "slowest 100 times slower, 64 rounds, no probes": Case(64, lambda *_: Round(ladder(5, 100))),
}


def play(case: Case, policy: str, seed: int) -> tuple[float, float]:
    """The oracle's expected cost and the tuner's actual one. The variants' order is shuffled."""
    rng = Random(seed)
    order = list(range(len(case.draw(rng, 0).means)))
    rng.shuffle(order)
    tuner = cf.Tuner(order, policy=policy, seed=seed)
    flying: list[tuple[float, int, object, float]] = []
    now = oracle = spent = 0.0
    for index in range(case.rounds):
        if len(flying) == case.in_flight:
            now, _, token, cost = heapq.heappop(flying)
            tuner.observe(token, -cost)
        this = case.draw(rng, index)
        variant, token = tuner.choose(this.context, this.size)
        cost = this.cost(rng, variant)
        heapq.heappush(flying, (now + cost, index, token, cost))
        oracle += min(this.means)
        spent += cost
    return oracle, spent


def share_of_oracle(case: Case, policy: str, seeds: int) -> float:
    """Throughput over all seeds together, as a share of the oracle's."""
    plays = [play(case, policy, seed) for seed in range(seeds)]
    return sum(oracle for oracle, _ in plays) / sum(spent for _, spent in plays)
