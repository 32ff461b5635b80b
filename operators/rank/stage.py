"""What the stages share that pick values from windows."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..arrays.types import Array, DType, Shape
from ..loop.checks.verify import same
from ..stencil.stage import Stage
from .exactness import tiling
from .selection import Selection
from .variants.base import RankVariant
from .variants.table import VARIANTS


class Picking(Stage):
    @property
    @abstractmethod
    def steps(self) -> tuple[Selection, ...]: ...

    def ranked(self, block: DType) -> DType:
        """The dtype of the values that are compared."""
        return block.newbyteorder("=")

    @property
    def table(self) -> Mapping[str, RankVariant]:
        return VARIANTS

    def traits(self) -> tuple[Shape, DType, list[object]]:
        step = self.steps[0]
        others = [(step.window.token, step.rank, len(self.steps)), getattr(self, "omit", False)]
        return step.window.extent, self.ranked(self.array_dtype), [*others]

    def refusal(self, variant: RankVariant, block: Array) -> str | None:
        reasons = (variant.refusal(step, self.ranked(block.dtype)) for step in set(self.steps))
        return next(filter(None, reasons), None)

    def nanoseconds(self, variant: RankVariant, block: Array) -> float:
        checks, dtype = 0.03 * block.nbytes, self.ranked(block.dtype)
        return sum(
            times * (checks + tiling.nanoseconds(variant, step, block.shape, dtype))
            for step, times in Counter(self.steps).items()
            if step.window.count
        )

    def agrees(self, expected: Array, actual: Array, block: Array) -> bool:
        values = (np.ma.filled(each, 0) for each in (expected, actual))
        return same(expected, actual) and np.array_equal(next(values), next(values), True)
