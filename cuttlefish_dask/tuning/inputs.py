"""Checks on the numbers that users hand to a tuner."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from datetime import timedelta
from typing import Any

import numpy as np

from cuttlefish_dask.statistics.records import Context
from cuttlefish_dask.tuning.limits import MAX_FEATURES, MAX_MAGNITUDE

#: A context as users give it. A dict counts by its values, in the order of its keys.
Features = float | Iterable[float] | Mapping[str, float]

#: Types that can be checked all at once, which matters in a round of microseconds.
_PLAIN = frozenset({float, int, bool, np.float64, np.int64})


def _number(value: Any, what: str) -> float:
    try:
        if isinstance(value, str | bytes | complex | np.complexfloating):
            raise TypeError
        number = float(value)
    except TypeError:
        raise TypeError(f"{what} must be a real number, not {value!r}") from None
    except OverflowError:
        number = np.inf
    if not abs(number) <= MAX_MAGNITUDE:
        raise ValueError(f"{what} must be finite, not NaN, and within ±{MAX_MAGNITUDE}: {number}")
    return number


def as_reward(reward: Any) -> float:
    if isinstance(reward, timedelta):
        reward = reward.total_seconds()
    elif isinstance(reward, np.timedelta64):
        reward = reward / np.timedelta64(1, "s")
    return _number(reward, "a reward")


def as_size(size: Any) -> float:
    if type(size) in _PLAIN and 1 <= size <= MAX_MAGNITUDE:
        return float(size)
    number = _number(size, "size")
    if number < 0:
        raise ValueError(f"size must not be negative: {number}")
    return number if number * MAX_MAGNITUDE >= 1 else 0.0


def as_context(context: Any) -> Context:
    if type(context) is list or type(context) is tuple:
        pass
    elif isinstance(context, np.ndarray):
        context = context.ravel().tolist()
    elif isinstance(context, dict):
        context = [context[key] for key in sorted(context)]
    elif isinstance(context, str | bytes) or not hasattr(context, "__iter__"):
        context = (context,)
    features = tuple(context)
    if len(features) > MAX_FEATURES:
        raise ValueError(f"a context has at most {MAX_FEATURES} features, not {len(features)}")
    if _PLAIN.issuperset(map(type, features)):
        try:
            if math.hypot(*features) <= MAX_MAGNITUDE:
                return tuple(map(float, features))
        except OverflowError:
            pass
    return tuple(_number(each, "a context feature") for each in features)
