"""The whole tuning loop, with its probes, guesses and set-up, on a made-up clock."""

from __future__ import annotations

import threading
from dataclasses import dataclass, replace
from functools import partial
from random import Random
from unittest import mock

import cuttlefish_dask as cf
from benchmarks.harness import Run, table
from cuttlefish_dask.operators.loop import setting
from cuttlefish_dask.operators.loop.call import TunedCall
from cuttlefish_dask.process import clock

#: The seconds that this thread's variant claims to have taken.
spent = threading.local()
BLOCK = 2**20


class MadeUpStopwatch(clock.Stopwatch):
    def __enter__(self) -> MadeUpStopwatch:
        spent.seconds = 0.0
        return self

    def __exit__(self, *exception: object) -> None:
        self.seconds = self.cost = spent.seconds


@dataclass(frozen=True)
class Case:
    blocks: int = 32
    samples: bool = True
    guesses: bool = False
    #: The most that a variant's import costs, in rounds of a variant of cost 1.
    set_up: float = 0.0
    #: The chance that another process interrupts a call.
    interrupted: float = 0.02


CASES = {
    "samples": Case(),
    "samples, a busy machine, 256 blocks": Case(256, interrupted=0.2),
    "guesses": Case(samples=False, guesses=True),
    "guesses and samples": Case(guesses=True),
    "guesses, samples and set-up": Case(guesses=True, set_up=30),
}


class MadeUp(cf.Operator):
    """Six variants drawn by lot. A block is its number of elements."""

    def __init__(self, case: Case, rng: Random) -> None:
        names = "abcdef"
        self.case, self.rng, self.paid = case, rng, 0.0
        self.work = {name: 0.01 * 100 ** rng.random() for name in names}
        self.fixed = {name: 0.003 * rng.random() ** 3 for name in names}
        self.owed = {name: 0.01 * case.set_up * rng.random() * (name > "c") for name in names}
        self.unwarmed = {name: 0.01 * rng.random() for name in names}
        machine = rng.lognormvariate(0, 0.5)
        self.errors = {name: machine * rng.lognormvariate(0, 0.5) for name in names}
        super().__init__({name: partial(self.run, name) for name in names}, size=float)

    def cost(self, name: str, size: int) -> float:
        return self.fixed[name] + self.work[name] * size / BLOCK

    def run(self, name: str, size: int) -> None:
        seconds = self.cost(name, size) * self.rng.lognormvariate(0, 0.1)
        seconds += 0.004 * (self.rng.random() < self.case.interrupted)
        seconds += self.owed.pop(name, 0.0) + self.unwarmed.pop(name, 0.0)
        spent.seconds += seconds
        self.paid += seconds

    @property
    def has_samples(self) -> bool:
        return self.case.samples

    def sample(self, fraction: float, size: int) -> tuple[int]:
        return (int(size * fraction),)

    def guess(self, size: int) -> dict[str, float]:
        return {n: self.cost(n, size) * e for n, e in self.errors.items() if self.case.guesses}

    def startup(self, variant: str, size: int) -> float:
        return self.owed.get(variant, 0.0)


def share_of_oracle(case: Case, seeds: int) -> float:
    """The mean over jobs of the best single variant's time, over the time spent."""
    shares = []
    with mock.patch.object(setting, "Stopwatch", MadeUpStopwatch):
        for seed in range(seeds):
            job = MadeUp(case, Random(seed))
            oracle = min(job.owed[n] + case.blocks * job.cost(n, BLOCK) for n in job.variants)
            call = TunedCall(job, "made-up", rounds=case.blocks, seed=seed)
            for _ in range(case.blocks):
                call(BLOCK)
            shares.append(oracle / job.paid)
            cf.reset()
    return sum(shares) / seeds


def loop(run: Run) -> str:
    seeds = 1 if run.quick else 200
    cases = {n: replace(c, blocks=8) if run.quick else c for n, c in CASES.items()}
    lines = [(name, f"{share_of_oracle(case, seeds):.3f}") for name, case in cases.items()]
    return table(["The operator has", "Share of the oracle"], lines)
