"""A grid: every combination of some settings' values."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from decimal import Decimal
from functools import partial
from itertools import islice, product
from numbers import Real
from typing import Any

import numpy as np
from dask.tokenize import normalize_token

from cuttlefish_dask.tuning.grids.space import Axis, Space
from cuttlefish_dask.tuning.inputs import label_of, signature_of
from cuttlefish_dask.tuning.limits import MAX_NAME, MAX_SETTINGS

#: The characters that a value may have in a name, at the least and at the most.
_SHORTEST, _LONGEST = 8, 48


def grid(function: Callable[..., Any] | None = None, /, **axes: Iterable[Any]) -> Grid:
    """Every combination of some settings' values, of which a tuner tries only a few.

    Parameters
    ----------
    function
        It takes the settings as keywords. With it the grid holds variants, for ``autotune``, an
        ``Operator`` or either wrapper. Without it the grid holds dicts, for a ``Tuner``.
    **axes
        The values of each setting. Numbers that are close are taken to cost alike. The first
        valid combination is the reference, and there may be 10,000 in all.

    Returns
    -------
    Grid
        A mapping from the settings' names. Its ``where`` leaves out those that are invalid.

    Examples
    --------
    >>> tiles = grid(tile=[64, 128], method=["a", "b"]).where(lambda tile: tile > 64)
    >>> list(tiles)
    ['tile=128, method=a', 'tile=128, method=b']
    >>> tiles["tile=128, method=b"]
    {'tile': 128, 'method': 'b'}
    """
    if not axes:
        raise ValueError("the grid is empty: give each setting's values, as in tile=[64, 128]")
    values = {key: _values(key, given) for key, given in axes.items()}
    if (count := math.prod(map(len, values.values()))) > MAX_SETTINGS:
        raise ValueError(
            f"a grid has at most {MAX_SETTINGS:,} settings, counted before where(); "
            f"this one has {count:,}"
        )
    room = min((MAX_NAME - sum(len(key) + 3 for key in axes)) // len(axes), _LONGEST)
    space = Space(tuple(_axis(*pair, room) for pair in values.items()), b"\1" * count)
    if sum(len(a.key) + 3 + max(map(len, a.labels)) for a in space.axes) - 2 > MAX_NAME:
        raise ValueError(f"a setting's name would have over {MAX_NAME} characters: {list(axes)}")
    settings = Grid(values, space)
    return settings if function is None else settings.of(function)


def listed(choices: Mapping[str, object]) -> str:
    """The choices' names for a message, which a grid's would flood."""
    is_grid = isinstance(choices, Grid)
    return f"{choices!r}, such as {next(iter(choices))!r}" if is_grid else str(list(choices))


def is_axis(values: object) -> bool:
    return isinstance(values, Iterable) and not isinstance(values, str | bytes)


def _values(key: str, given: Any) -> tuple[Any, ...]:
    if not is_axis(given) or isinstance(given, Mapping) or getattr(given, "ndim", 1) == 0:
        raise TypeError(f"{key}= takes a list of values, even of one: {key}=[{given!r:.40}]")
    if isinstance(given, set | frozenset) and len(given) > 1:
        raise TypeError(f"{key}= is a set, but the first value is the reference's; use a list")
    values = tuple(islice(given, MAX_SETTINGS + 1))
    if not values:
        raise ValueError(f"the grid is empty: {key}= has no values")
    if len(values) > MAX_SETTINGS:
        raise ValueError(f"a grid has at most {MAX_SETTINGS:,} settings; {key}= alone has more")
    # Python's own numbers can be pasted into code as they print.
    is_plain = isinstance(given, np.ndarray) and given.ndim == 1 and given.dtype.kind in "biufU"
    return tuple(given.tolist()) if is_plain else values


def _axis(key: str, values: tuple[Any, ...], room: int) -> Axis:
    labels: dict[str, None] = {}
    for place, value in enumerate(values, 1):
        # Without "=" in its values, no two settings can have one name.
        text = label_of(value).replace("=", ":").encode(errors="backslashreplace").decode()
        label = text[: max(room, _SHORTEST)]
        while label in labels:
            label = f"{text[: max(room, _SHORTEST) - 6]}#{place}"
            place += len(values)
        labels[label] = None
    numbers = sorted((value, at) for at, value in enumerate(values) if _is_number(value))
    ranks = {at: rank for rank, (_, at) in enumerate(numbers)}
    return Axis(key, tuple(labels), tuple(ranks.get(at, -1) for at in range(len(values))))


def _is_number(value: object) -> bool:
    return isinstance(value, Real | Decimal) and not isinstance(value, bool) and value == value


class Grid(Mapping[str, Any]):
    """What :func:`grid` returns: a dict of settings, or a variant, for each name. Immutable."""

    def __init__(self, axes: dict[str, tuple[Any, ...]], space: Space) -> None:
        self.axes, self.space = axes, space
        self.function: Callable[..., Any] | None = None
        self._made: dict[str, dict[str, Any]] = {}

    def where(self, condition: Callable[..., object]) -> Grid:
        """The grid without its invalid settings.

        Parameters
        ----------
        condition
            Gets those settings that it names, or all with ``**``, and tells if they are valid.
            It is called here and now, so it need not pickle.
        """
        keys, valid = self._asked_by(condition), bytearray(self.space.valid)
        for at, values in enumerate(product(*self.axes.values())):
            if valid[at]:
                settings = dict(zip(self.axes, values, strict=True))
                valid[at] = bool(condition(**{key: settings[key] for key in keys}))
        if not any(valid):
            raise ValueError(f"the grid is empty: where() left none of its {len(self):,} settings")
        narrowed = Grid(self.axes, Space(self.space.axes, bytes(valid)))
        narrowed.function = self.function
        return narrowed

    def _asked_by(self, condition: Callable[..., object]) -> list[str]:
        if not callable(condition):
            raise TypeError(f"where() takes a function of the settings, not {condition!r}")
        parameters = inspect.signature(condition).parameters.values()
        for each in parameters:
            named = each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
            if named and each.default is each.empty and each.name not in self.axes:
                raise TypeError(
                    f"where() passes settings by name, and {each.name!r} is none of "
                    f"{list(self.axes)}"
                )
        if any(each.kind is each.VAR_KEYWORD for each in parameters):
            return list(self.axes)
        return [each.name for each in parameters if each.name in self.axes]

    def of(self, function: Callable[..., Any]) -> Grid:
        """The same settings, as variants of a function."""
        if not callable(function):
            raise TypeError(
                f"a grid takes a function, and its settings as keywords; got {function!r:.60}"
            )
        if signature := signature_of(function):
            try:
                signature.bind_partial(**self.axes)
            except TypeError as error:
                text = f"{label_of(function)} cannot take the grid's settings: {error}"
                raise TypeError(text) from None
        variants = copy(self)
        variants.function = function
        return variants

    def settings(self, name: str) -> dict[str, Any]:
        """A new dict of the values that a name stands for."""
        if name not in self._made:
            point = self.space.points[self.space.numbers[name]].tolist()
            pairs = zip(self.axes.items(), point, strict=True)
            self._made[name] = {key: values[at] for (key, values), at in pairs}
        return self._made[name].copy()

    def __getitem__(self, name: str) -> Any:
        settings = self.settings(name)
        return settings if self.function is None else partial(self.function, **settings)

    def __contains__(self, name: object) -> bool:
        return name in self.space.numbers

    def __iter__(self) -> Iterator[str]:
        return iter(self.space.names)

    def __len__(self) -> int:
        return len(self.space.names)

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "_made": {}}

    def __dask_tokenize__(self) -> object:
        return normalize_token((self.function, self.axes, self.space))

    def __repr__(self) -> str:
        of = "" if self.function is None else f" of {label_of(self.function)}"
        sides = " x ".join(f"{len(values)} {key}" for key, values in self.axes.items())
        return f"<grid{of}: {len(self):,} settings from {sides}>"
