"""The linear filters against dask-image's, and against OpenCV by hand."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask_image import ndfilters as theirs

import cuttlefish_dask as cf
from benchmarks.harness import Run, compare, persisted, table
from benchmarks.operators import photographs
from benchmarks.operators.convolution.jobs import BY_HAND, DASK_IMAGE, OURS
from benchmarks.operators.photographs import PLANE, VOLUME, Layout


def _opencv(block: np.ndarray, name: str, arguments: tuple[Any, ...]) -> np.ndarray:
    import cv2

    return getattr(cv2, name)(block, *arguments, borderType=cv2.BORDER_REFLECT)


def _omitting(smooth: Callable[[da.Array], da.Array], x: da.Array) -> da.Array:
    present = ~da.isnan(x)
    return smooth(da.where(present, x, 0)) / smooth(present.astype(x.dtype))


@dataclass(frozen=True)
class Job:
    label: str
    function: str
    arguments: tuple[float, ...]
    #: The halo, OpenCV's function and its arguments.
    by_hand: tuple[int, str, tuple[Any, ...]] | None
    dtype: str = "float32"
    layout: Layout = PLANE
    omit: bool = False

    def data(self, run: Run) -> da.Array:
        return photographs.blocks(run, self.layout, self.dtype, self.omit)

    def graph(self, way: str, x: da.Array) -> da.Array:
        if way == OURS:
            policy = "omit" if self.omit else "propagate"
            return getattr(cf.ndfilters, self.function)(x, *self.arguments, nan_policy=policy)

        def smooth(x: da.Array) -> da.Array:
            if way == DASK_IMAGE:
                return getattr(theirs, self.function)(x, *self.arguments)
            depth, name, arguments = self.by_hand
            return x.map_overlap(
                partial(_opencv, name=name, arguments=arguments), depth, "none", meta=x._meta
            )

        return _omitting(smooth, x) if self.omit else smooth(x)

    def time(self, run: Run) -> dict[str, float]:
        totals = {}

        def job(way: str, x: da.Array) -> None:
            result = self.graph(way, x)
            totals[way] = (da.nansum(result) if self.omit else result.sum()).compute()

        ways = [OURS, DASK_IMAGE, *[BY_HAND] * bool(self.by_hand)]
        times = compare(
            run, lambda _: persisted(self.data(run)), {way: partial(job, way) for way in ways}
        )
        assert self.function == "sobel" or math.isclose(
            totals[OURS], totals[DASK_IMAGE], rel_tol=1e-5
        )
        # A sum can hide a fault, so compare every pixel where the first blocks meet.
        x, near = self.data(run), 20 + (self.by_hand[0] if self.by_hand else 0)
        x = x[tuple(slice(max(n - near, 0), n + near) for n in x.chunksize)].persist(
            scheduler="threads"
        )
        ours, expected = (self.graph(way, x).compute(scheduler="threads") for way in ways[:2])
        np.testing.assert_allclose(
            ours, expected, atol=0 if self.dtype == "uint16" else 1e-2, rtol=0
        )
        return times


def _gaussian(label: str, sigma: int, **options: Any) -> Job:
    side = 8 * sigma + 1
    by_hand = None if "layout" in options else (4 * sigma, "GaussianBlur", ((side, side), sigma))
    return Job(f"{label}, sigma {sigma}", "gaussian_filter", (sigma,), by_hand, **options)


JOBS = [
    _gaussian("Gaussian", 1),
    _gaussian("Gaussian", 10),
    _gaussian("Gaussian", 100),
    _gaussian("Gaussian, uint16", 3, dtype="uint16"),
    _gaussian("Gaussian, 256 x 512 x 512", 2, layout=VOLUME),
    Job("Uniform, size 51", "uniform_filter", (51,), (25, "blur", ((51, 51),))),
    Job("Sobel", "sobel", (), (1, "Sobel", (-1, 1, 0))),
    _gaussian("Gaussian, omitting NaN", 3, omit=True),
]


def filters(run: Run) -> str:
    lines = []
    for job in JOBS[-2:] if run.quick else JOBS:
        times = job.time(run)
        speed_ups = [
            f"{times[w] / times[OURS]:.1f}x" if w in times else "" for w in (DASK_IMAGE, BY_HAND)
        ]
        seconds = times[DASK_IMAGE], times.get(BY_HAND, ""), times[OURS]
        lines.append((job.label, *seconds, *speed_ups))
    header = ["Job", DASK_IMAGE, BY_HAND, OURS, "Against dask-image", "Against OpenCV"]
    return f"""### Linear filters

The same job on scikit-image's `camera` photograph, tiled and with noise. To omit NaN, the peers
filter twice and divide. OpenCV's answer differs for integers, which it rounds.

{table(header, lines)}"""
