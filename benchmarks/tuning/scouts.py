"""What a short, cold job spends on exploring when many workers share it."""

from __future__ import annotations

import statistics
from collections.abc import Sequence

from benchmarks.harness import Run, table
from benchmarks.tuning.simulated_cluster import SimulatedTuner, Spent, simulate

COSTS = (1.0, 1.5, 2.0, 3.0, 5.7)
UNIT = 0.4


def reference_first(reference: float) -> list[float]:
    return [reference, *(cost for cost in COSTS if cost != reference)]


def simulated(workers: int, blocks: int, costs: Sequence[float], seed: int) -> Spent:
    tuner = SimulatedTuner(range(len(costs)), "job", seed=seed)

    def means(*_: object) -> list[float]:
        return [UNIT * cost for cost in costs]

    return simulate(
        workers, workers * blocks, means, lambda *_: tuner, share=True, seed=seed, period=0.5
    )


def scouts(run: Run) -> str:
    workers, seeds = (20, 1) if run.quick else (1000, 5)
    lines = []
    for reference in 3.0, 1.0:
        jobs = [simulated(workers, 8, reference_first(reference), seed) for seed in range(seeds)]
        shares = [job.oracle / job.work for job in jobs]
        wall = statistics.median(job.wall for job in jobs)
        lines.append((f"{reference:g}", statistics.median(shares), min(shares), wall))
    header = ["Reference costs", "Share", "Worst seed", "Wall time, s"]
    return table(header, lines)
