"""The inputs of the array benchmarks: made once, and read by each new cluster."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import dask.array as da
import numpy as np
from skimage import data

_camera = cache(data.camera)


def _photograph(noise: np.ndarray) -> np.ndarray:
    """scikit-image's ``camera``, tiled and with noise."""
    rows, columns = noise.shape[-2:]
    return np.tile(_camera(), (2, 2))[:rows, :columns] + 20 * noise


#: Ways to turn a block of uniform float32 noise into each kind of data.
KINDS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "noise": lambda noise: noise,
    "float32": _photograph,
    "uint8": lambda noise: (0.9 * _photograph(noise)).astype("u1"),
    "uint16": lambda noise: (200 * _photograph(noise)).astype("u2"),
    # Overexposed: the whole sky has the largest value.
    "saturated uint16": lambda noise: np.minimum(360 * _photograph(noise), 65535).astype("u2"),
    "mask": lambda noise: _photograph(noise) > 215,
    "sparse mask": lambda noise: noise < 1e-5,
}


@dataclass(frozen=True)
class Image:
    kind: str
    shape: tuple[int, ...] = (8192, 8192)
    chunks: tuple[int, ...] = (1024, 1024)

    def __str__(self) -> str:
        return f"{' x '.join(map(str, self.shape))} {self.kind}"

    def tiny(self, side: int) -> Image:
        """Two blocks along each axis, of at most this side."""
        chunks = tuple(min(n, side) for n in self.chunks)
        return Image(self.kind, tuple(2 * n for n in chunks), chunks)

    def stored(self, scratch: Path) -> da.Array:
        """An array whose tasks only read a file each, and import nothing."""
        noise = da.random.default_rng(0).random(self.shape, dtype=np.float32, chunks=self.chunks)
        folder, make = scratch / f"{self} {self.chunks}", KINDS[self.kind]
        if not folder.exists():
            folder.mkdir()
            for index in np.ndindex(noise.numblocks):
                with open(folder / str(index), "wb") as file:
                    np.save(file, make(noise.blocks[index].compute(scheduler="sync")))
                    # Or the disk would be written to while a job is timed.
                    os.fsync(file.fileno())

        def read(block_id: tuple[int, ...] = ()) -> np.ndarray:
            return np.load(folder / str(tuple(map(int, block_id))))

        meta = make(np.empty((0,) * noise.ndim, np.float32))
        return da.map_blocks(read, chunks=noise.chunks, meta=meta)
