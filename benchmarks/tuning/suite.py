"""How close the policies come to an oracle."""

from __future__ import annotations

import re
import statistics
from dataclasses import replace
from functools import partial

import dask.array as da
import numpy as np
from distributed import Client, wait
from matplotlib.figure import Figure

import cuttlefish_dask as cf
from benchmarks.harness import Run, compare, persisted, side_by_side, table
from benchmarks.tuning.loop import loop
from benchmarks.tuning.overhead import overhead
from benchmarks.tuning.paper import dynamic, sharing, sweeps
from benchmarks.tuning.scouts import scouts, scouts_at_scale
from benchmarks.tuning.workloads import CASES, share_of_oracle
from cuttlefish_dask.policies import POLICIES


def policies(run: Run) -> str:
    seeds = 1 if run.quick else 40
    cases = {n: replace(c, rounds=64) if run.quick else c for n, c in CASES.items()}
    shares = {n: [share_of_oracle(c, p, seeds) for p in POLICIES] for n, c in cases.items()}
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    axes = figure.subplots()
    for index, policy in enumerate(POLICIES):
        widths = [row[index] for row in shares.values()]
        axes.barh(np.arange(len(shares)) + (index - 1.5) / 5, widths, 0.2, label=policy)
    axes.set_yticks(range(len(shares)), list(shares))
    axes.set(xlabel="share of the oracle's throughput", xlim=(0, 1))
    axes.invert_yaxis()
    axes.legend(loc="lower right")
    lines = [(n, *(f"{s:.3f}" for s in row)) for n, row in shares.items()]
    return f"""### Policies against an oracle

Simulated variants, real `Tuner`, cold start, {seeds} seeds. Mean costs run geometrically from 1
to 5.7 in a shuffled order, with 25% Gaussian noise. Uneven sizes are log-normal with sigma 1.5.
The variant with rare, huge costs usually takes 0.5, and 100 in 2% of its rounds. A figure is the
cost that a per-round oracle expects, divided by the cost spent.

{table(["Case", *(f"`{p}`" for p in POLICIES)], lines)}

{run.plot(figure, "policies", "Each policy's share of the oracle's throughput")}"""


def _roots(block: np.ndarray, repeats: int) -> np.ndarray:
    """The same answer at any cost: real arithmetic, done ``repeats`` times."""
    result = np.empty_like(block)
    for _ in range(repeats):
        np.cbrt(block, out=result)
        np.sin(result, out=result)
    return result


def probes(run: Run) -> str:
    side = 64 if run.quick else 1024
    variants = {f"{n}x": partial(_roots, repeats=n) for n in (100, 32, 1, 10, 3)}

    def prepare(client: Client) -> da.Array:
        blocks = da.random.default_rng(0).random((8 * side, 8 * side), chunks=side).persist()
        wait(blocks)
        return blocks

    def adaptive(x: da.Array, **options: object) -> float:
        return cf.adaptive_map_blocks(variants, x, dtype=x.dtype, **options).sum().compute()

    jobs = {
        "oracle: `map_blocks` of the fastest": lambda x: (
            x.map_blocks(variants["1x"], dtype=x.dtype).sum().compute()
        ),
        "`auto` with `probe=True`": partial(adaptive, probe=True),
    }
    if not run.quick:
        jobs["`auto` without probes"] = adaptive
    times = side_by_side(run, prepare, jobs)
    oracle = next(iter(times.values()))
    lines = [(name, time, oracle / time) for name, time in times.items()]
    return f"""### Probes on a real cluster

64 blocks of {side} x {side} floats. Five variants do the same arithmetic 100, 32, 1, 10 and 3
times, the slowest being the reference.

{table(["Job", "Seconds", "Share of the oracle"], lines)}"""


def savings(run: Run) -> str:
    side, rows = 64 if run.quick else 1024, []
    for repeats in [3] if run.quick else [3, 10, 32]:
        variants = {f"{n}x": partial(_roots, repeats=n) for n in (repeats, 1)}
        claims: list[float] = []

        def job(x: da.Array, variant: str | None, variants=variants, claims=claims) -> None:
            cf.adaptive_map_blocks(variants, x, dtype=x.dtype, variant=variant).sum().compute()
            if variant is None:
                claims.append(_claimed(str(cf.report())))

        x = da.random.default_rng(0).random((8 * side, 8 * side), chunks=side)
        jobs = {"pinned": partial(job, variant=f"{repeats}x"), "tuned": partial(job, variant=None)}
        times = compare(run, lambda _, x=x: persisted(x), jobs)
        real, claimed = 2 * (times["pinned"] - times["tuned"]), statistics.median(claims)
        rows.append([f"{repeats}x", *times.values(), real, claimed, claimed / real])
    header = ["Reference", "Pinned to it", "Tuned", "Saved on two workers", "Reported", "Ratio"]
    return (
        "### The saving that a report gives\n\nThe same blocks, with two of those variants and no "
        "probes. The tuned job's report is held against twice the difference of two real jobs.\n\n"
        + table(header, rows)
    )


def _claimed(report: str) -> float:
    found = re.search(r"saved against \S+ \D+([\d.]+) (µs|ms|s|min)", report)
    return float(found[1]) * {"µs": 1e-6, "ms": 1e-3, "s": 1, "min": 60}[found[2]] if found else 0.0


SECTIONS = {
    "policies": policies,
    "loop": loop,
    "probes": probes,
    "savings": savings,
    "overhead": overhead,
    "sweeps": sweeps,
    "dynamic": dynamic,
    "sharing": sharing,
    "scouts": scouts,
    "scouts_at_scale": scouts_at_scale,
}
