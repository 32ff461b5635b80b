"""What a call's arguments tell, where no graph says which is the data and how large it is."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sized
from typing import Any, NamedTuple

import numpy as np
from dask.base import is_dask_collection

from ..checks.forms import Declared, Kind, form_of
from ..hints import Arguments
from ..naming import size_class

#: Data is tuned apart by its size, to the nearest power of 2 ** this.
SIZE_BITS = 4
#: Dask passes these to a function that asks for them. They differ from block to block.
_PLACES = frozenset({"block_id", "block_info", "partition_info"})
#: No result is of this kind, so the reference has to show its own.
_UNKNOWN = Kind("")


class Data(NamedTuple):
    """The first argument that is an array or a frame; failing that, the first with a length."""

    value: Any
    shape: tuple[int, ...]
    size: int

    @property
    def is_real(self) -> bool:
        """False if it is lazy, or no larger than what Dask makes up to infer a result's type."""
        if not self.shape:
            return True
        if type(self.value) is not np.ndarray:
            kind = type(self.value)
            if is_lazy(self.value):
                return False
            if hasattr(kind, "iloc") or hasattr(kind, "get_indexer"):
                return self.shape[0] > 2
        return self.size > 1

    def measure(self, /, *args: object, **kwargs: object) -> int:
        return self.size


NO_DATA = Data(None, (), 1)
#: The data's size in bits, the sizes of other arguments, and the switches among those.
Likeness = tuple[int, str, tuple[object, ...]]


def is_lazy(value: object) -> bool:
    return hasattr(type(value), "__dask_graph__") and is_dask_collection(value)


def shape_of(value: Any) -> tuple[int, ...]:
    """Empty for all but arrays and frames."""
    if isinstance(shape := getattr(value, "shape", None), tuple):
        return shape
    return tuple(value.sizes.values()) if hasattr(type(value), "data_vars") else ()


def data_of(args: Arguments, kwargs: Mapping[str, Any]) -> Data:
    values = (*args, *kwargs.values()) if kwargs else args
    for value in values:
        if shape := shape_of(value):
            size = shape[0] if hasattr(type(value), "iloc") else math.prod(shape)
            return Data(value, shape, size if isinstance(size, int) else 0)
    for value in args:
        if isinstance(value, Sized) and not hasattr(value, "shape"):
            return Data(value, (), max(len(value), 1))
    return NO_DATA


def declared(args: Arguments, kwargs: Mapping[str, Any]) -> Declared:
    """Most functions keep their data's lengths. The rest is for the reference to show."""
    form = form_of(data_of(args, kwargs).value)
    lengths = form.shape[:1] if form.labels is not None else form.shape
    return Declared(_UNKNOWN, tuple((n,) for n in lengths), False, (form.kind,), form.labels)


def others(data: Data, args: Arguments, kwargs: Mapping[str, Any]) -> dict[int | str, object]:
    """The arguments that may change the winner: keywords, and arrays unlike the data.

    A number that is passed by position is more often an offset or a seed, and does not count.
    """
    given: list[tuple[int | str, Any]] = [*enumerate(args), *kwargs.items()]
    return {
        at: value
        for at, value in given
        if value is not data.value
        and (shape != data.shape if (shape := shape_of(value)) else isinstance(at, str))
        and at not in _PLACES
    }


def likeness(data: Data, args: Arguments, kwargs: Mapping[str, Any], by_size: bool) -> Likeness:
    """Equal for calls that share what is learned. ``describe`` puts it in words."""
    # The bounds between classes fall between the powers of two, which blocks tend to be near.
    bits = (data.size * 3 // 2).bit_length() // SIZE_BITS * SIZE_BITS if by_size else 0
    if len(args) < 2 and not kwargs:
        return bits, "", ()
    rest = others(data, args, kwargs)
    options = tuple(item for item in rest.items() if isinstance(item[1], bool | None))
    return bits, size_class(rest) if rest else "", options


def describe(like: Likeness) -> str:
    bits, sizes, _ = like
    return ", ".join(filter(None, [f"data={2**bits}" * bool(bits), sizes]))
