"""Whole pipelines against their peers, and against the same steps fused by hand."""

from __future__ import annotations

import resource
from collections.abc import Callable, Mapping
from functools import partial

import dask
import dask.array as da
import dask_image.ndfilters
import dask_image.ndmorph
import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, any_cluster, persisted, seconds, side_by_side, table
from benchmarks.operators.chains.pipelines import PIPELINES, Pipeline, segment
from benchmarks.operators.images import Image

Build = Callable[[da.Array], da.Array]


def fused(pipeline: Pipeline, x: da.Array) -> da.Array:
    return cf.fuse(pipeline.build(cf, x))


def _data(run: Run, side: int) -> da.Array:
    image = Image("uint16", (side, side))
    return (image.tiny(96) if run.quick else image).stored(run.scratch)


def _timed(
    run: Run, x: da.Array, builds: Mapping[str, Build], others: Mapping[str, Callable[[], float]]
) -> dict[str, float]:
    """The ``others`` need no cluster. All sums have to agree, but for what edges change."""
    totals = []

    def job(build: Build, held: da.Array) -> None:
        totals.append(float(build(held).sum().compute()))

    jobs = {name: partial(job, build) for name, build in builds.items()}
    jobs |= {name: lambda _, other=other: totals.append(other()) for name, other in others.items()}
    times = side_by_side(run, lambda _: persisted(x), jobs, dict.fromkeys(others, lambda _: None))
    np.testing.assert_allclose(totals, totals[0], rtol=0.1 if run.quick else 0.005)
    return times


def peers(run: Run) -> str:
    import pyvips

    pyvips.cache_set_max(0)  # Or it would answer from its last run.
    x, rows = _data(run, 4096), []
    image = pyvips.Image.new_from_array(x.compute(scheduler="sync"))
    for name, pipeline in PIPELINES.items():
        builds = {
            "dask-image": partial(pipeline.build, dask_image),
            "unfused": partial(pipeline.build, cf),
            "fused": partial(fused, pipeline),
        }
        vips = {"libvips": lambda p=pipeline: p.by_vips(image).avg() * x.size}
        times = _timed(run, x, builds, vips)
        order = "dask-image", "libvips", "unfused", "fused"
        rows.append([name, *map(times.get, order), f"{times['dask-image'] / times['fused']:.1f}x"])
    header = ["Pipeline", "dask-image", "libvips", "cuttlefish", "With `cf.fuse`", "Speed-up"]
    return table(header, rows)


def by_hand(run: Run) -> str:
    x, rows = _data(run, 8192), []
    for name, pipeline in PIPELINES.items():
        options = {"depth": pipeline.depth, "boundary": "reflect", "dtype": pipeline.dtype}
        builds = {
            "hand": partial(cf.adaptive_map_blocks, [pipeline.by_hand], **options),
            "fused": partial(fused, pipeline),
        }
        hand, ours = _timed(run, x, builds, {}).values()
        tasks = len(dask.optimize(fused(pipeline, x))[0].dask) / x.npartitions - 1
        rows.append([name, hand, ours, hand / ours, f"{tasks:g}"])
    header = ["Pipeline", "By hand", "With `cf.fuse`", "Share of its speed", "Tasks a block"]
    return table(header, rows)


def zarr(run: Run) -> str:
    x, rows = _data(run, 8192), []
    for copies in (2,) if run.quick else (1, 10):
        source, target = (run.scratch / f"{name}-{copies}.zarr" for name in ("in", "out"))
        da.tile(x, (copies, 1)).to_zarr(source)
        with any_cluster(run) as client:
            took = seconds(lambda: cf.fuse(segment(cf, da.from_zarr(source))).to_zarr(target))  # noqa: B023
            peaks = client.run(lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        size = f"{copies * x.shape[0]} x {x.shape[1]}"
        rows.append([size, round(copies * x.nbytes / 1e6), took, round(max(peaks.values()) / 1e3)])
    return table(["Image", "MB", "Seconds", "A worker's memory, MB"], rows)


SECTIONS = {"peers": peers, "by_hand": by_hand, "zarr": zarr}
