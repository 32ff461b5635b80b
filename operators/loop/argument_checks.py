"""Likely mistakes in a call of a wrapper, told in the user's words when the graph is built."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Callable, Collection, Mapping

from cuttlefish_dask.tuning.grids.grid import Grid
from cuttlefish_dask.tuning.inputs import signature_of

from .operator import Operator, Variant, Variants


def as_operator(wrapper: Callable[..., object], variants: Variants | Operator) -> Operator:
    if isinstance(variants, Operator):
        return variants
    call = f"{wrapper.__name__}([reference, other], data)"
    if hasattr(type(variants), "shape") or hasattr(type(variants), "__dask_graph__"):
        raise TypeError(f"the functions come first and the data second: {call}")
    return Operator(variants)


def for_variants(
    operator: Operator,
    ours: Mapping[str, object],
    kwargs: Mapping[str, object],
    variant_kwargs: Mapping[str, object] | None,
) -> dict[str, object]:
    """Both kinds of keywords together. Warns if one of ``ours`` may be meant for the variants."""
    settings = operator.variants.axes if isinstance(operator.variants, Grid) else {}
    if fixed := settings.keys() & {*kwargs, *(variant_kwargs or ())}:
        raise TypeError(
            f"{min(fixed)}= is a setting of the grid; to fix it, give it one value there"
        )
    if variant_kwargs is not None:
        if twice := kwargs.keys() & variant_kwargs.keys():
            raise TypeError(f"{min(twice)}= is given both in variant_kwargs and beside it")
        return {**kwargs, **variant_kwargs}
    label, reference = next(iter(operator.variants.items()))
    takes = signature.parameters if (signature := signature_of(reference)) else {}
    for key, value in ours.items():
        if value is not None and key in takes and key not in settings:
            warnings.warn(
                f"{key}= goes to cuttlefish, not to {label!r}, which also takes it. Pass "
                f"variant_kwargs={{{key!r}: ...}} to give it to your functions, or "
                "variant_kwargs={} if it is meant for cuttlefish.",
                UserWarning,
                stacklevel=3,
            )
    return dict(kwargs)


def check_arguments(
    wrapper: Callable[..., object],
    function: Variant,
    label: str,
    positional: int,
    keywords: Collection[str],
    options: Collection[str] = (),
) -> None:
    """Raise unless ``function`` can be called with so many arguments and these keywords.

    ``options`` are keywords that the wrapper takes besides those in its signature.
    """
    signature = signature_of(function)
    if signature is None:
        return
    try:
        signature.bind(*range(positional), **dict.fromkeys(keywords))
    except TypeError as error:
        parameters = signature.parameters
        open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        if not open_ended and (unknown := [key for key in keywords if key not in parameters]):
            known = [*parameters, *inspect.signature(wrapper).parameters, *options]
            close = difflib.get_close_matches(unknown[0], known, 1)
            advice = f"; did you mean {close[0]}=?" if close else ""
            text = f"neither {wrapper.__name__} nor {label} takes {unknown[0]}={advice}"
        else:
            text = f"{label} cannot take these arguments: {error}. Its own follow the data"
        raise TypeError(text) from None
