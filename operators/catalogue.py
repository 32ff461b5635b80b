"""Which variants of the built-in operators are installed."""

from __future__ import annotations

from importlib import import_module

from cuttlefish_dask.process.extras import is_installed

_DENSE, _PASSES = "convolution.variants.table", "convolution.separable.variants"
_RANK, _OBJECTS = "rank.variants.table", "objects.variants.table"
#: The modules that hold an operator's tables of variants.
_BY_NAME = {
    **{name: [_DENSE] for name in ("convolve", "correlate", "convolve_bank")},
    "generic_filter": ["rank.generic"],
    "threshold_local": [_PASSES, _RANK],
    "label": [_OBJECTS],
    "rank": [_RANK],
    "regex": ["regex.variants.table"],
    "merge": ["join.variants.table"],
}
#: Any other filter has the table that goes with its module in ``filters``.
_BY_MODULE = {
    "linear": _PASSES,
    "ranks": _RANK,
    "morphology": _RANK,
    "grey": _RANK,
    "objects": _OBJECTS,
}


def _tables(operator: str) -> list[str]:
    if operator in _BY_NAME:
        return _BY_NAME[operator]
    for face in map(import_module, ("cuttlefish_dask.ndfilters", "cuttlefish_dask.ndmorph")):
        if operator in face.__all__:
            return [_BY_MODULE[getattr(face, operator).__module__.rpartition(".")[2]]]
    raise ValueError(f"unknown operator {operator!r}; name a filter, or one of {list(_BY_NAME)}")


def variants(operator: str) -> list[str]:
    """The names of the variants that this process has for a built-in operator.

    Parameters
    ----------
    operator
        The name of any filter, or "rank" for all rank filters, "label", "regex" or "merge".

    Returns
    -------
    list of str
        What ``variant=`` takes. The first is the reference.

    Examples
    --------
    >>> variants("gaussian_filter")[:2]
    ['direct', 'separable']
    """
    tables = [import_module(f".{module}", __package__) for module in _tables(operator)]
    if operator in ("regex", "merge"):
        return list(tables[0].installed_variants())
    found = {name: variant for table in tables for name, variant in table.VARIANTS.items()}
    return [name for name, variant in found.items() if is_installed(variant.needs)]
