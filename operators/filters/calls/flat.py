"""From the arguments of grey morphology to erosions and dilations."""

from __future__ import annotations

from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from ...arrays.types import DType
from ...chains.fuse import composed
from ...rank.selection import Selection, Window
from . import arguments
from .arguments import NanPolicy
from .attributes import Values
from .call import Axes, Call, Filtered, Image, Modes, NotOfferedError, Wholes
from .footprints import Placed, picked, placed, real_output


class Flat:
    """One call of a function of grey morphology."""

    def __init__(
        self,
        label: str,
        image: Image,
        axes: Axes,
        tuning: dict[str, Any],
        nan_policy: NanPolicy,
        window: tuple[Wholes | None, ArrayLike | None, ArrayLike | None, Wholes],
        edges: tuple[Modes, float],
        output: DTypeLike | None,
    ) -> None:
        size, footprint, structure, origin = window
        if structure is not None:
            heights = np.asarray(arguments.numeric(structure, "structure"))
            if heights.any():
                raise NotOfferedError(
                    "only flat morphology is offered, and structure= holds heights that are added "
                    "to the image; pass the window's shape as footprint="
                )
            footprint = np.equal(structure, 0) if footprint is None else footprint
        self.call, self.edges = Call(label, image, axes, tuning, nan_policy, footprint), edges
        self.x, self.dtype = self.call.x, real_output(self.call, output)
        self.where = placed(self.call, size, footprint, origin, extreme=True)

    def eroded(self, x: da.Array, dtype: DType | None = None) -> da.Array:
        return self._extreme(x, self.where, 0, dtype)

    def dilated(self, x: da.Array, dtype: DType | None = None) -> da.Array:
        window, origins, order = self.where
        extent, mask = window.extent, window.mask
        mirrored = Window(extent) if mask is None else Window.of(np.flip(mask))
        # The centre of an even window is not its own mirror image.
        shifts = [-origin - 1 + length % 2 for origin, length in zip(origins, extent, strict=True)]
        return self._extreme(x, Placed(mirrored, shifts, order), -1, dtype)

    def _extreme(self, x: da.Array, where: Placed, rank: int, dtype: DType | None) -> da.Array:
        result = x.dtype.newbyteorder("=") if dtype is None else dtype
        return picked(self.call, x, where, Selection(where.window, rank), *self.edges, result)

    def result(self, y: da.Array, values: Values = Values.PICKED) -> Filtered:
        return self.call.with_labels(composed(y, self.x), values)

    def difference(self, more: da.Array, less: da.Array) -> Filtered:
        are_flags = more.dtype == less.dtype == np.bool_
        gap = more ^ less if are_flags else more - less
        return self.result(gap.astype(self.dtype), Values.SUMS)
