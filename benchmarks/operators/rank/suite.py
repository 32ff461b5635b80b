"""Rank filters and morphology against dask-image, and what compiling them takes."""

from __future__ import annotations

import statistics
import tempfile
from dataclasses import replace

import dask.array as da
import numpy as np
from scipy import ndimage
from skimage.morphology import disk

from benchmarks.harness import Run, in_new_processes, table
from benchmarks.operators.images import Image
from benchmarks.operators.jobs import Job, section

PLANE, DISK = Image("float32"), disk(10).astype(bool)
HALF, MASK = Image("float32", (8192, 4096)), Image("mask", (8192, 4096))


def median(size: int, image: Image, compiled: str = "simd") -> Job:
    window = " x ".join([str(size)] * len(image.shape))
    return Job(f"Median {window}", image, "median_filter", {"size": size}, compiled=(compiled,))


def scipy_dilation(x: da.Array, iterations: int) -> da.Array:
    """After its first pass SciPy visits only what changed. dask-image makes every pass whole."""
    return x.map_overlap(
        ndimage.binary_dilation, iterations, "none", iterations=iterations, meta=np.empty(0, bool)
    )


def compiling(run: Run) -> str:
    rows, once = [], replace(run, times=1)
    for name in ["network"] if run.quick else ["simd", "histogram"]:
        call = f"cf.ndfilters.median_filter(np.ones((9, 9), 'u2'), 3, variant={name!r}).compute()"
        turns = []
        for _ in range(run.repeats):
            with tempfile.TemporaryDirectory() as cache:
                jobs = {"empty cache": call, "filled": call}
                costs = in_new_processes(once, "cf.ndfilters", jobs, NUMBA_CACHE_DIR=cache)
            turns.append([cost.seconds for cost in costs.values()])
        rows.append([f"`{name}`", *map(statistics.median, zip(*turns, strict=True))])
    return table(["Variant", "On a new machine", "From the cache on disk"], rows)


SECTIONS = {
    "small": section(median(3, PLANE), median(9, Image("uint16", (4096, 4096)))),
    "large": section(median(25, Image("float32", (2048, 2048), (512, 512)), "histogram")),
    "morphology": section(
        Job("Maximum, box of 15", PLANE, "maximum_filter", {"size": 15}),
        Job("Maximum, disk of radius 10", HALF, "maximum_filter", {"footprint": DISK}),
        Job("Dilation, disk of radius 10", MASK, "binary_dilation", {"structure": DISK}),
    ),
    "iterations": section(
        Job(
            "100 dilations",
            Image("sparse mask", (4096, 4096)),
            "binary_dilation",
            {"iterations": 100},
            peer=scipy_dilation,
            reach=400,
        ),
        peer="`map_overlap` + SciPy",
    ),
    "compiling": compiling,
}
