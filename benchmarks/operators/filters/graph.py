"""What a filter's graph costs before it is used, and what a corner of the result reads."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import dask.array as da
import dask_image.ndfilters
import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, in_new_processes, table

_CHAIN = """
import dask_image.ndfilters

def chain(module, x):
    for _ in range(10):
        x = module.gaussian_filter(x, 2)
    return x

for module in dask_image.ndfilters, cf.ndfilters:  # Imports are not timed.
    module.gaussian_filter(da.zeros((64, 64), chunks=32, dtype="f4"), 2)
x = da.zeros((512 * {rows}, 512 * {columns}), chunks=512, dtype="f4")
"""


def tiles_read(module: Any) -> int:
    """For one tile in the middle of a filtered slide, as a viewer asks."""
    reads = []

    def read(block_id: tuple[int, ...] = ()) -> np.ndarray:
        reads.append(block_id)
        return np.ones((256, 256), "f4")

    slide = da.map_blocks(read, chunks=((256,) * 32,) * 2, meta=np.empty((0, 0), "f4"))
    module.gaussian_filter(slide, 2).blocks[17, 17].compute(scheduler="sync")
    return len(reads)


def graph(run: Run) -> str:
    rows, columns = (5, 8) if run.quick else (250, 400)
    jobs = {name: f"chain({name}.ndfilters, x)" for name in ("dask_image", "cf")}
    set_up = _CHAIN.format(rows=rows, columns=columns)
    costs = in_new_processes(replace(run, times=1), set_up, jobs).values()
    lines = [
        [f"Seconds to build ten Gaussians on {rows * columns:,} blocks"]
        + [cost.seconds for cost in costs],
        ["MB that the process grows by", *(f"{cost.megabytes:,.0f}" for cost in costs)],
        [
            "Tiles read for one tile out of 1,024",
            *(tiles_read(p.ndfilters) for p in (dask_image, cf)),
        ],
    ]
    return table(["Cost", "dask-image", "cuttlefish"], lines)
