"""Labelling, measuring and filling objects, against dask-image and against the array in memory."""

from __future__ import annotations

import math
import resource
import statistics
import sys
from collections.abc import Callable
from typing import Any

import dask.array as da
import dask_image.ndmeasure
import numpy as np
import pandas as pd
from scipy import ndimage
from skimage import measure

import cuttlefish_dask as cf
from benchmarks.harness import Run, any_cluster, persisted, seconds, side_by_side, table

PROPERTIES = ["label", "area", "bbox", "centroid", "intensity_mean", "intensity_max"]
HEADER = ["Job", "Data", "Objects", "Peer", "Peer, s", "cuttlefish, s", "Speed-up"]


class Blobs:
    """Smoothed noise, and the sixth of it that is brightest. Its opposite edges fit together."""

    def __init__(self, run: Run, side: int, ndim: int = 2) -> None:
        self.block = 16 if run.quick else {2: 1024, 3: 128}[ndim]
        shape = (2 * self.block if run.quick else side,) * ndim
        noise = np.random.default_rng(0).random(shape, np.float32)
        # Another variant might round a pixel to the other side of the threshold.
        self.image = cf.ndfilters.gaussian_filter(noise, 3, mode="wrap", variant="direct").compute()
        self.mask = self.image > self.image.mean() + self.image.std()
        self.labels, self.count = ndimage.label(self.mask)
        self.folder = run.scratch

    def stored(self, name: str) -> da.Array:
        """An array whose tasks only read a part of a file each, and import nothing."""
        x, side = getattr(self, name), self.block
        path = self.folder / f"{name} {x.shape}.npy"
        if not path.exists():
            np.save(path, x)

        def read(block_id: tuple[int, ...] = ()) -> np.ndarray:
            box = tuple(slice(i * side, (i + 1) * side) for i in block_id)
            return np.array(np.load(path, "r")[box])

        return da.map_blocks(read, chunks=da.core.normalize_chunks(side, x.shape), meta=x[:0])

    def row(
        self,
        run: Run,
        job: str,
        ours: Callable[..., Any],
        peer: str,
        theirs: Callable[..., Any],
        inputs: tuple[str, ...] = ("mask",),
    ) -> list[object]:
        """Both get the inputs, which the workers hold, and have to give the same numbers."""
        stored, results = [self.stored(name) for name in inputs], []
        jobs = {
            "ours": lambda held: results.append(ours(*held)),
            peer: lambda held: results.append(theirs(*held)),
        }
        # A peer that works in this process needs no workers of its own.
        warm = {} if peer == "dask-image" else {peer: lambda _: None}
        times = side_by_side(run, lambda _: [persisted(x) for x in stored], jobs, warm)
        for result in results:
            np.testing.assert_allclose(result, results[0], rtol=1e-5)
        data, ratio = " x ".join(map(str, self.mask.shape)), times[peer] / times["ours"]
        return [job, data, f"{self.count:,}", peer, times[peer], times["ours"], f"{ratio:.2f}x"]


def _largest(module: Any) -> Callable[[da.Array], int]:
    return lambda mask: module.label(mask)[0].max().compute()


def label(run: Run) -> str:
    blobs, ours = Blobs(run, 4096), _largest(cf.ndmeasure)
    rows = [blobs.row(run, "`label`", ours, "dask-image", _largest(dask_image.ndmeasure))]
    return table(HEADER, rows)


def in_memory(run: Run) -> str:
    def labelled(blobs: Blobs) -> list[object]:
        np.testing.assert_array_equal(cf.ndmeasure.label(blobs.stored("mask"))[0], blobs.labels)
        ours = _largest(cf.ndmeasure)
        return blobs.row(
            run.close, "`label`", ours, "SciPy", lambda _: ndimage.label(blobs.mask)[1]
        )

    def measured(mask: da.Array, image: da.Array) -> pd.DataFrame:
        labels, _ = cf.ndmeasure.label(mask)
        return cf.ndmeasure.regionprops_table(labels, image, PROPERTIES).compute()

    large, small = Blobs(run, 8192), Blobs(run, 4096)
    rows = [
        labelled(large),
        labelled(Blobs(run, 384, 3)),
        large.row(
            run,
            "`binary_fill_holes`",
            lambda mask: cf.ndmorph.binary_fill_holes(mask).sum().compute(),
            "SciPy",
            lambda _: np.count_nonzero(ndimage.binary_fill_holes(large.mask)),
        ),
        small.row(
            run,
            "`label` and a table of six properties",
            measured,
            "scikit-image, the table alone",
            lambda *_: pd.DataFrame(
                measure.regionprops_table(small.labels, small.image, PROPERTIES)
            ),
            inputs=("mask", "image"),
        ),
    ]
    return table(HEADER, rows)


def _peak_megabytes() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 * (1 if sys.platform == "darwin" else 1024)


def scaling(run: Run) -> str:
    blobs, rows = Blobs(run, 1024), []
    path, side = run.scratch / "tile.npy", len(blobs.mask)
    np.save(path, blobs.mask)
    for grid in [(2, 2)] if run.quick else [(8, 8), (20, 32)]:
        chunks = tuple((side,) * n for n in grid)
        mask = da.map_blocks(lambda: np.load(path), chunks=chunks, meta=blobs.mask[:0])
        times, peaks = [], []
        for _ in range(run.repeats):
            with any_cluster(run) as client:
                times.append(seconds(lambda: _largest(cf.ndmeasure)(mask)))  # noqa: B023
                peaks.append(max(client.run(_peak_megabytes).values()))
        took, peak, blocks = statistics.median(times), statistics.median(peaks), math.prod(grid)
        rows.append([blocks, round(4 * mask.size / 1e6), took, 1e3 * took / blocks, round(peak)])
    return table(["Blocks", "Labels, MB", "Seconds", "ms a block", "A worker's peak, MB"], rows)


SECTIONS = {"label": label, "in_memory": in_memory, "scaling": scaling}
