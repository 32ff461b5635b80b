"""``generic_filter``: a user's function of each window. There is nothing to choose."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import dask.array as da
import numpy as np
from dask.tokenize import normalize_token
from numpy.typing import ArrayLike, DTypeLike
from scipy import LowLevelCallable

from ..arrays.halo.padding import Halo
from ..arrays.types import Array, DType
from ..filtering import arguments
from ..filtering.arguments import NanPolicy
from ..filtering.attributes import Values
from ..filtering.calls import Axes, Call, Filtered, Image, Modes, Wholes
from ..filtering.graph import Filter, Plan
from ..filtering.results import masked_like
from ..filtering.tiles import valid_shape
from ..loop.identity import held_token
from ..loop.naming import stable_name
from .arguments import check_real, placed
from .promise.ranking import cast
from .selection import Window
from .variants.chords import over
from .variants.direct import cropped
from .variants.sort import gathered


class Applied:
    """The function with its other arguments. Dask would take a tuple of them for a task."""

    def __init__(
        self, function: Callable[..., float], args: Sequence[object], keywords: Mapping[str, object]
    ) -> None:
        self.function, self.args, self.keywords = function, tuple(args), dict(keywords)

    def __dask_tokenize__(self) -> object:
        return normalize_token(vars(self)), held_token(vars(self))


def _run(block: Array, applied: Applied, window: Window, output: DType, omit: bool) -> Array:
    from scipy import ndimage

    function, args, keywords = applied.function, applied.args, applied.keywords
    data = np.ma.filled(block.astype(float), np.nan)
    values = np.full(valid_shape(block.shape, window.extent), np.nan)
    lost = np.zeros(values.shape, bool)
    if values.size and omit:
        lost[...] = over(np.logical_and, np.isnan(data), window)
    elif values.size and np.ma.is_masked(block):
        lost[...] = over(np.logical_or, np.ma.getmaskarray(block), window)
    if values.size and isinstance(function, LowLevelCallable):
        values = cropped(ndimage.generic_filter(data, function, footprint=window.footprint), window)
    elif values.size:
        # SciPy's loop would also call the function for the halo, on windows that the image lacks.
        rows = (row for some in gathered(data, window, ~lost) for row in some.copy())
        kept = (row[~np.isnan(row)] for row in rows) if omit else rows
        values[~lost] = np.fromiter((float(function(r, *args, **keywords)) for r in kept), float)
    result = np.ascontiguousarray(cast(values, output))
    return masked_like(block, result, lost) if np.ma.isMaskedArray(block) else result


class _Generic(Filter):
    is_quick = False

    def __init__(self) -> None:
        super().__init__({"direct": _run})

    def plan(
        self,
        x: da.Array,
        /,
        applied: Applied,
        window: Window,
        halo: Halo,
        output: DType,
        omit: bool,
    ) -> Plan:
        name = stable_name(f"generic_filter-{'x'.join(map(str, window.extent))}", applied.function)
        return Plan(halo, (applied, window, output, omit), output, name)


def generic_filter(
    image: Image,
    function: Callable[..., float],
    size: Wholes | None = None,
    footprint: ArrayLike | None = None,
    mode: Modes = "reflect",
    cval: float = 0.0,
    origin: Wholes = 0,
    extra_arguments: Sequence[object] = (),
    extra_keywords: Mapping[str, object] | None = None,
    *,
    axes: Axes = None,
    output: DTypeLike | None = None,
    nan_policy: NanPolicy = "propagate",
    **tuning: Any,
) -> Filtered:
    """A function of each window's values as float64, as in ``scipy.ndimage.generic_filter``.

    The function is given NaN like any value, unless ``nan_policy`` is ``"omit"``.

    Examples
    --------
    >>> generic_filter([1, 5, 2, 2], np.ptp, 3).compute()
    array([4, 4, 3, 0])
    """
    call = Call("generic_filter", image, axes, tuning, nan_policy, footprint)
    x, omit = call.x, call.omit
    if not (callable(function) or (isinstance(function, LowLevelCallable) and not omit)):
        raise TypeError(f"function must be a Python function of a window's values: {function!r}")
    dtype = arguments.output_dtype(output) or x.dtype.newbyteorder("=")
    check_real(x.dtype, "the array")
    check_real(dtype, "output")
    where = placed(call, size, footprint, origin)
    applied = Applied(function, extra_arguments, extra_keywords or {})
    halo = where.halo(call, mode, cval, x.dtype)
    result = call.map(_Generic(), x, applied, where.window, halo, dtype, omit)
    return call.with_labels(result, Values.SUMS)
