"""Tables of objects, and a user's own function of each."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from operator import itemgetter
from typing import TYPE_CHECKING, Any, NamedTuple

import dask
import dask.array as da
import numpy as np
from numpy.typing import DTypeLike

from ..arrays.inputs import as_image, is_labelled, matched
from ..arrays.types import Array
from ..objects.exactness import statistics
from ..objects.exactness.gathering import Comprehension
from ..objects.exactness.statistics import Statistic, Table
from ..objects.graph import applied, as_delayed
from ..objects.measuring import Objects
from ..objects.pixels import Pixels, Wanted
from .calls import measurement
from .calls.call import Image
from .calls.connections import in_whole_blocks
from .calls.measurement import Column, Index, Measurement, paired, unless_needed

if TYPE_CHECKING:
    import dask.dataframe as dd
    import pandas as pd


class _Property(NamedTuple):
    column: Column
    needs: tuple[Statistic, ...] = ()
    reads_image: bool = False
    dtype: type = float


def _boxes(table: Table) -> Array:
    return np.hstack([table["start"], table["stop"]])


def _centroids(table: Table) -> Array:
    found: Array = table["coordinates"] / table["area"][:, None]
    return found


_PROPERTIES = {
    "label": _Property(itemgetter("label"), dtype=int),
    "area": _Property(itemgetter("area")),
    "bbox": _Property(_boxes, (statistics.Bounds(),), dtype=int),
    "centroid": _Property(_centroids, (statistics.Coordinates(),)),
    "centroid_weighted": _Property(
        measurement.centres_of_mass, (statistics.Sum(), statistics.Moments()), True
    ),
    "intensity_mean": _Property(measurement.means, (statistics.Sum(),), True),
    "intensity_min": _Property(itemgetter("minimum"), (statistics.Extreme("minimum"),), True),
    "intensity_max": _Property(itemgetter("maximum"), (statistics.Extreme("maximum"),), True),
    "intensity_std": _Property(measurement.deviations, (statistics.Squares(),), True),
}


def regionprops_table(
    labels: Image, image: Image | None = None, properties: Sequence[str] = ("label", "bbox")
) -> dd.DataFrame:
    """A row for each object, as from ``skimage.measure.regionprops_table``, in one pass.

    Parameters
    ----------
    labels
        Integers. Each positive one is an object.
    image
        The intensities: in the shape of ``labels``, or with one more axis at the end, of channels.
    properties
        Any of "label", "area", "bbox" and "centroid", and with an image "centroid_weighted",
        "intensity_mean", "intensity_min", "intensity_max" and "intensity_std".

    Returns
    -------
    dask.dataframe.DataFrame
        One partition, in the order of the labels, with scikit-image's columns.

    Examples
    --------
    >>> regionprops_table([[1, 1, 0, 7]], properties=["label", "area", "centroid"]).compute()
       label  area  centroid-0  centroid-1
    0      1   2.0         0.0         0.5
    1      7   1.0         0.0         3.0
    """
    names = list(dict.fromkeys([properties] if isinstance(properties, str) else properties))
    if (unknown := [name for name in names if name not in _PROPERTIES]) or not names:
        fault = f"unknown property {unknown[0]!r}" if unknown else "no property was asked for"
        raise ValueError(f"{fault}; choose from {', '.join(_PROPERTIES)}")
    if (reading := [name for name in names if _PROPERTIES[name].reads_image]) and image is None:
        raise ValueError(f"the property {reading[0]!r} needs an image")
    found = _integers(labels)
    channels, has_channels = ([found], False) if image is None else _channels(image, labels, found)
    first, found = (found, found) if image is None else paired(channels[0], labels)
    if has_channels and np.ma.isMaskedArray(first._meta):
        raise TypeError("channels may be masked in different places; measure one at a time")
    others = (as_image(channel).rechunk(first.chunks) for channel in channels[1:])
    images = [first, *others] if reading else [unless_needed(first, found)]
    needs = list(dict.fromkeys(each for name in names for each in _PROPERTIES[name].needs))
    objects = [Objects("regionprops", x, found, Wanted("positive")) for x in images]
    return _frame(partial(_properties, names, has_channels), objects, needs)


def _channels(image: Any, labels: Any, found: da.Array) -> tuple[list[Any], bool]:
    """The image's channels, and whether it has an axis of them."""
    if is_labelled(image) and is_labelled(labels) and set(labels.dims) <= set(image.dims):
        image = matched(image, labels).transpose(*labels.dims, ...)
    x = as_image(image)
    if x.shape == found.shape:
        return [image], False
    if x.shape[:-1] != found.shape or not x.shape[-1] > 0:
        raise ValueError(f"the labels have the shape {found.shape} and the image {x.shape}")
    return [x[..., channel] for channel in range(x.shape[-1])], True


