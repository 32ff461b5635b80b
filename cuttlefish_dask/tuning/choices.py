"""Names for a tuner's choices. State is keyed by them, so they must not vary between runs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, TypeVar

from cuttlefish_dask.tuning.limits import MAX_NAME, MAX_VARIANTS

T = TypeVar("T")


def named(choices: Iterable[T] | Mapping[Any, T]) -> dict[str, T]:
    """Key the choices by unique names: the dict key, else ``__name__``, else the value as text.

    >>> named([min, max, 64, 64])
    {'min': <built-in function min>, 'max': <built-in function max>, '64': 64, '64#2': 64}
    """
    if isinstance(choices, str | bytes) or not isinstance(choices, Iterable):
        raise TypeError(f"choices must be a list or a dict, not {type(choices).__name__}")
    if isinstance(choices, Mapping):
        pairs: Iterable[tuple[str, T]] = ((str(key), value) for key, value in choices.items())
    else:
        pairs = ((_label(value), value) for value in choices)
    result: dict[str, T] = {}
    for label, value in pairs:
        if len(result) == MAX_VARIANTS:
            raise ValueError(f"a tuner takes at most {MAX_VARIANTS} variants")
        # A lone surrogate could be neither sent nor saved.
        label = label.encode(errors="backslashreplace").decode()
        name, copy = label[:MAX_NAME], 1
        while name in result:
            copy += 1
            name = f"{label[: MAX_NAME - 4]}#{copy}"
        result[name] = value
    if not result:
        raise ValueError("no choices: a tuner needs at least one variant")
    return result


def _label(value: object) -> str:
    if isinstance(value, partial):
        return _label(value.func)
    name = getattr(value, "__name__", None)
    if isinstance(name, str):
        return name
    text = str(value)
    return type(value).__name__ if " at 0x" in text else text
