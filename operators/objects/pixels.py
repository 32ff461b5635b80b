"""The pixels of one block, object by object."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from cuttlefish_dask.process.forks import lazy

from ..arrays.types import Array, Shape
from .runs import Runs, group_starts, ranges, ravelled, unravelled


@dataclass(frozen=True)
class Wanted:
    """Which objects to measure."""

    #: "all" takes every pixel as object 1, and "union" every pixel with a positive label.
    which: Literal["all", "union", "each", "positive", "nonzero"]
    #: The least and the greatest label that may be asked for, if that is known.
    bounds: tuple[float, float] | None = None


def looked_up(labels: Array, index: Array) -> tuple[Array, Array]:
    """Where each of ``index`` is among rising labels, and whether it is there at all."""
    if not len(labels):
        return np.zeros(index.shape, np.intp), np.zeros(index.shape, bool)
    # Searching across dtypes would pass 64-bit integers through floats.
    with np.errstate(invalid="ignore", over="ignore"):
        cast = index.astype(labels.dtype)
    rows = np.minimum(labels.searchsorted(cast), len(labels) - 1)
    return rows, labels[rows] == index


class Pixels:
    """Objects come in the order of their labels, and their runs and pixels in that of the array.

    A pixel that is masked, in the labels or in the image, belongs to no object. ``index``, if
    given, holds the only labels to take.
    """

    def __init__(
        self,
        wanted: Wanted,
        shape: Shape,
        corner: Shape,
        image: Array,
        labels: Array,
        index: Array | None = None,
    ) -> None:
        self.shape, self._image = shape, np.ma.getdata(image)
        plain = np.ma.getdata(labels)
        if wanted.which in ("all", "union"):
            plain = plain > 0 if wanted.which == "union" else np.ones(image.shape, bool)
        runs = Runs.of(np.broadcast_to(plain, image.shape))
        if np.ma.is_masked(image) or np.ma.is_masked(labels):
            runs, taken = _unmasked(runs, np.ma.getmaskarray(image) | np.ma.getmaskarray(labels))
        else:
            taken = np.ones(len(runs.values), bool)
        taken &= _is_wanted(runs.values, wanted, index)
        which = np.flatnonzero(taken)
        which = which[np.argsort(runs.values[which], kind="stable")]
        self._starts, self.lengths = runs.spans(which)
        #: The first run of each object.
        self.first_runs = group_starts(runs.values[which])
        self.labels = runs.values[which[self.first_runs]]
        self.areas = np.add.reduceat(self.lengths, self.first_runs)
        #: The first pixel of each object.
        self.firsts = np.cumsum(self.areas) - self.areas
        #: For each axis, where the runs start in the whole array.
        self.corners = unravelled(self._starts, image.shape, corner)

    @lazy
    def values(self) -> Array:
        values: Array = self._image.ravel()[ranges(self._starts, self.lengths)]
        return values.astype(values.dtype.newbyteorder("="), copy=False)

    @lazy
    def floats(self) -> Array:
        return self.values.astype(np.float64, copy=False)

    @lazy
    def positions(self) -> Array:
        """Flat indices in the whole array."""
        return ranges(ravelled(self.corners, self.shape), self.lengths)


def _is_wanted(labels: Array, wanted: Wanted, index: Array | None) -> Array:
    found: Array
    if wanted.which != "each":
        found = labels != 0 if wanted.which == "nonzero" else labels > 0
    elif index is not None:
        found = looked_up(index, labels)[1]
    elif wanted.bounds:
        # Rounding keeps the order, so at worst this takes a label too many.
        rounded = labels.astype(np.float64)
        found = (rounded >= wanted.bounds[0]) & (rounded <= wanted.bounds[1])
    else:
        found = labels == labels
    return found


def _unmasked(runs: Runs, mask: Array) -> tuple[Runs, Array]:
    """The runs cut where the mask changes, and which of them are clear of it."""
    numbers = runs.painted(np.arange(len(runs.values)))
    cut = Runs.of(np.where(mask, -1, numbers))
    return cut._replace(values=runs.values[cut.values]), cut.values >= 0
