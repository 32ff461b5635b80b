"""Any table of variants as an operator."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import partial

from cuttlefish_dask.process.extras import obstacle

from ..arrays.types import Array
from ..loop.operator import Operator
from . import tiles
from .stage import Stage


def run(name: str, block: Array, stage: Stage) -> Array:
    return stage.run(stage.table[name], block)


class Stencil(Operator):
    """Its variants and hints take a padded block and a ``Stage``."""

    def __init__(self, names: Iterable[str], is_ours: bool = True, name: str | None = None) -> None:
        super().__init__({key: partial(run, key) for key in names}, name=name)
        self.only_computes = self.vetted = is_ours

    def size(self, block: Array, stage: Stage, /) -> float:
        return float(max(stage.size(block), 1))

    def excluded(self, block: Array, stage: Stage, /) -> Mapping[str, str]:
        return _refusals(block, stage)

    def guess(self, block: Array, stage: Stage, /) -> Mapping[str, float]:
        if 0 in stage.valid(block):
            return {}
        refused = _refusals(block, stage)
        able = ((name, variant) for name, variant in stage.table.items() if name not in refused)
        return {name: 1e-9 * stage.nanoseconds(variant, block) for name, variant in able}

    def startup(self, variant: str, block: Array, stage: Stage, /) -> float:
        return stage.table[variant].startup(block.dtype.newbyteorder("="))

    def sample(self, fraction: float, block: Array, stage: Stage, /) -> tuple[Array, Stage] | None:
        if 0 in (valid := stage.valid(block)):
            return None
        # A thinner one would be nearly all halo.
        least = math.prod(min(n, 2 * k - 1) for n, k in zip(block.shape, stage.extent, strict=True))
        elements = max(int(fraction * block.size), least)
        tile = tiles.tile_shape(valid, stage.extent, elements, whole=stage.whole)
        return block[next(tiles.boxes(valid, tile, stage.extent))[0]], stage

    def agrees(self, expected: Array, actual: Array, block: Array, stage: Stage, /) -> bool:
        return stage.agrees(expected, actual, block)


def _refusals(block: Array, stage: Stage) -> dict[str, str]:
    reasons = ((n, obstacle(v.needs) or stage.refusal(v, block)) for n, v in stage.table.items())
    return {name: reason for name, reason in reasons if reason}
