"""From the structure, mask and iterations of binary morphology to its stages."""

from __future__ import annotations

import math
from collections.abc import Sequence

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from ...arrays.inputs import as_image, beside, shares_labels
from ...arrays.types import Array, Shape
from ...chains.fuse import composed
from ...chains.steps import pointwise
from ...rank.morphing import FROZEN, Morphing, step_of
from .attributes import Values
from .call import Call, CountError, Filtered, Image, NotOfferedError, Wholes, whole
from .footprints import flags, laid_out

MAX_ITERATIONS = 10_000
#: Steps share a halo while it no more than doubles a block, or leaves it with so many elements.
_SMALL_BLOCK = 2**18


def morphed(
    call: Call,
    ranks: Sequence[int],
    structure: ArrayLike | None,
    iterations: int,
    mask: Image | None,
    border_value: int,
    origin: Wholes,
) -> Filtered:
    if whole("iterations", iterations) < 1:
        raise NotOfferedError(
            f"iterations={iterations} means until nothing changes, which no halo can be deep "
            "enough for; give the number of iterations"
        )
    if iterations > MAX_ITERATIONS:
        raise ValueError(f"iterations is {iterations:,}; the limit is {MAX_ITERATIONS:,}")
    if call.x.dtype.kind not in "biuf":
        raise TypeError(f"the array has dtype {call.x.dtype}; use booleans or real numbers")
    is_flag = isinstance(border_value, np.bool_)
    outside = bool(border_value if is_flag else whole("border_value", border_value))
    if structure is None:
        structure = np.abs(np.indices((3,) * len(call.axes)) - 1).sum(axis=0) <= 1
    x, given = call.x, flags(call, "structure", structure)
    where = laid_out(call, list(given.shape), given, origin, by_axes=False)
    placed = where.window.footprint, where.halo(call, "nearest", 0, x.dtype), x.shape or (1,)
    each = [step_of(rank, *placed, outside) for rank in ranks]
    steps, allowed = [step for step in each for _ in range(iterations)], _mask(call, mask)
    widest = np.max([step.window.extent for step, _ in each], axis=0)
    together = _sharing(x, tuple(widest), len(steps))
    for first in range(0, len(steps), together):
        if allowed is not None:
            x = da.map_blocks(pointwise(_marked), x, allowed, meta=x._meta.astype(np.uint8))
        elif x.dtype != np.bool_:
            x = x.astype(bool)
        x = call.map(Morphing.of, x, steps[first : first + together], outside)
    return call.with_labels(composed(x, call.x), Values.FLAGS)


def _mask(call: Call, mask: Image | None) -> da.Array | None:
    """Which pixels may change, in the blocks of the image."""
    x = call.x
    if mask is None or (isinstance(mask, bool | np.bool_) and mask):
        return None
    if isinstance(mask, bool | np.bool_):
        nowhere: da.Array = da.zeros(x.shape, chunks=x.chunks, dtype=bool)
        return nowhere
    given = beside(mask, call.image, x) if shares_labels(mask, call.image) else as_image(mask)
    if given.shape != x.shape:
        raise CountError(f"the mask has the shape {given.shape} and the image {x.shape}")
    aligned: da.Array = given.rechunk(x.chunks)
    return aligned


def _marked(block: Array, allowed: Array) -> Array:
    frozen = np.asarray(np.ma.filled(allowed, 0) == 0).view(np.uint8) * np.uint8(FROZEN)
    marked: Array = (block != 0) | frozen
    return marked


def _sharing(x: da.Array, extent: Shape, steps: int) -> int:
    """How many steps one halo should serve."""
    chunk = [max(sizes) for sizes in x.chunks] or [1]
    most, count = max(2 * math.prod(chunk), _SMALL_BLOCK), 1
    while count < steps and most >= math.prod(
        n + (count + 1) * (k - 1) for n, k in zip(chunk, extent, strict=True)
    ):
        count += 1
    return count
