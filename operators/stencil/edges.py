"""SciPy's modes and origins as a halo."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..arrays.halo.axis import Border
from ..arrays.halo.padding import Halo
from ..arrays.types import DType, Shape
from ..loop.operator import Edge

Mode = Literal[
    "reflect", "grid-mirror", "mirror", "nearest", "wrap", "grid-wrap", "constant", "grid-constant"
]

#: The boundary for each of SciPy's modes. None stands for the constant.
MODES: dict[Mode, Edge | None] = {
    "reflect": "reflect",
    "grid-mirror": "reflect",
    "mirror": "mirror",
    "nearest": "nearest",
    "wrap": "periodic",
    "grid-wrap": "periodic",
    "constant": None,
    "grid-constant": None,
}


def halo(
    extent: Shape,
    origins: Sequence[int],
    flip: bool,
    modes: Sequence[Mode],
    cval: complex,
    dtype: DType,
) -> Halo:
    """What a kernel reads beyond a block of data of this dtype."""
    constant = any(MODES[mode] is None for mode in modes)
    if constant and np.iscomplexobj(cval) and dtype.kind != "c":
        raise ValueError("cval is complex, but the data is real")
    borders = []
    for length, origin, mode in zip(extent, origins, modes, strict=True):
        sides = length // 2 + origin, (length - 1) // 2 - origin
        if min(sides) < 0:
            raise ValueError(
                f"origin {origin} is outside a kernel of length {length}; "
                f"it must be from {-(length // 2)} to {(length - 1) // 2}"
            )
        before, after = reversed(sides) if flip else sides
        borders.append(Border(before, after, MODES[mode] or np.asarray(cval).item()))
    return Halo(tuple(borders), holding(dtype, np.asarray(cval).item()) if constant else None)


def holding(dtype: DType, cval: complex) -> DType:
    """The narrowest dtype for the data and ``cval``, which SciPy does not cast to the data's."""
    for wider in dtype, np.int16, np.int32, np.float32:
        candidate = np.promote_types(dtype, wider)
        with np.errstate(all="ignore"):
            held = np.asarray(cval).astype(candidate).item()
        if held == cval or (held != held and cval != cval):
            return candidate
    return np.promote_types(dtype, np.float64)
