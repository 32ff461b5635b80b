"""Checks on what users hand to a tuner: its choices, and the numbers of a round."""

from __future__ import annotations

import inspect
import math
import reprlib
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from functools import partial
from typing import Any, TypeVar

import numpy as np

from cuttlefish_dask.statistics.records import Context
from cuttlefish_dask.tuning.limits import MAX_FEATURES, MAX_MAGNITUDE, MAX_NAME, MAX_VARIANTS

T = TypeVar("T")

#: A context as users give it. A dict counts by its values, in the order of its keys.
Features = float | Iterable[float] | Mapping[str, float]

#: In the key of a state, this joins the policy to the sizes of the arguments that it is for.
SIZED = " for sizes near "
#: A note whose subject is this and a variant's name holds that variant's label.
LABEL = "label of "

#: Types that can be checked all at once, which matters in a round of microseconds.
_PLAIN = frozenset({float, int, bool, np.float64, np.int64})


def named(choices: Iterable[T] | Mapping[Any, T]) -> dict[str, T]:
    """Key the choices by unique names: the dict key, else ``__name__``, else the value as text.

    State is keyed by these names, so they must not vary between runs.

    >>> named([min, max, 64, 64])
    {'min': <built-in function min>, 'max': <built-in function max>, '64': 64, '64#2': 64}
    """
    if isinstance(choices, str | bytes) or not isinstance(choices, Iterable):
        raise TypeError(f"choices must be a list or a dict, not {type(choices).__name__}")
    if isinstance(choices, Mapping):
        pairs: Iterable[tuple[str, T]] = ((str(key), value) for key, value in choices.items())
    else:
        pairs = ((label_of(value), value) for value in choices)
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


def labels(variants: Mapping[str, object]) -> dict[str, str]:
    """For the report, the names of partials with their arguments, unless the user named them.

    >>> labels(named([partial(round, ndigits=1), partial(round, ndigits=2), abs]))
    {'round': 'round (ndigits=1)', 'round#2': 'round#2 (ndigits=2)'}
    """
    found = {}
    # They travel as notes, of which a tuner has a limited number.
    for name, value in list(variants.items())[: MAX_VARIANTS // 2]:
        if isinstance(value, partial) and name.partition("#")[0] == label_of(value):
            given = [*map(_brief, value.args)]
            given += [f"{key}={_brief(item)}" for key, item in value.keywords.items()]
            if given and len(LABEL + name) <= MAX_NAME:
                found[name] = f"{name} ({', '.join(given)})"
    return found


def _brief(value: object) -> str:
    if isinstance(shape := getattr(value, "shape", None), tuple) and shape:
        return f"{type(value).__name__}{list(shape)}"
    if isinstance(value, np.generic):
        value = value.item()
    plain = isinstance(value, str | int | float | complex | tuple | list | dict | None)
    return reprlib.repr(value) if plain else label_of(value)[:30]


def label_of(value: object) -> str:
    if isinstance(value, partial):
        return label_of(value.func)
    name = getattr(value, "__name__", None)
    if isinstance(name, str):
        return name
    text = str(value)
    return type(value).__name__ if " at 0x" in text else text


def signature_of(function: Callable[..., object]) -> inspect.Signature | None:
    try:
        # A decorator may take other arguments than the function that it wraps.
        return inspect.signature(function, follow_wrapped=False)
    except (TypeError, ValueError):
        return None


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


def as_reward(reward: object) -> float:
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
