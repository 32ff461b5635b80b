"""NaN and masked values under a linear filter."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from ..arrays.types import Array, DType
from ..filtering.results import masked_like

#: Rescaling must not leave a whole number a hair short of itself, to be truncated.
_NUDGE = 1 + 2.0**-40


class Linear(Protocol):
    """A filter on padded blocks. All its results leave out the halo."""

    @property
    def output(self) -> DType: ...

    def plain(self, block: Array) -> Array: ...

    def reach(self, mask: Array) -> Array:
        """The results that would be NaN if these values were."""

    def remaining(self, clean: Array, present: Array, repeatable: bool) -> tuple[Array, Array]:
        """Sums over a block with zeros for what is missing, and the shares of the weight in them.

        If ``repeatable``, they are the same bit for bit whichever variant was chosen.
        """


def refuse(omit: bool, what: str) -> None:
    if omit:
        raise ValueError(
            f"nan_policy='omit' rescales by the weight that remains, which {what} cannot"
        )


def check_weights(weights: Array) -> None:
    one_sign = not np.iscomplexobj(weights) and (weights.min() >= 0 or weights.max() <= 0)
    if not (one_sign and np.finfo(float).eps < np.abs(weights).max() < np.inf):
        raise ValueError(
            "nan_policy='omit' rescales by the weight that remains, which has a meaning only for "
            "finite, real weights of one sign that are not all zero"
        )


def filtered(block: Array, linear: Linear, omit: bool, holes: bool = False) -> Array:
    """A masked block gives a result that is masked wherever NaN would have been.

    ``holes`` says that the filter meets missing values besides the block's.
    """
    masked = np.ma.isMaskedArray(block)
    data = np.asarray(np.ma.getdata(block))
    absent = np.ma.getmaskarray(block) if masked else None
    if omit and data.dtype.kind in "fc":
        absent = np.isnan(data) if absent is None else absent | np.isnan(data)
    if holes and absent is None:
        absent = np.zeros(data.shape, bool)
    if absent is None or not (holes or absent.any()):
        result = linear.plain(data)
        lost = np.zeros(result.shape if masked else (), bool)
    else:
        clean = np.where(absent, data.dtype.type(0), data)
        if omit:
            result, lost = _rescaled(clean, absent, linear)
        else:
            result, lost = linear.plain(clean), linear.reach(absent)
    return masked_like(block, result, lost) if masked else result


def _rescaled(clean: Array, absent: Array, linear: Linear) -> tuple[Array, Array]:
    whole = linear.output.kind not in "fc"
    sums, shares = linear.remaining(clean, ~absent, repeatable=whole)
    lost = shares == 0
    sums /= shares
    if not whole:
        np.copyto(sums, np.nan, where=lost)
        return sums.astype(linear.output, copy=False), lost
    # Windows that miss nothing keep SciPy's truncation after each pass.
    result = linear.plain(clean)
    touched = linear.reach(absent) & ~lost
    result[touched] = np.trunc(sums[touched] * _NUDGE).astype(np.int64)
    return result, lost
