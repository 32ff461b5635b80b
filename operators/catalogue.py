"""Which variants of the built-in operators are installed."""

from __future__ import annotations

from importlib import import_module

from cuttlefish_dask.process.extras import is_installed

#: For the module of each table, the operators that use it.
_USERS = {
    "convolution.variants.table": "convolve correlate convolve_bank",
    "convolution.separable.variants": "gaussian gaussian_filter gaussian_gradient_magnitude "
    "gaussian_laplace laplace prewitt sobel uniform_filter threshold_local",
    "rank.variants.table": "rank maximum_filter median_filter minimum_filter percentile_filter "
    "rank_filter threshold_local binary_closing binary_dilation binary_erosion binary_opening "
    "black_tophat grey_closing grey_dilation grey_erosion grey_opening morphological_gradient "
    "white_tophat",
    "rank.generic": "generic_filter",
    "objects.variants.table": "label binary_fill_holes binary_propagation remove_small_objects",
    "regex.variants.table": "regex",
    "join.variants.table": "merge",
}


def variants(operator: str) -> list[str]:
    """The names of the variants that this process has for a built-in operator.

    Parameters
    ----------
    operator
        The name of any filter, or "rank" for all rank filters, "label", "regex" or "merge".

    Examples
    --------
    >>> variants("gaussian_filter")[:2]
    ['direct', 'separable']
    """
    modules = [module for module, users in _USERS.items() if operator in users.split()]
    if not modules:
        known = sorted({name for users in _USERS.values() for name in users.split()})
        raise ValueError(f"unknown operator {operator!r}; choose from {known}")
    tables = [import_module(f".{module}", __package__) for module in modules]
    if operator in ("regex", "merge"):
        return list(tables[0].installed_variants())
    found = {name: variant for table in tables for name, variant in table.VARIANTS.items()}
    return [name for name, variant in found.items() if is_installed(variant.needs)]
