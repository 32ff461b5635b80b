"""Labelling one block, as an operator."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from cuttlefish_dask.process.extras import obstacle

from ..arrays.types import Array
from ..loop.operator import Operator
from .variants.base import Foreground
from .variants.table import VARIANTS

#: A smaller probe would mostly measure the overhead of a call.
_SMALLEST_SAMPLE = 2**17


class Labelling(Operator):
    only_computes = vetted = against_guesses = True

    def __init__(self) -> None:
        super().__init__({name: variant.run for name, variant in VARIANTS.items()})

    def size(self, block: Foreground, /) -> float:
        return float(block.mask.size)

    def excluded(self, block: Foreground, /) -> Mapping[str, str]:
        reasons = {name: obstacle(v.needs) or v.refusal(block) for name, v in VARIANTS.items()}
        return {name: reason for name, reason in reasons.items() if reason}

    def guess(self, block: Foreground, /) -> Mapping[str, float]:
        refused = self.excluded(block)
        return {name: 1e-9 * v.cost(block) for name, v in VARIANTS.items() if name not in refused}

    def startup(self, variant: str, block: Foreground, /) -> float:
        return VARIANTS[variant].startup(block.mask.dtype)

    def sample(self, fraction: float, block: Foreground, /) -> tuple[Foreground]:
        mask = block.mask
        axis = next((axis for axis, n in enumerate(mask.shape) if n > 1), 0)
        length = max(int(max(fraction, _SMALLEST_SAMPLE / mask.size) * mask.shape[axis]), 2)
        return (Foreground.of(mask[(slice(None),) * axis + (slice(length),)], block.structure),)

    def agrees(self, expected: Array, actual: Array, block: Foreground, /) -> bool:
        return np.array_equal(expected, actual)
