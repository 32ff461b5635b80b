"""Attributes that say what an image's values mean, and which of them hold for a result."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from ...arrays.types import Array, DType

#: The names under which a value that stands for no data is declared, as in the CF conventions.
FILLS = ("_FillValue", "missing_value", "nodata")


class Values(IntEnum):
    """How much a result's values have in common with the image's."""

    FLAGS = 0
    #: In the image's units, but with another zero, as sums and differences are.
    SUMS = 1
    MEANS = 2
    #: Each is one of the image's.
    PICKED = 3
    #: No filter gives these.
    SAME = 4


#: What an attribute needs to stay true. Any other is taken to say nothing of the values.
_NEEDS = {
    **dict.fromkeys(("units", "scale_factor"), Values.SUMS),
    **dict.fromkeys((*FILLS, "add_offset", "standard_name", "_Unsigned"), Values.MEANS),
    **dict.fromkeys(("valid_min", "valid_max", "valid_range"), Values.MEANS),
    **dict.fromkeys(("flag_values", "flag_masks", "flag_meanings"), Values.PICKED),
    "actual_range": Values.SAME,
}


def held(value: object, dtype: DType) -> Array:
    """Those of an attribute's numbers that this dtype holds, in that dtype."""
    given = np.ravel(np.asarray(value))
    if given.dtype.kind not in "biuf" or dtype.kind not in "iufc":
        return np.empty(0, dtype)
    with np.errstate(all="ignore"):
        cast = given.astype(dtype)
    found: Array = cast[
        np.isinf(cast) == np.isinf(given) if dtype.kind in "fc" else cast.astype(object) == given
    ]
    return found


def fill_values(attrs: Mapping[Hashable, Any], dtype: DType) -> Array:
    return np.concatenate([held(attrs.get(name, ()), dtype) for name in FILLS])


def still_true(
    attrs: Mapping[Hashable, Any], values: Values, dtype: DType, filled: bool
) -> dict[Hashable, Any]:
    """``filled`` says that the result has the declared fill value where it has no data."""
    kept = {}
    for name, value in attrs.items():
        holds = values >= _NEEDS.get(str(name), Values.FLAGS)
        if name in FILLS:
            numbers = held(value, dtype)
            holds = bool(numbers.size) and (holds or filled or bool(np.isnan(numbers).all()))
            value = numbers if np.ndim(value) or not holds else numbers[0]
        if holds and (name != "_Unsigned" or dtype.kind == "i"):
            kept[name] = value
    return kept
