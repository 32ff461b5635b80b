"""scikit-image's ``camera`` photograph, tiled and with noise, in any shape and dtype."""

from __future__ import annotations

import dask.array as da
import numpy as np
from skimage import data

from benchmarks.harness import Run

#: A shape and its chunks.
Layout = tuple[tuple[int, ...], tuple[int, ...]]
PLANE, VOLUME = ((8192, 8192), (1024, 1024)), ((256, 512, 512), (64, 128, 128))


def photograph(noise: np.ndarray, dtype: str, holes: bool = False) -> np.ndarray:
    rows, columns = noise.shape[-2:]
    block = np.tile(data.camera(), (3, 3))[:rows, :columns] + 20 * noise
    if dtype == "bool":
        return block > 215
    block *= {"uint8": 0.9, "uint16": 200}.get(dtype, 1)
    if holes:
        block[noise < 0.01] = block[: rows // 8, : columns // 2] = np.nan
    return block.astype(dtype)


def blocks(run: Run, layout: Layout, dtype: str, holes: bool = False) -> da.Array:
    shape, chunks = layout
    if run.quick:
        shape, chunks = (64,) * len(shape), (32,) * len(shape)
    noise = da.random.default_rng(0).random(shape, dtype=np.float32, chunks=chunks)
    return noise.map_blocks(photograph, dtype, holes, meta=np.empty(0, dtype))
