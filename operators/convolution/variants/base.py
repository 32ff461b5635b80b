"""What the shared code needs to know about one way of computing a correlation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays.types import Array, Shape
from ...stencil.tiles import CACHED_ELEMENTS, tile_shape
from ...stencil.variant import Variant
from ..kernel import Kernel, Precision, roundoff


class Accuracy(NamedTuple):
    #: A bound on the error, as a share of sum(abs(weights)) times the largest abs(value).
    error: float
    #: Whether that is the largest value under the kernel. Otherwise it is the tile's largest.
    local: bool


def sum_of_products(kernel: Kernel, dtype: Precision) -> Accuracy:
    return Accuracy(kernel.roundings * roundoff(dtype), local=True)


def width(dtype: Precision) -> float:
    """The cost of vectorized arithmetic in this dtype, against float32."""
    return 1.0 if dtype == np.float32 else 2.0


def long_rows(valid: Shape, kernel: Kernel, most: int) -> Shape:
    elements = min(most, CACHED_ELEMENTS)
    return tile_shape(valid, kernel.extent, elements, row_cost=1024)


@dataclass(frozen=True)
class KernelVariant(Variant):
    """A fast correlation of finite floats, which ``exactness`` turns into SciPy's answer.

    ``refusal`` takes the kernel and the result's dtype.
    """

    #: ``run(tile, kernel, out)``. Both are float32 or both float64; the tile is contiguous.
    run: Callable[[Array, Kernel, Array], None]
    #: Given the kernel, and the dtype and shape of a tile.
    cost: Callable[[Kernel, Precision, Shape], float]
    accuracy: Callable[[Kernel, Precision], Accuracy] = sum_of_products
    #: The shape of output tiles, given the most input elements that memory allows.
    tile: Callable[[Shape, Kernel, int], Shape] = long_rows
