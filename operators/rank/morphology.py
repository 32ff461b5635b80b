"""The functions of ``ndmorph``: erosion is a minimum of booleans, and dilation a maximum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np
from numpy.typing import ArrayLike

from ..arrays.halo.axis import Border
from ..arrays.halo.padding import Halo
from ..arrays.inputs import as_image, beside, shares_labels
from ..arrays.types import Array, Shape
from ..filtering.attributes import Values
from ..filtering.calls import Axes, Call, CountError, Filtered, Image, Wholes, whole
from .arguments import flags, laid_out
from .operator import Rank
from .promise.morphing import FROZEN, Morphing
from .selection import Selection, Window

MAX_ITERATIONS = 10_000
#: Steps share a halo while it no more than doubles a block, or leaves it with so many elements.
_SMALL_BLOCK = 2**18
_ERODE, _DILATE = 0, -1


class EndlessError(ValueError, NotImplementedError):
    """dask-image raises the second kind."""


def _morphed(
    call: Call,
    ranks: Sequence[int],
    structure: ArrayLike | None,
    iterations: int,
    mask: Image | None,
    border_value: int,
    origin: Wholes,
) -> Filtered:
    if whole("iterations", iterations) < 1:
        raise EndlessError(
            f"iterations={iterations} means until nothing changes, which no halo can be deep "
            "enough for; give the number of iterations"
        )
    if iterations > MAX_ITERATIONS:
        raise ValueError(f"iterations is {iterations:,}; the limit is {MAX_ITERATIONS:,}")
    if call.x.dtype.kind not in "biuf":
        raise TypeError(f"the array has dtype {call.x.dtype}; use booleans or real numbers")
    is_flag = isinstance(border_value, np.bool_)
    border = FROZEN | bool(border_value if is_flag else whole("border_value", border_value))
    each = {rank: _step(call, rank, structure, origin, bool(border & 1)) for rank in ranks}
    steps = [each[rank] for rank in ranks for _ in range(iterations)]
    x, allowed = call.x, _mask(call, mask)
    widest = np.max([step.window.extent for step, _ in each.values()], axis=0)
    together = _sharing(x, tuple(widest), len(steps))
    for first in range(0, len(steps), together):
        work = Morphing(*zip(*steps[first : first + together], strict=True))
        befores = map(sum, zip(*work.centres, strict=True))
        borders = (Border(n, k - 1 - n, border) for n, k in zip(befores, work.extent, strict=True))
        if allowed is not None:
            x = da.map_blocks(_marked, x, allowed, meta=x._meta.astype(np.uint8))
        elif x.dtype != np.bool_:
            x = x.astype(bool)
        x = call.map(Rank(), x, call.label, work, Halo(tuple(borders), np.dtype(np.uint8)))
    return call.with_labels(x, Values.FLAGS)


def _step(
    call: Call, rank: int, structure: ArrayLike | None, origin: Wholes, outside: bool
) -> tuple[Selection, Shape]:
    """An erosion or dilation, and where a pixel stands in its window."""
    if structure is None:
        structure = np.abs(np.indices((3,) * len(call.axes)) - 1).sum(axis=0) <= 1
    given = flags(call, "structure", structure)
    where = laid_out(call, list(given.shape), given, origin, by_axes=False)
    borders = where.halo(call, "nearest", 0, call.x.dtype).borders
    footprint = where.window.footprint if rank == _ERODE else np.flip(where.window.footprint)
    centre = [border.before if rank == _ERODE else border.after for border in borders]
    # What reaches past both ends of a short axis meets only the border, which decides the result
    # or has no say in it. An erosion by nothing is true, and a dilation by nothing false.
    lengths = zip(centre, call.x.shape or (1,), strict=True)
    within = tuple(
        slice(max(at - n + 1, 0), at + n) if n > 0 else slice(0, None) for at, n in lengths
    )
    kept = footprint[within]
    if kept.sum() < footprint.sum() and outside == (rank == _DILATE):
        kept, rank = np.zeros_like(kept), _ERODE if outside else _DILATE
    centre = [at - each.start for at, each in zip(centre, within, strict=True)]
    return Selection(Window.of(kept), rank), tuple(centre)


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


def binary_erosion(
    image: Image,
    structure: ArrayLike | None = None,
    iterations: int = 1,
    mask: Image | None = None,
    border_value: int = 0,
    origin: Wholes = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Keep the pixels whose whole structure is true, as in ``scipy.ndimage.binary_erosion``.

    Examples
    --------
    >>> binary_erosion([0, 1, 1, 1, 0]).compute()
    array([False, False,  True, False, False])
    """
    call = Call("binary_erosion", image, axes, tuning, window=structure)
    return _morphed(call, [_ERODE], structure, iterations, mask, border_value, origin)


def binary_dilation(
    image: Image,
    structure: ArrayLike | None = None,
    iterations: int = 1,
    mask: Image | None = None,
    border_value: int = 0,
    origin: Wholes = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Put the structure on every true pixel, as in ``scipy.ndimage.binary_dilation``."""
    call = Call("binary_dilation", image, axes, tuning, window=structure)
    return _morphed(call, [_DILATE], structure, iterations, mask, border_value, origin)


def binary_opening(
    image: Image,
    structure: ArrayLike | None = None,
    iterations: int = 1,
    origin: Wholes = 0,
    mask: Image | None = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Erode and then dilate, as in ``scipy.ndimage.binary_opening``."""
    call = Call("binary_opening", image, axes, tuning, window=structure)
    return _morphed(call, [_ERODE, _DILATE], structure, iterations, mask, border_value, origin)


def binary_closing(
    image: Image,
    structure: ArrayLike | None = None,
    iterations: int = 1,
    origin: Wholes = 0,
    mask: Image | None = None,
    border_value: int = 0,
    brute_force: bool = False,
    *,
    axes: Axes = None,
    **tuning: Any,
) -> Filtered:
    """Dilate and then erode, as in ``scipy.ndimage.binary_closing``."""
    call = Call("binary_closing", image, axes, tuning, window=structure)
    return _morphed(call, [_DILATE, _ERODE], structure, iterations, mask, border_value, origin)
