"""What a choice and an observation cost."""

from __future__ import annotations

import statistics
from functools import partial
from random import Random

import cuttlefish_dask as cf
from benchmarks.harness import Run, seconds, table
from benchmarks.tuning.workloads import FIVE, noisy


def _play(policy: str, rounds: list[tuple[list[float] | None, float]]) -> None:
    tuner = cf.Tuner(FIVE, policy=policy, seed=0)
    for context, noise in rounds:
        mean, token = tuner.choose(context)
        tuner.observe(token, -mean * noise)


def overhead(run: Run) -> str:
    rng, count = Random(0), 300 if run.quick else 10_000

    def microseconds(policy: str, features: int) -> float:
        contexts = ([rng.random() for _ in range(features)] or None for _ in range(count))
        job = partial(_play, policy, [(context, noisy(rng, 1)) for context in contexts])
        return statistics.median(seconds(job) for _ in range(run.repeats)) / count * 1e6

    rows = [[f"`{p}`", microseconds(p, 0), microseconds(p, 4)] for p in ("auto", "thompson")]
    return table(["Policy", "µs a round", "With 4 features"], rows)
