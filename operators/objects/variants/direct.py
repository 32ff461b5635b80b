"""SciPy's ``label``: the reference."""

from __future__ import annotations

from ...arrays.types import Array
from ...stencil.variant import Variant, importing
from .base import Foreground


def run(block: Foreground) -> Array:
    from scipy import ndimage

    numbers: Array = ndimage.label(block.mask, block.structure)[0].ravel()[block.starts]
    return numbers


def cost(block: Foreground) -> float:
    return (0.3 + 1.7 * block.earlier_rows) * block.mask.size + 28 * len(block.starts)


VARIANT = Variant(run, cost, startup=importing("scipy.ndimage"))
