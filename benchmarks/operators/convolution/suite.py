"""Convolution against dask-image, hand-written OpenCV and its own best variant."""

from __future__ import annotations

import tempfile
from collections.abc import Mapping
from typing import Any

import dask.array as da
import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, any_cluster, seconds, table
from benchmarks.operators.convolution import limits
from benchmarks.operators.convolution.banks import banks, features
from benchmarks.operators.convolution.filters import filters
from benchmarks.operators.convolution.jobs import BY_HAND, DASK_IMAGE, OURS, Case


def sides(run: Run) -> list[int]:
    return [9] if run.quick else [3, 9, 15, 25]


def against(peer: str, label: str, rows: Mapping[str, dict[str, float]]) -> str:
    return table(
        [label, peer, OURS, "Speed-up"],
        ([name, t[peer], t[OURS], f"{t[peer] / t[OURS]:.1f}x"] for name, t in rows.items()),
    )


def headline(run: Run) -> str:
    times = {side: Case(side).time(run, OURS, DASK_IMAGE) for side in sides(run)}
    rows = {f"{side} x {side}": each for side, each in times.items()}
    plot = run.plot(bars(times), "convolution", "Seconds for dask-image and cuttlefish-dask")
    return f"### Convolution against dask-image\n\n{against(DASK_IMAGE, 'Kernel', rows)}\n\n{plot}"


def bars(times: dict[int, dict[str, float]]) -> Any:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.6))
    axes = figure.subplots()
    at = np.arange(len(times))
    theirs, ours = ([each[name] for each in times.values()] for name in (DASK_IMAGE, OURS))
    slow = axes.barh(at - 0.2, theirs, 0.38, color="#b4b9c0", label="dask-image")
    fast = axes.barh(at + 0.2, ours, 0.38, color="#0b6fa4", label="cuttlefish-dask")
    axes.bar_label(slow, [f"{time:.1f} s" for time in theirs], padding=4, color="#555b63")
    labels = [f"{b:.1f} s, {a / b:.1f}x faster" for a, b in zip(theirs, ours, strict=True)]
    axes.bar_label(fast, labels, padding=4, color="#0b6fa4", fontweight="bold")
    axes.set_yticks(at, [f"{side} x {side} kernel" for side in times])
    axes.invert_yaxis()
    axes.set_xlim(0, 1.1 * max(theirs + ours))
    axes.set_xlabel("Seconds for the whole job, from a cold start")
    axes.set_title("Convolving 8192 x 8192 float32 on two workers", loc="left")
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(axis="y", length=0)
    axes.legend(frameon=False, loc="upper right")
    return figure


def small_blocks(run: Run) -> str:
    times = Case(25, chunks=(512, 512)).time(run, OURS, DASK_IMAGE)
    return (
        "### Convolution in 256 blocks\n\nThe same job in blocks of 512 x 512, where Dask's cost "
        f"for each task weighs more.\n\n{against(DASK_IMAGE, 'Kernel', {'25 x 25': times})}"
    )


def awkward(run: Run) -> str:
    cases = {
        "uint8, fractional weights, 15 x 15": Case(15, kind="uint8"),
        "float32 with NaN holes, 15 x 15": Case(15, kind="holes"),
        "512 x 512 x 256 float32, 7 x 7 x 7": Case(7, (512, 512, 256), (128, 128, 64)),
    }
    rows = {name: case.time(run, OURS, DASK_IMAGE) for name, case in cases.items()}
    return (
        "### Convolution of integers, holes and volumes\n\nThe same job and number of values, in "
        "64 blocks. The uint8 results are identical. Every block with holes has one that covers "
        "a sixteenth of it and about 200 single ones, and is summed with `nansum`.\n\n"
        + against(DASK_IMAGE, "Data", rows)
    )


def handwritten(run: Run) -> str:
    rows = {f"{k} x {k}": Case(k).time(run, OURS, BY_HAND) for k in sides(run)}
    return (
        "### Convolution against hand-written OpenCV\n\nThe same job, against `cv2.filter2D` "
        "under `map_overlap`, which does nothing about NaN, no-data values or integers.\n\n"
        + against(BY_HAND, "Kernel", rows)
    )


