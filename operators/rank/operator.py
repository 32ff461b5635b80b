"""The rank variants as an operator."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping
from functools import partial

import dask.array as da
import numpy as np

from ..arrays.halo.padding import Halo
from ..arrays.types import Array
from ..filtering import tiles
from ..filtering.graph import Filter, Plan
from ..loop.naming import stable_name
from .promise import tiling
from .promise.morphing import Morphing
from .promise.ranking import Ranking
from .variants import table
from .variants.table import VARIANTS

Work = Ranking | Morphing
#: SciPy's loop takes microseconds for each pixel, so probes are smaller than a convolution's.
_SMALLEST_SAMPLE = 2**14


def run(name: str, block: Array, work: Work) -> Array:
    """Filter a padded block, and give the positions where the whole window fits."""
    return work.run(VARIANTS[name], block)


class Rank(Filter):
    """Variants take a padded block and the ``Work`` to do on it."""

    only_computes = vetted = True

    def __init__(self) -> None:
        super().__init__({name: partial(run, name) for name in VARIANTS})

    def plan(self, x: da.Array, /, label: str, work: Work, halo: Halo) -> Plan:
        step, elements = work.steps[0], math.prod(max(sizes) for sizes in x.chunks)
        traits = (
            round(math.log(elements, 16)) if elements > 0 else None,
            (step.window.token, step.rank, len(work.steps)),
            isinstance(work, Ranking) and work.omit,
        )
        shape = "x".join(map(str, step.window.extent))
        name = stable_name(f"{label}-{shape}-{work.dtype(x.dtype).name}", *traits)
        return Plan(halo, (work,), work.output, name)

    def size(self, block: Array, work: Work, /) -> float:
        return float(max(math.prod(tiles.valid_shape(block.shape, work.extent)), 1))

    def excluded(self, block: Array, work: Work, /) -> Mapping[str, str]:
        dtype, steps = work.dtype(block.dtype), set(work.steps)
        reasons = ((name, table.refusal(name, step, dtype)) for name in VARIANTS for step in steps)
        return {name: reason for name, reason in reasons if reason}

    def guess(self, block: Array, work: Work, /) -> Mapping[str, float]:
        if 0 in tiles.valid_shape(block.shape, work.extent):
            return {}
        dtype, refused = work.dtype(block.dtype), self.excluded(block, work)
        checks = 0.03 * block.nbytes
        return {
            name: 1e-9
            * sum(
                times * (checks + tiling.nanoseconds(variant, step, block.shape, dtype))
                for step, times in Counter(work.steps).items()
                if step.window.count
            )
            for name, variant in VARIANTS.items()
            if name not in refused
        }

    def agrees(self, expected: Array, actual: Array, block: Array, work: Work, /) -> bool:
        same = super().agrees(expected, actual)
        return same and np.array_equal(np.ma.filled(expected, 0), np.ma.filled(actual, 0), True)

    def startup(self, variant: str, block: Array, work: Work, /) -> float:
        return VARIANTS[variant].startup(work.dtype(block.dtype))

    def sample(self, fraction: float, block: Array, work: Work, /) -> tuple[Array, Work]:
        least = tiles.SMALLEST_SAMPLE if work.steps[0].extreme else _SMALLEST_SAMPLE
        return tiles.sample(block, work.extent, fraction, least), work
