"""Rank filters and morphology against dask-image, and against their own best variant."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import dask_image.ndfilters
import dask_image.ndmorph
import numpy as np
from skimage.morphology import disk

import cuttlefish_dask as cf
from benchmarks.harness import Run, compare, persisted, table
from benchmarks.operators import photographs
from benchmarks.operators.photographs import PLANE, VOLUME, Layout
from benchmarks.operators.rank.block import block, compiling

OURS, DASK_IMAGE = "cuttlefish", "dask-image"
DISK = disk(10).astype(bool)


@dataclass(frozen=True)
class Job:
    label: str
    function: str
    window: dict[str, Any]
    dtype: str
    #: The variants that could be the best, by the table of single blocks.
    rivals: tuple[str, ...]
    layout: Layout = PLANE

    def graph(self, way: str, x: da.Array) -> da.Array:
        package = dask_image if way == DASK_IMAGE else cf
        module = package.ndmorph if self.dtype == "bool" else package.ndfilters
        pinned = {} if way in (OURS, DASK_IMAGE) else {"variant": way}
        return getattr(module, self.function)(x, **self.window, **pinned)

    def time(self, run: Run, *ways: str) -> dict[str, float]:
        x, totals = photographs.blocks(run, self.layout, self.dtype), set()

        def job(way: str, held: da.Array) -> None:
            totals.add(self.graph(way, held).sum().compute())

        times = compare(run, lambda _: persisted(x), {way: partial(job, way) for way in ways})
        assert np.allclose(min(totals), max(totals), rtol=1e-6 * (x.dtype.kind == "f"))
        # A sum can hide a fault, so compare every pixel where the first blocks meet.
        corner = x[tuple(slice(n - 30, n + 30) for n in x.chunksize)].persist()
        first, *others = (self.graph(way, corner).compute() for way in ways)
        assert all(np.array_equal(first, other) for other in others)
        return times


JOBS = [
    Job("Median 3 x 3", "median_filter", {"size": 3}, "float32", ("opencv",)),
    Job("Median 9 x 9", "median_filter", {"size": 9}, "uint16", ("simd", "network")),
    Job(
        "Median 25 x 25, 4096 x 4096",
        "median_filter",
        {"size": 25},
        "float32",
        ("histogram",),
        ((4096, 4096), PLANE[1]),
    ),
    Job(
        "Median 3 x 3 x 3, 256 x 512 x 512",
        "median_filter",
        {"size": 3},
        "uint16",
        ("simd", "network"),
        VOLUME,
    ),
    Job("Maximum, box of 15", "maximum_filter", {"size": 15}, "float32", ("chords", "opencv")),
    Job(
        "Maximum, disk of radius 10", "maximum_filter", {"footprint": DISK}, "float32", ("chords",)
    ),
    Job("Dilation, disk of radius 10", "binary_dilation", {"structure": DISK}, "bool", ("bits",)),
]


def jobs(run: Run) -> str:
    rows = []
    for job in JOBS[-1:] if run.quick else JOBS:
        times = job.time(run, OURS, DASK_IMAGE)
        ratio = f"{times[DASK_IMAGE] / times[OURS]:.1f}x"
        rows.append([job.label, job.dtype, times[DASK_IMAGE], times[OURS], ratio])
    header = ["Job", "dtype", DASK_IMAGE, OURS, "Speed-up"]
    return f"### Rank filters against dask-image\n\n{table(header, rows)}"


def pinned(run: Run) -> str:
    rows = []
    for job in JOBS[-1:] if run.quick else JOBS:
        times = job.time(run, OURS, *job.rivals)
        best = min(job.rivals, key=times.__getitem__)
        rows.append([job.label, f"`{best}`", times[best], times[OURS], times[best] / times[OURS]])
    return (
        "### Rank filters against their own best variant\n\nThe same jobs, cold, against the "
        "variants that lead on a single block, pinned with `variant=`.\n\n"
        + table(["Job", "Best variant", "Pinned", "Adaptive", "Ratio"], rows)
    )


SECTIONS = {"jobs": jobs, "pinned": pinned, "block": block, "compiling": compiling}
