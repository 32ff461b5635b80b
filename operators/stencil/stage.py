"""One filter with its settings."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar

import dask.array as da

from cuttlefish_dask.process.forks import lazy

from ..arrays.halo.padding import Halo
from ..arrays.types import Array, Box, DType, Shape
from ..loop.naming import stable_name
from . import tiles
from .variant import Variant


@dataclass(frozen=True, eq=False)
class Stage(ABC):
    """It runs a variant on a padded box from anywhere in the array, and uses up the halo."""

    label: str
    #: Those of the whole array that is filtered.
    array_shape: Shape
    array_dtype: DType
    halo: Halo
    #: That of the result.
    dtype: DType

    #: False if it runs a user's function, which may be slow, wait or crash.
    is_ours: ClassVar = True
    #: True if the variants take short axes as they are. Otherwise the engine pads them.
    pads_short_axes: ClassVar = False

    @property
    @abstractmethod
    def table(self) -> Mapping[str, Variant]:
        """The variants by name. The first is the reference."""

    @abstractmethod
    def run(self, variant: Any, block: Array) -> Array:
        """The exact answer at the positions where the whole window fits."""

    def refusal(self, variant: Any, block: Array) -> str | None:
        """Why a variant may not run on a block, if it may not."""
        reason: str | None = variant.refusal()
        return reason

    def nanoseconds(self, variant: Any, block: Array) -> float:
        """The rough cost of a block of this shape and dtype that holds ordinary data."""
        return float(variant.cost() * self.size(block))

    @abstractmethod
    def agrees(self, expected: Array, actual: Array, block: Array) -> bool:
        """Whether two results for a block are within this filter's tolerance."""

    def traits(self) -> tuple[Shape, DType, list[object]]:
        """The window's shape, the data's dtype, and what else decides the fastest variant."""
        return self.halo.extent, self.array_dtype, []

    def tuner_name(self, box: Shape) -> str:
        """Saved state is found by this name, so it must not change."""
        window, dtype, others = self.traits()
        # Boxes within a factor of about 16, so that a trial on a toy array misleads no real job.
        size = round(math.log(math.prod(box), 16)) if math.prod(box) > 0 else None
        return stable_name(f"{self.label}-{'x'.join(map(str, window))}-{dtype.name}", size, *others)

    @lazy
    def whole(self) -> tuple[int, ...]:
        """The axes that a box holds all of: those that are shorter than the window."""
        return tuple(self.halo.short_axes(self.array_shape))

    @lazy
    def extent(self) -> Shape:
        """The window in a block, as ``run`` gets that."""
        return (self.halo.without(self.whole) if self.pads_short_axes else self.halo).extent

    def valid(self, block: Array) -> Shape:
        return tiles.valid_shape(block.shape, self.extent)

    def size(self, block: Array) -> int:
        return math.prod(self.valid(block))

    def at(self, box: Box) -> Stage:
        """The stage for one box, if it has to know where the array ends."""
        return self

    def apart(self) -> da.Array | None:
        """The stage as the block of a 0-d array, if it is lazy or too large for every task."""
        return None

    @property
    def argument(self) -> object:
        """What a user's ``context`` gets after the padded block."""
        return self
