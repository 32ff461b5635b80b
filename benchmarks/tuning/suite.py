"""How close the policies come to an oracle."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, persisted, side_by_side, table
from benchmarks.tuning.grids import calls, search
from benchmarks.tuning.guesses import guesses
from benchmarks.tuning.loop import loop
from benchmarks.tuning.overhead import overhead
from benchmarks.tuning.paper import dynamic, sharing, sweeps
from benchmarks.tuning.scouts import scouts
from benchmarks.tuning.workloads import CASES, share_of_oracle
from cuttlefish_dask.policies import POLICIES


def policies(run: Run) -> str:
    seeds = 1 if run.quick else 40
    cases = {n: replace(c, rounds=64) if run.quick else c for n, c in CASES.items()}
    shares = {n: [share_of_oracle(c, p, seeds) for p in POLICIES] for n, c in cases.items()}
    lines = [(n, *(f"{s:.3f}" for s in row)) for n, row in shares.items()]
    return table(["Case", *(f"`{p}`" for p in POLICIES)], lines)


def _roots(block: np.ndarray, repeats: int) -> np.ndarray:
    """The same answer at any cost: real arithmetic, done ``repeats`` times."""
    result = np.empty_like(block)
    for _ in range(repeats):
        np.cbrt(block, out=result)
        np.sin(result, out=result)
    return result


def probes(run: Run) -> str:
    side = 16 if run.quick else 1024
    variants = {f"{n}x": partial(_roots, repeats=n) for n in (100, 32, 1, 10, 3)}
    blocks = da.random.default_rng(0).random((8 * side, 8 * side), chunks=side)

    def adaptive(x: da.Array, **options: object) -> float:
        return cf.adaptive_map_blocks(variants, x, dtype=x.dtype, **options).sum().compute()

    jobs = {
        "oracle: `map_blocks` of the fastest": lambda x: (
            x.map_blocks(variants["1x"], dtype=x.dtype).sum().compute()
        ),
        "`auto` with `probe=True`": partial(adaptive, probe=True),
        "`auto` without probes": adaptive,
    }
    times = side_by_side(run, lambda _: persisted(blocks), jobs)
    oracle = next(iter(times.values()))
    lines = [(name, time, oracle / time) for name, time in times.items()]
    return table(["Job", "Seconds", "Share of the oracle"], lines)


SECTIONS = {
    "policies": policies,
    "loop": loop,
    "guesses": guesses,
    "probes": probes,
    "overhead": overhead,
    "grid": search,
    "calls": calls,
    "sweeps": sweeps,
    "dynamic": dynamic,
    "sharing": sharing,
    "scouts": scouts,
}
