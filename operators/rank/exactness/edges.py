"""The constant past the edge, as SciPy's rank filters see it."""

from __future__ import annotations

import math

import numpy as np

from ...arrays.types import DType
from ...stencil.results import cast
from ..selection import Selection


def constant(cval: complex, selection: Selection, data: DType, output: DType) -> float:
    """A value that gives SciPy's answer, and that the data's dtype holds wherever that can be."""
    if np.iscomplexobj(cval):
        raise TypeError(f"cval must be a real number, not {cval!r}")
    value: float = np.asarray(cval).item()
    data = data.newbyteorder("=")
    low, high = -math.inf, math.inf
    if data.kind != "f":
        low, high = (
            (0, 1) if data.kind == "b" else (np.iinfo(data.name).min, np.iinfo(data.name).max)
        )
    if data.kind != "f" and data.itemsize == 8 and output.kind != "f":
        # No wider dtype would keep the data's low bits.
        if math.isnan(value):
            raise ValueError(f"cval is NaN, which {data} cannot hold; give a float output")
        return int(min(max(value, low), high))
    # SciPy casts the constant first, except where it takes a box axis by axis. There it makes no
    # difference within the range, since casting keeps the order.
    by_axes = selection.extreme and selection.window.mask is None
    if not math.isnan(value) and (not by_axes or (output == data and low <= value <= high)):
        held: float = cast(np.array([value], float), data).item()
        return held
    return value
