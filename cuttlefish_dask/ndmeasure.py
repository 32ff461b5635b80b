"""``dask_image.ndmeasure`` with SciPy's answer on the whole array, and a table of objects.

The arguments and the shapes of results are dask-image's. An object that holds NaN measures NaN,
and a masked pixel belongs to no object. ``sum`` is another name for ``sum_labels``.
"""

from cuttlefish_dask.operators.filters.extremes import (
    extrema,
    maximum,
    maximum_position,
    median,
    minimum,
    minimum_position,
)
from cuttlefish_dask.operators.filters.measures import (
    area,
    center_of_mass,
    histogram,
    mean,
    standard_deviation,
    sum_labels,
    variance,
)
from cuttlefish_dask.operators.filters.objects import label
from cuttlefish_dask.operators.filters.regions import (
    find_objects,
    labeled_comprehension,
    regionprops_table,
)

sum = sum_labels

__all__ = [
    "area",
    "center_of_mass",
    "extrema",
    "find_objects",
    "histogram",
    "label",
    "labeled_comprehension",
    "maximum",
    "maximum_position",
    "mean",
    "median",
    "minimum",
    "minimum_position",
    "regionprops_table",
    "standard_deviation",
    "sum",
    "sum_labels",
    "variance",
]


def __dir__() -> list[str]:
    return __all__
