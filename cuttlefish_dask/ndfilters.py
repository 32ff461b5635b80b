"""``dask_image.ndfilters`` with SciPy's answer on the whole array, from the fastest variant.

The functions take dask-image's arguments, in its order, and some keywords more.
"""

from cuttlefish_dask.operators.filters.linear import (
    convolve,
    correlate,
    gaussian,
    gaussian_filter,
    gaussian_gradient_magnitude,
    gaussian_laplace,
    laplace,
    prewitt,
    sobel,
    uniform_filter,
)
from cuttlefish_dask.operators.filters.ranks import (
    generic_filter,
    maximum_filter,
    median_filter,
    minimum_filter,
    percentile_filter,
    rank_filter,
)
from cuttlefish_dask.operators.filters.thresholds import threshold_local

__all__ = [
    "convolve",
    "correlate",
    "gaussian",
    "gaussian_filter",
    "gaussian_gradient_magnitude",
    "gaussian_laplace",
    "generic_filter",
    "laplace",
    "maximum_filter",
    "median_filter",
    "minimum_filter",
    "percentile_filter",
    "prewitt",
    "rank_filter",
    "sobel",
    "threshold_local",
    "uniform_filter",
]


def __dir__() -> list[str]:
    return __all__