def _properties(names: list[str], has_channels: bool, *tables: Table) -> pd.DataFrame:
    import pandas as pd

    columns = {}
    for name in names:
        column, _, reads_image, dtype = _PROPERTIES[name]
        with np.errstate(all="ignore"):
            if reads_image and has_channels:
                values = np.stack([column(table) for table in tables], axis=-1)
            else:
                values = column(tables[0])
        # Only labels are ever uint64, and int64 does not hold them all.
        values = values if dtype is int and values.dtype == np.uint64 else values.astype(dtype)
        for at in np.ndindex(values.shape[1:]):
            columns["-".join([name, *map(str, at)])] = values[(slice(None), *at)]
    return pd.DataFrame(columns)


def find_objects(label_image: Image) -> dd.DataFrame:
    """The box around each object, as in ``dask_image.ndmeasure.find_objects``.

    Parameters
    ----------
    label_image
        Integers. Each but 0 is an object.

    Returns
    -------
    dask.dataframe.DataFrame
        One partition, indexed by label, with a column of slices for each axis.

    Examples
    --------
    >>> find_objects([[0, 5, 5]]).compute()
                       0                  1
    5  slice(0, 1, None)  slice(1, 3, None)
    """
    found = _integers(label_image)
    objects = Objects("find_objects", found, found, Wanted("nonzero"))
    return _frame(_slices, [objects], [statistics.Bounds()])


def _slices(table: Table) -> pd.DataFrame:
    import pandas as pd

    ends = zip(table["start"].T.tolist(), table["stop"].T.tolist(), strict=True)
    columns = {axis: np.fromiter(map(slice, *pair), object) for axis, pair in enumerate(ends)}
    labels = table["label"]
    return pd.DataFrame(columns, labels if labels.dtype == np.uint64 else labels.astype(int))


class LabelsError(TypeError, ValueError):
    """scikit-image raises the first kind, and dask-image the second."""


def _integers(labels: Image) -> da.Array:
    found = as_image(labels)
    if found.dtype.kind not in "iu":
        raise LabelsError(f"the labels have dtype {found.dtype}; use integers, as from label()")
    return in_whole_blocks(found, "the label image")


def _frame(
    build: Callable[..., pd.DataFrame], objects: list[Objects], needs: Sequence[Statistic]
) -> dd.DataFrame:
    import dask.dataframe as dd

    def empty(each: Objects) -> Table:
        shape = (0,) * each.image.ndim
        blocks = np.empty(shape, each.image.dtype), np.empty(shape, each.labels.dtype)
        return statistics.measured(needs, Pixels(each.wanted, shape, shape, *blocks))

    frame = applied("frame", build, *(each.table(*needs) for each in objects))
    # Dask would turn slices into text.
    with dask.config.set({"dataframe.convert-string": False}):
        found: dd.DataFrame = dd.from_delayed([as_delayed(frame)], build(*map(empty, objects)))
    return found


def labeled_comprehension(
    image: Image,
    label_image: Image | None,
    index: Index,
    func: Callable[..., object],
    out_dtype: DTypeLike,
    default: object,
    pass_positions: bool = False,
) -> da.Array:
    """Call a function on each object's values, as ``scipy.ndimage.labeled_comprehension``.

    Each object's values have to fit in a worker's memory.

    Parameters
    ----------
    image
        The values.
    label_image
        The label of each pixel. With None, the whole image is one object.
    index
        The labels to measure, which may be lazy. With None, all positive ones as one object.
    func
        It gets an object's values, in the order of the flat array.
    out_dtype
        The dtype of the result.
    default
        The result for a label that is absent.
    pass_positions
        Whether ``func`` also gets the values' indices in the flat array.

    Returns
    -------
    dask.array.Array
        In the shape of ``index``.

    Examples
    --------
    >>> labeled_comprehension([1, 3, 8, 5], [1, 1, 2, 0], [1, 2, 3], np.ptp, int, -1).compute()
    array([ 2,  0, -1])
    """
    if not callable(func):
        raise TypeError(f"func must be a function of an object's values, not {func!r}")
    call = Measurement("labeled_comprehension", image, label_image, index)
    gathering = Comprehension(func, np.dtype(out_dtype), bool(pass_positions))
    return call.gathered(gathering, out_dtype, default)
