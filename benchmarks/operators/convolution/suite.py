"""Convolution against dask-image and OpenCV, and against what Dask leaves room for."""

from __future__ import annotations

from functools import partial
from typing import Any

import dask.array as da
import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, in_new_processes, persisted, side_by_side, table
from benchmarks.operators.convolution.banks import filter_set
from benchmarks.operators.images import Image
from benchmarks.operators.jobs import Job, speed_ups

SIDES = 3, 9, 25


def convolution(side: int, **options: Any) -> Job:
    """With random positive weights that add up to one."""
    weights = np.random.default_rng(side).random((side, side))
    return Job(
        f"{side} x {side}",
        Image("noise"),
        "convolve",
        {"weights": weights / weights.sum()},
        tolerance=5e-6,
        compiled=("simd",),
        **options,
    )


def headline(run: Run) -> str:
    jobs = [convolution(side) for side in SIDES]
    times = [job.time(run) for job in jobs]
    plot = run.plot(bars(times), "convolution", "Seconds for dask-image and cuttlefish-dask")
    return f"{speed_ups(jobs, times, 'dask-image')}\n\n{plot}"


def bars(times: list[tuple[float, float]]) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.6))
    axes = figure.subplots()
    at = np.arange(len(times))
    theirs, ours = zip(*times, strict=True)
    slow = axes.barh(at - 0.2, theirs, 0.38, color="#b4b9c0", label="dask-image")
    fast = axes.barh(at + 0.2, ours, 0.38, color="#0b6fa4", label="cuttlefish-dask")
    axes.bar_label(slow, [f"{time:.1f} s" for time in theirs], padding=4, color="#555b63")
    labels = [f"{b:.1f} s, {a / b:.1f}x faster" for a, b in zip(theirs, ours, strict=True)]
    axes.bar_label(fast, labels, padding=4, color="#0b6fa4", fontweight="bold")
    axes.set_yticks(at, [f"{side} x {side} kernel" for side in SIDES])
    axes.invert_yaxis()
    axes.set_xlim(0, 1.1 * max(theirs + ours))
    axes.set_xlabel("Seconds for the whole job, from a cold start")
    axes.set_title("Convolving 8192 x 8192 float32 on two workers", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.legend(frameon=False, loc="upper right")
    return figure


def _blurred(block: np.ndarray) -> np.ndarray:
    import cv2

    return cv2.blur(block, (9, 9))


def one_function(run: Run) -> str:
    x, options = convolution(9).data(run), {"depth": 4, "boundary": "reflect", "dtype": "f4"}
    jobs = {
        "theirs": lambda x: da.map_overlap(_blurred, x, **options).sum().compute(),
        "ours": lambda x: cf.adaptive_map_blocks([_blurred], x, **options).sum().compute(),
    }
    theirs, ours = side_by_side(run, lambda _: persisted(x), jobs).values()
    header = ["Function", "`map_overlap`", "`adaptive_map_blocks`", "Speed-up"]
    return table(header, [["`cv2.blur`, 9 x 9", theirs, ours, f"{theirs / ours:.1f}x"]])


def floor(run: Run) -> str:
    jobs = [convolution(side) for side in (3, 9)]
    builds = {"floor": lambda x: x * 2.5, **{job.label: job.ours for job in jobs}}
    x = jobs[0].data(run)
    times = side_by_side(
        run.close,
        lambda _: persisted(x),
        {name: partial(lambda b, x: b(x).sum().compute(), b) for name, b in builds.items()},
    )
    least = times.pop("floor")
    rows = ([kernel, least, ours, least / ours] for kernel, ours in times.items())
    return table(["Kernel", "`(x * c).sum()`", "cuttlefish", "Share of its speed"], rows)


_IN_MEMORY = """
import cv2
rng = np.random.default_rng(0)
x, w = rng.random(({length},) * 2, "f4"), {{k: rng.random((k, k)) / k**2 for k in {sides}}}
# A virtual machine is slow to give out memory that it has not used lately, to any contestant.
np.ones(4 * x.nbytes, "u1")
"""


def in_memory(run: Run) -> str:
    length, sides = (64, [3]) if run.quick else (8192, [9, 25])
    jobs = {"copy": "(da.from_array(x, 1448, name=False) * 2.5).compute()"}
    for k in sides:
        jobs[f"cv2 {k}"] = f"cv2.filter2D(x, -1, w[{k}].astype(x.dtype))"
        jobs[f"ours {k}"] = f"cf.convolve(x, w[{k}]).compute()"
    costs = in_new_processes(run, _IN_MEMORY.format(length=length, sides=sides), jobs)
    rows = []
    for k in sides:
        theirs, ours = costs[f"cv2 {k}"].seconds, costs[f"ours {k}"].seconds
        rows.append([f"{k} x {k}", theirs, costs["copy"].seconds, ours, theirs / ours])
    header = ["Kernel", "`cv2.filter2D`", "Dask's `x * c`", "cuttlefish", "Share of OpenCV's speed"]
    return table(header, rows)


SECTIONS = {
    "headline": headline,
    "one_function": one_function,
    "floor": floor,
    "in_memory": in_memory,
    "set_a": partial(filter_set, "A"),
    "set_c": partial(filter_set, "C"),
}
