"""Convolution against what Dask and OpenCV leave room for, and on awkward chunks."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
from functools import partial

import dask.array as da
import numpy as np
from dask_image import ndfilters

import cuttlefish_dask as cf
from benchmarks.harness import Run, compare, persisted, table
from benchmarks.operators.convolution.jobs import Case

SIDES = 3, 9, 25
#: As it was before a cluster set its workers' variables in it.
_ENVIRONMENT = dict(os.environ)


def _summed(side: int, x: da.Array) -> None:
    (cf.convolve(x, Case(side).weights) if side else x * 2.5).sum().compute()


def floor(run: Run) -> str:
    sides = SIDES[:1] if run.quick else SIDES
    jobs = {str(side): partial(_summed, side) for side in (0, *sides)}
    times = compare(run.close, lambda _: persisted(Case(3).data(run)), jobs)
    rows = [[f"{k} x {k}", times["0"], times[str(k)], times["0"] / times[str(k)]] for k in sides]
    return (
        "### Convolution against a multiplication\n\nThe same job against `(x * c).sum()`, "
        f"which reads and writes as much and needs no halo. Medians of {run.close.repeats}.\n\n"
        + table(["Kernel", "`(x * c).sum()`", "cuttlefish", "Share of its speed"], rows)
    )


#: Each run is a new process, so that nothing is imported, tuned or cached for the next.
_TIMED = """
import sys, time, numpy as np, dask.array as da, cuttlefish_dask as cf
{peer}
way, rng = sys.argv[1], np.random.default_rng(0)
{data}
# A virtual machine is slow to give out memory that it has not used lately, to any contestant.
np.ones(4 * x.nbytes, "u1")
start = time.perf_counter()
{job}
print(time.perf_counter() - start)
"""


def _in_new_processes(run: Run, ways: list[str], **parts: str) -> dict[str, float]:
    command = [sys.executable, "-c", _TIMED.format(**parts)]
    runs = [
        [float(subprocess.check_output([*command, w], env=_ENVIRONMENT)) for w in ways]
        for _ in range(run.repeats)
    ]
    return dict(zip(ways, map(statistics.median, zip(*runs, strict=True)), strict=True))


def in_memory(run: Run) -> str:
    rows, length = [], 64 if run.quick else 8192
    ways = {
        "cv2": "cv2.filter2D(x, -1, w.astype(x.dtype))",
        "dask": "(da.from_array(x, 1448, name=False) * 2.5).compute()",
        "ours": "cf.convolve(x, w).compute()",
    }
    for k in SIDES[:1] if run.quick else SIDES:
        times = _in_new_processes(
            run,
            list(ways),
            peer="import cv2",
            data=f"x, w = rng.random(({length},) * 2, 'f4'), rng.random(({k},) * 2) / {k * k}",
            job=f"eval({ways!r}[way])",
        )
        rows.append([f"{k} x {k}", *times.values(), times["cv2"] / times["ours"]])
    header = ["Kernel", "`cv2.filter2D`", "Dask's `x * c`", "cuttlefish", "Share of OpenCV's speed"]
    return (
        "### Convolution of an array in memory\n\nFrom an 8192 x 8192 float32 NumPy array to "
        "another, with no cluster, each time in a new process that has imported the libraries. "
        "Dask copies the input when the graph is built, and the blocks at the end.\n\n"
        + table(header, rows)
    )


def frames(run: Run) -> str:
    count, window = (24, 7) if run.quick else (730, 91)
    weights = np.random.default_rng(0).random((window, 1, 1))
    ways = {
        "x * c": lambda x: x * 2.5,
        "dask-image": lambda x: ndfilters.convolve(x, weights),
        "cuttlefish": lambda x: cf.convolve(x, weights),
    }
    x = da.random.default_rng(0).random((count, 64, 64), dtype=np.float32, chunks=(1, 64, 64))
    ours, theirs = (ways[way](x[:, :4]).compute() for way in ("cuttlefish", "dask-image"))
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)
    local = _in_new_processes(
        run,
        list(ways),
        peer="from dask_image import ndfilters",
        data=f"x = da.from_array(rng.random(({count}, 64, 64), 'f4'), (1, 64, 64))\n"
        f"w = rng.random(({window}, 1, 1))",
        job="(x * 2.5 if way == 'x * c' else "
        "(cf if way == 'cuttlefish' else ndfilters).convolve(x, w)).compute()",
    )
    jobs = {name: partial(lambda way, x: way(x).compute(), way) for name, way in ways.items()}
    found = {
        "Threads, no cluster": local,
        "Two workers": compare(run, lambda _: persisted(x), jobs),
    }
    rows = [[where, *t.values(), t["dask-image"] / t["cuttlefish"]] for where, t in found.items()]
    return (
        "### A long window over frames\n\n730 frames of 64 x 64, one a chunk, under a window of "
        "91 frames, computed into a NumPy array. Our result keeps the 730 chunks, and dask-image's "
        "has 16; `x * c` shows what 730 tasks cost.\n\n"
        + table(["Scheduler", *ways, "Speed-up"], rows)
    )
