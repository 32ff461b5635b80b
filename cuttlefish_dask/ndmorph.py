"""``dask_image.ndmorph`` with SciPy's answer on the whole array, from the fastest variant.

The arguments of binary morphology are dask-image's, in its order. ``brute_force`` changes nothing,
and ``iterations`` must be at least 1. Those of grey morphology are SciPy's, but ``structure`` must
be flat and ``output`` is a dtype. ``binary_fill_holes`` and ``binary_propagation`` follow SciPy,
and ``remove_small_objects`` scikit-image. The functions also take these keywords.

axes
    The axes to filter, by number or, for a ``DataArray``, by name. By default all.
variant, name, context, verify, policy, dynamic, seed
    As for ``adaptive_map_blocks``.
"""

from cuttlefish_dask.operators.filters.grey import (
    black_tophat,
    grey_closing,
    grey_dilation,
    grey_erosion,
    grey_opening,
    morphological_gradient,
    white_tophat,
)
from cuttlefish_dask.operators.filters.morphology import (
    binary_closing,
    binary_dilation,
    binary_erosion,
    binary_opening,
)
from cuttlefish_dask.operators.filters.objects import (
    binary_fill_holes,
    binary_propagation,
    remove_small_objects,
)

__all__ = [
    "binary_closing",
    "binary_dilation",
    "binary_erosion",
    "binary_fill_holes",
    "binary_opening",
    "binary_propagation",
    "black_tophat",
    "grey_closing",
    "grey_dilation",
    "grey_erosion",
    "grey_opening",
    "morphological_gradient",
    "remove_small_objects",
    "white_tophat",
]


def __dir__() -> list[str]:
    return __all__