def ranked(run: Run, case: Case) -> list[str]:
    """The variants that can run, fastest first, by their rounds on four blocks once warm."""
    x = case.data(run).blocks[:2, :2].persist()
    costs = {}
    for name in cf.variants("convolve"):
        for part, label in (x.blocks[0], "warm-up"), (x, "timed"):
            tuner = f"{label} {name} {case.side}"
            cf.convolve(part, case.weights, variant=name, name=tuner).sum().compute()
            row = cf.report().to_frame().set_index(["tuner", "variant"]).loc[tuner, name]
            if not row.rounds:
                break
        else:
            costs[name] = row.seconds
    return sorted(costs, key=costs.__getitem__)


def pinned(run: Run) -> str:
    with any_cluster(run):
        rankings = {side: ranked(run, Case(side)) for side in sides(run)}
    rows = []
    for side, ranking in rankings.items():
        # Loading Numba can cost the fastest loop a short job, so the runner-up is timed too.
        names = ranking[: 2 if ranking[0] == "simd" else 1]
        times = Case(side).time(run.close, OURS, *names, warm=[OURS, *names])
        row: list[object] = [f"{side} x {side}"]
        for suffix in "", " warm":
            least, best = min((times[name + suffix], name) for name in names)
            row += [f"{least:.2f} ({best})", times[OURS + suffix], least / times[OURS + suffix]]
        rows.append(row)
    header = ["Kernel", "Best pinned, cold", "Adaptive, cold", "Ratio"]
    header += ["Best pinned, warm", "Adaptive, warm", "Ratio"]
    return (
        "### Convolution against its own best variant\n\nThe same job. Every variant is screened "
        "on four blocks, and the fastest is then timed with `variant=`. Warm is a second run on "
        "the same workers. `simd` loads its compiled loop from Numba's cache on disk. "
        f"Medians of {run.close.repeats}.\n\n" + table(header, rows)
    )


def threads(run: Run) -> str:
    names = DASK_IMAGE, BY_HAND, OURS
    rows = []
    for side in [9] if run.quick else [3, 9]:
        times = Case(side).time(run, *names, workers=1, threads=2)
        rows.append([f"{side} x {side}", *(times[name] for name in names)])
    return (
        "### Convolution on one worker with two threads\n\nThe same job, in seconds.\n\n"
        + table(["Kernel", *names], rows)
    )


def scale(run: Run) -> str:
    case = Case(3, shape=(81920, 8192))
    times = case.time(run, OURS, BY_HAND)
    with tempfile.TemporaryDirectory() as folder, any_cluster(run) as client:
        x = case.data(run)
        x.to_zarr(f"{folder}/in")
        took = seconds(
            lambda: cf.convolve(da.from_zarr(f"{folder}/in"), case.weights).to_zarr(f"{folder}/out")
        )
        peaks = client.run(lambda dask_worker: max(dask_worker.monitor.quantities["memory"]))
    return (
        "### Convolution of ten times the data\n\nThe same job on 81920 x 8192 float32 in 640 "
        f"blocks.\n\n{against(BY_HAND, 'Kernel', {'3 x 3': times})}\n\n"
        f"From Zarr to Zarr on a local disk, one run over these {x.nbytes / 2**20:.0f} MiB took "
        f"{took:.1f} s, and no worker was seen to hold more than "
        f"{max(peaks.values()) / 2**20:.0f} MiB, Python and its libraries included."
    )


SECTIONS = {
    "headline": headline,
    "floor": limits.floor,
    "in_memory": limits.in_memory,
    "frames": limits.frames,
    "small_blocks": small_blocks,
    "awkward": awkward,
    "handwritten": handwritten,
    "pinned": pinned,
    "threads": threads,
    "scale": scale,
    "filters": filters,
    "banks": banks,
    "features": features,
}
