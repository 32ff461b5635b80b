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
    x, outside = call.x, is_set(border_value)
    given = flags(call, "structure", within(1, len(call.axes)) if structure is None else structure)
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


def within(connectivity: int, ndim: int) -> Array:
    """The structure of the neighbours that differ along at most so many axes."""
    found: Array = np.abs(np.indices((3,) * ndim) - 1).sum(axis=0) <= connectivity
    return found


def is_set(border_value: int) -> bool:
    is_flag = isinstance(border_value, np.bool_)
    return bool(border_value if is_flag else whole("border_value", border_value))


def laid_over(call: Call, mask: Image) -> da.Array:
    """A mask, with its axes as the image has them."""
    given = beside(mask, call.image, call.x) if shares_labels(mask, call.image) else as_image(mask)
    if given.shape != call.x.shape:
        raise CountError(f"the mask has the shape {given.shape} and the image {call.x.shape}")
    return given


def _mask(call: Call, mask: Image | None) -> da.Array | None:
    """Which pixels may change, in the blocks of the image."""
    x = call.x
    if mask is None or (isinstance(mask, bool | np.bool_) and mask):
        return None
    if isinstance(mask, bool | np.bool_):
        nowhere: da.Array = da.zeros(x.shape, chunks=x.chunks, dtype=bool)
        return nowhere
    aligned: da.Array = laid_over(call, mask).rechunk(x.chunks)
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
