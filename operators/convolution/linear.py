"""What all linear filters share: their tolerance, and NaN and masked values."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np

from ..arrays.halo.groups import grouped
from ..arrays.halo.padding import Halo
from ..arrays.types import Array, Shape
from ..stencil.results import masked_like
from ..stencil.stage import Stage
from ..stencil.tiles import valid_shape
from ..stencil.windows import sliding
from .kernel import promised

#: A last axis that is not filtered and shorter than this, such as colour, is taken plane by plane.
_SHORT_ROW = 64
#: Rescaling must not leave a whole number a hair short of itself, to be truncated.
_NUDGE = 1 + 2.0**-40


@dataclass(frozen=True, eq=False)
class Linear(Stage):
    #: Whether missing values are left out.
    omit: bool
    #: The axes of a block in the order that variants see them.
    order: Shape

    @abstractmethod
    def plain(self, variant: Any, block: Array) -> Array:
        """``run`` for a block with no mask."""

    @abstractmethod
    def reach(self, variant: Any, mask: Array) -> Array:
        """The results that would be NaN if these values were."""

    @abstractmethod
    def remaining(self, variant: Any, clean: Array, present: Array) -> tuple[Array, Array]:
        """Sums over a block with zeros for what is missing, and the shares of the weight in them.

        For a result of whole numbers they are the reference's, in float64.
        """

    @abstractmethod
    def scale(self, block: Array) -> Array:
        """For each result, the sum of the weights' magnitudes times the largest value there."""

    @property
    def has_holes(self) -> bool:
        """Whether the filter meets missing values besides the block's."""
        return False

    def run(self, variant: Any, block: Array) -> Array:
        """A masked block gives a result that is masked wherever NaN would have been."""
        masked, data = np.ma.isMaskedArray(block), np.asarray(np.ma.getdata(block))
        absent = np.ma.getmaskarray(block) if masked or self.has_holes else None
        if self.omit and data.dtype.kind in "fc":
            absent = np.isnan(data) if absent is None else absent | np.isnan(data)
        # SciPy is silent about overflow and NaN.
        with np.errstate(all="ignore"):
            if absent is None or not (self.has_holes or absent.any()):
                result = self.plain(variant, data)
                lost = np.zeros(result.shape if masked else (), bool)
            elif self.omit:
                result, lost = self._rescaled(variant, _zeroed(data, absent), absent)
            else:
                result = self.plain(variant, _zeroed(data, absent))
                lost = self.reach(variant, absent)
        return masked_like(block, result, lost) if masked else result

    def _rescaled(self, variant: Any, clean: Array, absent: Array) -> tuple[Array, Array]:
        sums, shares = self.remaining(variant, clean, ~absent)
        lost = shares == 0
        sums /= shares
        if self.dtype.kind in "fc":
            np.copyto(sums, np.nan, where=lost)
            return sums.astype(self.dtype, copy=False), lost
        # Windows that miss nothing keep SciPy's truncation after each pass.
        result = self.plain(variant, clean)
        touched = self.reach(variant, absent) & ~lost
        result[touched] = np.trunc(sums[touched] * _NUDGE).astype(np.int64)
        return result, lost

    def agrees(self, expected: Array, actual: Array, block: Array) -> bool:
        hidden = np.ma.getmaskarray(expected)
        if expected.dtype != actual.dtype or not np.array_equal(hidden, np.ma.getmaskarray(actual)):
            return False
        one, other = np.ma.getdata(expected), np.ma.getdata(actual)
        fine = hidden | (one == other)
        if one.dtype.kind in "fc":
            with np.errstate(all="ignore"):
                fine |= np.isnan(one) & np.isnan(other)
                fine |= np.abs(one - other) <= promised(one.dtype) * self.scale(block)
        return bool(fine.all())


def _zeroed(data: Array, absent: Array) -> Array:
    return np.where(absent, data.dtype.type(0), data)


def axis_order(x: da.Array, halo: Halo, padded: Halo) -> Shape:
    """Short axes that are not ``padded`` come first, so that rows are long."""
    groups = grouped(x.chunks, halo, True, halo.short_axes(x.shape))
    is_row = [bool(b) or max(n) >= _SHORT_ROW for b, n in zip(padded.borders, groups, strict=True)]
    return tuple(sorted(range(x.ndim), key=is_row.__getitem__))


def largest_within(block: Array, extent: Shape) -> Array:
    """The largest finite magnitude in each window."""
    if 0 in (valid := valid_shape(block.shape, extent)):
        return np.zeros(valid)
    sizes = np.abs(np.ma.filled(block, 0).astype(np.result_type(block.dtype, float), order="C"))
    return sliding(np.maximum, np.nan_to_num(sizes, posinf=0, copy=False), extent)


def check_omittable(weights: Array) -> None:
    one_sign = not np.iscomplexobj(weights) and (weights.min() >= 0 or weights.max() <= 0)
    if not (one_sign and np.finfo(float).eps < np.abs(weights).max() < np.inf):
        raise ValueError(
            "nan_policy='omit' rescales by the weight that remains, which has a meaning only for "
            "finite, real weights of one sign that are not all zero"
        )
