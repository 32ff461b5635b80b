"""Copies of a round's data, for a variant that may write into it."""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterator
from typing import Any, TypeVar, cast

import numpy as np

T = TypeVar("T")


def _is_data(value: object) -> bool:
    return hasattr(value, "shape") and hasattr(value, "copy") and not isinstance(value, type)


def copied(value: Any) -> Any:
    """Arrays and frames are copied, also inside plain containers. The rest is shared."""
    if isinstance(value, np.ndarray):
        # The same layout, or Numba would compile once for the copy and again for the block.
        return value.copy(order="K")
    if _is_data(value):
        return value.copy()
    if not any(True for _ in _data(value)):
        return value
    if isinstance(value, dict):
        return {key: copied(item) for key, item in value.items()}
    return type(value)(map(copied, value))


def with_copies(args: tuple[T, ...], positions: Collection[int]) -> tuple[T, ...]:
    return tuple(cast(T, copied(arg)) if i in positions else arg for i, arg in enumerate(args))


def _data(value: object, depth: int = 3) -> Iterator[object]:
    if _is_data(value):
        yield value
    elif depth and type(value) in (list, tuple, dict):
        for item in value.values() if isinstance(value, dict) else cast(list[object], value):
            yield from _data(item, depth - 1)


def changed(original: object, copy: object) -> bool:
    """Whether either has been written to since the one was ``copied`` from the other."""
    before, after = list(_data(original)), list(_data(copy))
    return len(before) != len(after) or not all(map(_identical, before, after))


def _identical(a: Any, b: Any) -> bool:
    if a is b:
        return True
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(a, pandas.DataFrame | pandas.Series | pandas.Index):
        return bool(a.equals(b))
    if not isinstance(a, np.ndarray):
        # Sparse arrays keep their values in ``data``.
        a, b = getattr(a, "data", None), getattr(b, "data", None)
        return not isinstance(a, np.ndarray) or _identical(a, b)
    if isinstance(a, np.ma.MaskedArray):
        return _identical(a.data, b.data) and _identical(*map(np.ma.getmaskarray, (a, b)))
    if a.dtype.names:
        # The padding between fields is not copied.
        return all(_identical(a[name], b[name]) for name in a.dtype.names)
    if a.dtype.kind in "fcT" and (a.itemsize > 8 or a.dtype.kind == "T"):
        return a.shape == b.shape and bool(((a == b) | (a != a) & (b != b)).all())
    # For objects, these are the addresses.
    return (a.shape, a.dtype) == (b.shape, b.dtype) and a.tobytes() == b.tobytes()
