"""The inputs and jobs of the array benchmarks, and the check that their answers agree."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from dask_image import ndfilters

import cuttlefish_dask as cf
from benchmarks.harness import Run, compare, persisted

OURS, DASK_IMAGE, BY_HAND = "cuttlefish", "dask-image", "map_overlap + OpenCV"
Convolver = Callable[[Any, np.ndarray], Any]


def by_hand(x: Any, weights: np.ndarray) -> Any:
    """What a user who knows OpenCV would write. It keeps SciPy's answer only on ordinary floats."""

    def filter_block(block: np.ndarray, flipped: np.ndarray) -> np.ndarray:
        import cv2

        return cv2.filter2D(block, -1, flipped, borderType=cv2.BORDER_REFLECT)

    flipped = weights[::-1, ::-1].astype(x.dtype)
    return x.map_overlap(filter_block, len(weights) // 2, "none", flipped=flipped, meta=x._meta)


CONVOLVERS: dict[str, Convolver] = {
    OURS: cf.convolve,
    DASK_IMAGE: ndfilters.convolve,
    BY_HAND: by_hand,
}


def convolver(name: str) -> Convolver:
    """One of the above, or else the pinned variant of this name."""
    return CONVOLVERS.get(name) or partial(cf.convolve, variant=name)


def _with_holes(block: np.ndarray) -> np.ndarray:
    holed = np.where(block < 2e-4, np.float32("nan"), block)
    holed[len(block) // 8 : len(block) // 4, : len(block) // 2] = np.nan
    return holed


#: Ways to turn uniform float32 noise into each kind of data.
KINDS: Mapping[str, Callable[[np.ndarray], np.ndarray]] = {
    "float32": lambda block: block,
    "uint8": lambda block: (block * 256).astype(np.uint8),
    "holes": _with_holes,
}


@dataclass(frozen=True)
class Case:
    """Random data, and a kernel of random positive weights that add up to one."""

    side: int
    shape: tuple[int, ...] = (8192, 8192)
    chunks: tuple[int, ...] = (1024, 1024)
    kind: str = "float32"

    @property
    def weights(self) -> np.ndarray:
        weights = np.random.default_rng(self.side).random((self.side,) * len(self.shape))
        return weights / weights.sum()

    def data(self, run: Run) -> Any:
        chunks = (24,) * len(self.shape) if run.quick else self.chunks
        shape = (48,) * len(self.shape) if run.quick else self.shape
        noise = da.random.default_rng(0).random(shape, dtype=np.float32, chunks=chunks)
        return noise.map_blocks(KINDS[self.kind])

    def time(self, run: Run, *names: str, **options: Any) -> dict[str, float]:
        """Median seconds to build the graph, convolve and sum, for each of the named ways."""
        totals = []

        def job(name: str, x: Any) -> None:
            result = convolver(name)(x, self.weights)
            totals.append((da.nansum(result) if self.kind == "holes" else result.sum()).compute())

        jobs = {name: partial(job, name) for name in names}
        times = compare(run, lambda client: persisted(self.data(run)), jobs, **options)
        assert all(math.isclose(total, totals[0], rel_tol=self.tolerance) for total in totals)
        self.compare_pixels(run, names)
        return times

    @property
    def tolerance(self) -> float:
        return 0 if self.kind == "uint8" else 1e-5

    def compare_pixels(self, run: Run, names: tuple[str, ...]) -> None:
        """A sum can hide a fault, so compare every pixel where the first blocks meet."""
        x = self.data(run)
        around = tuple(slice(max(n - 40, 0), n + 40) for n in x.chunksize)
        first, *others = (convolver(name)(x[around], self.weights).compute() for name in names)
        for other in others:
            np.testing.assert_allclose(other, first, rtol=self.tolerance)
