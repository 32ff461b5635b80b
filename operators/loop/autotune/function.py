"""``autotune``: a plain function that tunes itself at each call."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import partial, update_wrapper
from typing import Any, Protocol, TypeVar, cast, overload

from cuttlefish_dask.tuning.grids.grid import Grid, grid, is_axis
from cuttlefish_dask.tuning.inputs import label_of

from ..operator import Operator, Variant, Variants, functions_of, gives
from .tuned import Tuned

T = TypeVar("T")
T_co = TypeVar("T_co", covariant=True)

HINTS = ("size", "context", "eligible", "sample")
OPTIONS = ("name", "verify", "variant", "policy", "dynamic", "seed")


class Autotuned(Protocol[T_co]):
    __name__: str
    #: The tuner's, for ``report``, ``reset`` and ``freeze``.
    name: str
    grid: Grid | None

    def __call__(self, /, *args: Any, **kwargs: Any) -> T_co: ...
    def best(self) -> Any: ...


@overload
def autotune(**keywords: Any) -> Callable[[Callable[..., T]], Autotuned[T]]: ...
@overload
def autotune(variants: Variants | Operator, /, **keywords: Any) -> Autotuned[Any]: ...
def autotune(variants: Variants | Operator | None = None, /, **keywords: Any) -> Any:
    """Make a function that tunes itself at each call, with Dask or without.

    Parameters
    ----------
    variants
        A list or dict of functions that give the same answer, an ``Operator``, or a ``grid`` of
        a function. The first is the reference. Without variants, or with a ``grid`` that has no
        function, the result is a decorator.
    **keywords
        For a decorator, each keyword that holds a list is a setting, as for ``grid``. No option
        takes a list, so a setting may have any name. The options are:

        - ``name``, ``policy``, ``dynamic`` and ``seed``, as for ``Tuner``;
        - ``verify`` and ``variant``, as for ``adaptive_map_blocks``;
        - ``size``, ``context``, ``eligible`` and ``sample``, as for ``Operator``. These functions
          get the call's arguments.

    Returns
    -------
    A function with the reference's name and docstring. Its ``best()`` gives the leading function
    or dict of settings, ``name`` is its tuner's, and ``grid`` is its grid or None.

    Examples
    --------
    >>> @autotune(step=[1, 10, 100])
    ... def total(values, step):
    ...     return sum(sum(values[i : i + step]) for i in range(0, len(values), step))
    >>> {total(range(5000)) for _ in range(20)}
    {12497500}
    >>> total(range(5000), **total.best())
    12497500
    """
    axes = {key: keywords.pop(key) for key in list(keywords) if is_axis(keywords[key])}
    for key in keywords.keys() - {*HINTS, *OPTIONS}:
        raise TypeError(_unknown(key, keywords[key]))
    if variants is None:
        return partial(_decorate, grid(**axes), keywords)
    if callable(variants) and not isinstance(variants, type):
        if not axes:
            raise TypeError(
                "autotune needs something to choose from: @autotune(tile=[64, 128]), or "
                f"autotune([{label_of(variants)}, other])"
            )
        return _decorate(grid(**axes), keywords, variants)
    if axes:
        raise TypeError(
            f"{next(iter(axes))}= holds a list, which no option takes. Settings go with one "
            "function: autotune(grid(function, ...))"
        )
    if isinstance(variants, Grid) and variants.function is None:
        return partial(_decorate, variants, keywords)
    return _tuned(variants, keywords)


def _unknown(key: str, value: object) -> str:
    if key == "probe":
        return "for probes, autotune needs to know how to cut a sample: pass sample="
    close = difflib.get_close_matches(key, [*HINTS, *OPTIONS], 1, 0.75)
    advice = f"did you mean {close[0]}=?" if close else f"a setting takes a list: [{value!r:.40}]"
    return f"autotune has no option {key}=; {advice}"


def _decorate(settings: Grid, keywords: dict[str, Any], function: Variant) -> Autotuned[Any]:
    """A true function, which pickles by its name and can be a method, as the decorated one did."""
    tuned = _tuned(settings.of(function), keywords)

    def call(*args: Any, **kwargs: Any) -> Any:
        return tuned(*args, **kwargs)

    _dress(call, function, settings)
    vars(call).update(best=tuned.best, name=tuned.name, grid=tuned.grid)
    return cast("Autotuned[Any]", call)


def _tuned(variants: Variants | Operator, keywords: dict[str, Any]) -> Tuned:
    hints = {key: keywords[key] for key in HINTS if keywords.get(key) is not None}
    if isinstance(variants, Operator) and hints:
        raise TypeError(f"{min(hints)}= belongs to the operator: Operator(..., {min(hints)}=...)")
    operator = variants if isinstance(variants, Operator) else Operator(variants, **hints)
    if gives(operator, "halo"):
        raise TypeError("a plain function has no halo; give this operator to adaptive_map_blocks")
    functions = functions_of(operator)
    for function in functions:
        lazy = inspect.isgeneratorfunction, inspect.iscoroutinefunction, inspect.isasyncgenfunction
        if any(test(function) for test in lazy):
            raise TypeError(
                f"{label_of(function)} returns before it does its work, so a call cannot time it; "
                "use a Tuner's timed() or observe_iter()"
            )
    tuned = Tuned(operator, {key: keywords[key] for key in OPTIONS if key in keywords})
    _dress(tuned, functions[0], tuned.grid)
    return tuned


def _dress(wrapper: Any, function: Variant, settings: Grid | None) -> None:
    """Dask names tasks after a function, and looks for ``block_id`` in its signature."""
    wrapper.__name__ = wrapper.__qualname__ = label_of(function)
    # A compiled function's own attributes are its compiler's, and may not pickle.
    is_plain = inspect.isfunction(function) and inspect.isfunction(wrapper)
    names = ("__module__", "__name__", "__qualname__", "__doc__")
    update_wrapper(wrapper, function, names, ("__dict__",) * is_plain)
    with suppress(TypeError, ValueError):
        signature = inspect.signature(function)
        own = [
            p
            for p in signature.parameters.values()
            if p.name not in (settings.axes if settings else ())
        ]
        wrapper.__signature__ = signature.replace(parameters=own)
