"""From an image, its labels and an index to a table, and from that to dask-image's results."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import dask.array as da
import numpy as np
from dask.base import is_dask_collection
from numpy.typing import ArrayLike, DTypeLike

from ...arrays.alignment import aligned
from ...arrays.inputs import as_image, beside, in_blocks, quantity_in, shares_labels, unlabelled
from ...arrays.types import Array, Shape
from ...objects.exactness.gathering import Gathering
from ...objects.exactness.statistics import Statistic, Table
from ...objects.graph import applied
from ...objects.measuring import Objects
from ...objects.pixels import Wanted, looked_up
from ...objects.runs import unravelled
from .call import Image
from .connections import in_whole_blocks

Index: TypeAlias = "da.Array | ArrayLike | None"
Column = Callable[[Table], Array]


def paired(image: Image, labels: Image) -> list[da.Array]:
    """Both in the same blocks. The labels may lack axes, or be 1 long on them."""
    x = in_whole_blocks(as_image(image))
    given = beside(labels, image, x) if shares_labels(labels, image) else labels
    found = in_whole_blocks(as_image(given), "the label image")
    shape = x.shape[x.ndim - found.ndim :]
    if found.ndim > x.ndim or any(n not in (1, m) for n, m in zip(found.shape, shape, strict=True)):
        raise ValueError(f"the labels have the shape {found.shape} and the image {x.shape}")
    # An array in memory has no blocks of its own, so it takes the other's.
    if found.shape == x.shape and _is_in_memory(image):
        x = in_blocks(unlabelled(image), found.chunks)
    elif found.shape == x.shape and _is_in_memory(given):
        found = in_blocks(unlabelled(given), x.chunks)
    return aligned([x, found])


def _is_in_memory(x: Image) -> bool:
    return isinstance(data := unlabelled(x), np.ndarray) and data.ndim > 0


def unless_needed(image: da.Array, labels: da.Array) -> da.Array:
    """What stands in for an image whose values are not measured, so that it is not computed."""
    return image if np.ma.isMaskedArray(image._meta) or image.shape != labels.shape else labels


def _as_index(index: Any) -> tuple[da.Array, Wanted]:
    index = unlabelled(index)
    if hasattr(index, "to_dask_array"):
        index = index.to_dask_array()
    if is_dask_collection(index) and not isinstance(index, da.Array):
        raise TypeError("index must have a shape; use dask.array.from_delayed(value, shape, dtype)")
    if np.ma.is_masked(index):
        raise ValueError("index must not be masked")
    given = index if isinstance(index, da.Array) else np.asarray(index)
    if given.dtype.kind not in "biuf":
        raise TypeError(f"index must hold labels, which are numbers, not {given.dtype}")
    if isinstance(given, da.Array):
        return given, Wanted("each")
    if given.dtype.kind == "f" and not hasattr(index, "dtype"):
        exact = np.array(index, object)  # NumPy makes floats of 1 and 2**63 together.
        if all(isinstance(n, int | np.integer) and n >= 0 for n in exact.flat):
            given = exact.astype(np.uint64)
    known = given[given == given].astype(np.float64)
    bounds = float(known.min(initial=np.inf)), float(known.max(initial=-np.inf))
    return in_blocks(given, -1), Wanted("each", bounds)


class Measurement:
    """One call of a measure. Its results have the shape of the index."""

    def __init__(
        self, label: str, image: Image, labels: Image | None, index: Index, reads: bool = True
    ) -> None:
        if labels is None:
            x = found = in_whole_blocks(as_image(image))
        else:
            x, found = paired(image, labels)
        if labels is None or index is None:
            self.index = in_blocks(np.array(True), -1)
            wanted = Wanted("all" if labels is None else "union")
        else:
            self.index, wanted = _as_index(index)
        self.label, self.shape, self.dtype = label, x.shape, x.dtype.newbyteorder("=")
        self._objects = Objects(label, x if reads else unless_needed(x, found), found, wanted)
        self._quantity = quantity_in(image)

    def table(self, *statistics: Statistic) -> da.Array:
        return self._objects.table(*statistics)

    def gathered(self, gathering: Gathering, dtype: DTypeLike, absent: object) -> da.Array:
        table = self._objects.gathered(gathering, self.index)
        return self.values(table, "result", dtype, absent)

    def values(
        self, table: da.Array, column: str | Column, dtype: DTypeLike, absent: object
    ) -> da.Array:
        """A value for each label of the index."""
        fill = np.empty(1, dtype)
        fill[0] = absent
        return self._picked(table, column, fill, None, self.index.shape)

    def centres(self, table: da.Array, column: Column) -> da.Array:
        """Coordinates for each label. SciPy transposes an index of several axes here."""
        fill = np.full((1, len(self.shape)), np.nan)
        return self._picked(table, column, fill, np.transpose, self.index.shape[::-1])

    def positions(self, table: da.Array, name: str) -> da.Array:
        """Coordinates for each label. SciPy flattens an index of several axes here."""
        column, fill = partial(_positions, name, self.shape), np.zeros((1, len(self.shape)), int)
        if not self.index.ndim:
            return self._picked(table, column, fill, None, ())
        return self._picked(table, column, fill, np.ravel, (math.prod(self.index.shape),))

    def with_units(self, result: da.Array, power: int = 1) -> da.Array:
        """With pint's units, if the image had them."""
        given = self._quantity
        return result if given is None else type(given)(result, given.units**power)

    def _picked(
        self,
        table: da.Array,
        column: str | Column,
        fill: Array,
        arrange: Callable[[Array], Array] | None,
        shape: tuple[Any, ...],
    ) -> da.Array:
        pick, shape = partial(_pick, column, fill, arrange), (*shape, *fill.shape[1:])
        meta = np.empty((0,) * len(shape), fill.dtype)
        return applied(self.label, pick, table, self.index, shape=shape, meta=meta)


def _pick(
    column: str | Column,
    fill: Array,
    arrange: Callable[[Array], Array] | None,
    table: Table,
    index: Array,
) -> Array:
    index = np.asarray(arrange(index) if arrange else index)
    rows, present = looked_up(table["label"], index.ravel())
    with np.errstate(all="ignore"):
        values = table[column] if isinstance(column, str) else column(table)
    found = np.repeat(fill, index.size, axis=0)
    found[present] = values[rows[present]]
    return found.reshape((*index.shape, *fill.shape[1:]))[()]


def _positions(name: str, shape: Shape, table: Table) -> Array:
    return np.stack(unravelled(table[f"{name} at"], shape), axis=1)


def means(table: Table) -> Array:
    found: Array = table["sum"] / table["area"]
    return found


def variances(table: Table) -> Array:
    found: Array = table["squares"] / table["area"]
    return found


def deviations(table: Table) -> Array:
    found: Array = np.sqrt(variances(table))
    return found


def centres_of_mass(table: Table) -> Array:
    found: Array = table["moments"] / table["sum"][:, None]
    return found
