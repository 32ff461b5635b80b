"""Measurements of labelled objects in a Dask graph: one pass over the blocks, and a tree."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import dask.array as da
import numpy as np

from ..arrays.types import Array, DType, Shape
from .exactness.gathering import Gathered, Gathering
from .exactness.statistics import Statistic, Table, combined, measured
from .graph import applied, per_block, reduced
from .pixels import Pixels, Wanted, looked_up
from .runs import Runs


@dataclass(frozen=True, eq=False)
class Objects:
    """The results are tables, each as one block with no axes."""

    label: str
    image: da.Array
    #: In the image's blocks, or broadcast against them.
    labels: da.Array
    wanted: Wanted

    def table(self, *statistics: Statistic) -> da.Array:
        tables = self._per_block(partial(measured, statistics))
        return reduced(f"combine_{self.label}", partial(combined, statistics), tables)

    def gathered(self, gathering: Gathering, index: da.Array) -> da.Array:
        """The "label" and "result" of the objects in ``index``. No others' values are kept."""
        parts = self._per_block(gathering.of, applied("index", np.unique, index))
        totals = reduced("combine_area", partial(combined, ()), per_block("area", _areas, parts))
        parts = per_block(f"finish_{self.label}", partial(_finished, gathering), parts, totals)
        whole = reduced(f"combine_{self.label}", gathering.combined, parts, totals)
        return applied("results", _results, whole)

    def _per_block(self, function: Callable[[Pixels], object], *index: da.Array) -> da.Array:
        step = partial(_on_pixels, function, self.wanted, self.image.shape, self.image.dtype)
        return per_block(self.label, step, self.image, self.labels, *index)


def _on_pixels(
    function: Callable[[Pixels], object],
    wanted: Wanted,
    shape: Shape,
    dtype: DType,
    corner: Shape,
    image: Array,
    *others: Array,
) -> object:
    if not np.can_cast(image.dtype, dtype):
        raise TypeError(f"a block has dtype {image.dtype}, but its array declares {dtype}")
    return function(Pixels(wanted, shape, corner, image, *others))


def _areas(corner: Shape, part: Gathered) -> Table:
    return part.waiting


def _finished(gathering: Gathering, corner: Shape, part: Gathered, totals: Table) -> Gathered:
    return gathering.combined(totals, part)


def _results(whole: Gathered) -> Table:
    return whole.finished[0]


def without_small(label: str, labels: da.Array, size: float) -> da.Array:
    """With 0 for every label that no more than so many pixels have."""
    areas = Objects(label, labels, labels, Wanted("nonzero")).table()
    large = applied("large", partial(_large, size), areas)
    return per_block("paint", _only, labels, large, meta=labels._meta)


def _large(size: float, table: Table) -> Array:
    if len(table["label"]) and table["label"][0] < 0:
        raise ValueError(f"labels must not be negative, and one is {table['label'][0]}")
    large: Array = table["label"][table["area"] > size]
    return large


def _only(corner: Shape, block: Array, kept: Array) -> Array:
    runs = Runs.of(block)
    values = runs.values.copy()
    values[~looked_up(kept, values)[1]] = 0
    return runs.painted(values)
