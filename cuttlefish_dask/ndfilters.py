"""``dask_image.ndfilters`` with SciPy's answer on the whole array, from the fastest variant.

Besides dask-image's arguments, in its order, the functions take these keywords.

output
    The dtype of the result. By default that of the image.
axes
    The axes to filter, by number or, for a ``DataArray``, by name. By default all.
nan_policy
    ``"omit"`` leaves out NaN and masked values. A linear filter rescales by the weight that
    remains, and a rank filter ranks what is left.
variant, name, context, verify, policy, dynamic, seed
    As for ``adaptive_map_blocks``.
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
