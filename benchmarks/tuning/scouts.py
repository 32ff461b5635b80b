"""What a short, cold job spends on exploring when many workers share it."""

from __future__ import annotations

import statistics
import time
from collections.abc import Sequence
from functools import partial

import dask.array as da
import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, cluster, seconds, table
from benchmarks.tuning.simulated_cluster import SimulatedTuner, Spent, simulate

COSTS = (1.0, 1.5, 2.0, 3.0, 5.7)
UNIT = 0.4
#: The cost of every call of a variant. The workers are in this process.
_calls: list[float] = []


def reference_first(reference: float) -> list[float]:
    return [reference, *(cost for cost in COSTS if cost != reference)]


def _sleep(block: np.ndarray, cost: float, unit: float) -> np.ndarray:
    _calls.append(cost)
    time.sleep(cost * unit)
    return block


def _job(workers: int, threads: int, blocks: int, costs: Sequence[float], unit: float) -> Spent:
    variants = {str(cost): partial(_sleep, cost=cost, unit=unit) for cost in costs}
    with cluster(workers, threads, processes=False):
        x = da.zeros(workers * threads * blocks, chunks=1)
        job = cf.adaptive_map_blocks(variants, x, meta=np.empty(0))
        _calls.clear()
        wall = seconds(job.compute)
    return Spent(len(x) * min(costs), sum(_calls), wall)


def scouts(run: Run) -> str:
    cases = [(32, 1, 8, 3.0), (32, 1, 24, 3.0), (32, 1, 8, 1.0)]
    cases += [(8, 4, 8, 3.0), (8, 4, 8, 1.0)]
    unit, lines = 0.001 if run.quick else UNIT, []
    for workers, threads, blocks, reference in [(2, 1, 4, 3.0)] if run.quick else cases:
        timed = partial(_job, workers, threads, blocks, unit=unit)
        pairs = [(timed(reference_first(reference)), timed([1.0])) for _ in range(run.repeats)]
        share = statistics.median(ours.oracle / ours.work for ours, _ in pairs)
        walls = [statistics.median(job.wall for job in jobs) for jobs in zip(*pairs, strict=True)]
        lines.append((workers, threads, blocks, f"{reference:g}", share, *walls))
    header = ["Workers", "Threads", "Blocks a thread", "Reference costs", "Share"]
    return f"""### A short job on many workers

A real scheduler and in-process workers over TCP; `adaptive_map_blocks` with `auto`, cold, without
probes. Five variants sleep for 1, 1.5, 2, 3 and 5.7 units of {UNIT} s. The share is the best
variant's work over the work of all calls.

{table([*header, "Wall time, s", "With only the best variant, s"], lines)}"""


def simulated(workers: int, blocks: int, costs: Sequence[float], seed: int) -> Spent:
    tuner = SimulatedTuner(range(len(costs)), "job", seed=seed)

    def means(*_: object) -> list[float]:
        return [UNIT * cost for cost in costs]

    return simulate(
        workers, workers * blocks, means, lambda *_: tuner, share=True, seed=seed, period=0.5
    )


def scouts_at_scale(run: Run) -> str:
    workers, seeds = (20, 1) if run.quick else (1000, 9)
    lines = []
    for reference in 3.0, 1.0:
        jobs = [simulated(workers, 8, reference_first(reference), seed) for seed in range(seeds)]
        shares = [job.oracle / job.work for job in jobs]
        wall = statistics.median(job.wall for job in jobs)
        lines.append((f"{reference:g}", statistics.median(shares), min(shares), wall))
    header = ["Reference costs", "Share", "Worst seed", "Wall time, s"]
    return f"""### The same on {workers:,} simulated workers

8 blocks each, with the real store, registries, intervals and rations. Costs have 25% noise, and a
message takes 5 ms. Median of {seeds} seeds. The best variant alone would take {8 * UNIT:.1f} s.

{table(header, lines)}"""
