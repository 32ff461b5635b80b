"""Statistics of objects that can be taken block by block, and then combined.

A table has a row for each object, in the order of the labels. Besides "label" and "area" it has
the columns of the statistics that were asked for.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays.types import Array
from ..pixels import Pixels
from ..runs import group_starts, ranges

Table = dict[str, Array]


class Statistic(ABC):
    @abstractmethod
    def of(self, pixels: Pixels) -> Table:
        """The columns for one block."""

    def combined(self, rows: Table, firsts: Array) -> Table:
        """The columns for groups of rows, which start at ``firsts``. By default, their sums."""
        name = type(self).__name__.lower()
        return {name: np.add.reduceat(rows[name], firsts)}


def _spread(values: Array, firsts: Array, count: int) -> Array:
    """Each group's value, for every one of its rows."""
    return np.repeat(values, np.diff(firsts, append=count))


@dataclass(frozen=True)
class Sum(Statistic):
    def of(self, pixels: Pixels) -> Table:
        return {"sum": np.add.reduceat(pixels.floats, pixels.firsts)}


@dataclass(frozen=True)
class Coordinates(Statistic):
    """Their sum along each axis."""

    def of(self, pixels: Pixels) -> Table:
        middles = np.stack(pixels.corners, axis=1).astype(np.float64)
        middles[:, -1] += (pixels.lengths - 1) / 2
        sums = middles * pixels.lengths[:, None]
        return {"coordinates": np.add.reduceat(sums, pixels.first_runs)}


@dataclass(frozen=True)
class Moments(Statistic):
    """The sum of value times coordinate, along each axis."""

    def of(self, pixels: Pixels) -> Table:
        values, lengths = pixels.floats, pixels.lengths
        masses = np.add.reduceat(values, np.cumsum(lengths) - lengths)
        sums = [np.add.reduceat(masses * at, pixels.first_runs) for at in pixels.corners[:-1]]
        sums.append(np.add.reduceat(values * ranges(pixels.corners[-1], lengths), pixels.firsts))
        return {"moments": np.stack(sums, axis=1)}


@dataclass(frozen=True)
class Bounds(Statistic):
    def of(self, pixels: Pixels) -> Table:
        starts = np.stack(pixels.corners, axis=1)
        stops = starts + 1
        stops[:, -1] += pixels.lengths - 1
        return self.combined({"start": starts, "stop": stops}, pixels.first_runs)

    def combined(self, rows: Table, firsts: Array) -> Table:
        return {
            "start": np.minimum.reduceat(rows["start"], firsts),
            "stop": np.maximum.reduceat(rows["stop"], firsts),
        }


@dataclass(frozen=True)
class Squares(Statistic):
    """The sum of squared distances from the mean (Chan, Golub and LeVeque 1979).

    The mean is held as its distance from a pivot, one of the object's values. Far from zero, a
    plain mean would have too few digits left to tell those of two blocks apart.
    """

    def of(self, pixels: Pixels) -> Table:
        pivots = pixels.floats[pixels.firsts]
        distances = pixels.floats - np.repeat(pivots, pixels.areas)
        means = np.add.reduceat(distances, pixels.firsts) / pixels.areas
        distances -= np.repeat(means, pixels.areas)
        squares = np.add.reduceat(np.square(distances, out=distances), pixels.firsts)
        return {"pivot": pivots, "from pivot": means, "squares": squares}

    def combined(self, rows: Table, firsts: Array) -> Table:
        areas, pivots = rows["area"], rows["pivot"][firsts]
        distances = rows["pivot"] - _spread(pivots, firsts, len(areas)) + rows["from pivot"]
        means = np.add.reduceat(distances * areas, firsts) / np.add.reduceat(areas, firsts)
        between = areas * (distances - _spread(means, firsts, len(areas))) ** 2
        squares = np.add.reduceat(rows["squares"] + between, firsts)
        return {"pivot": pivots, "from pivot": means, "squares": squares}


@dataclass(frozen=True)
class Extreme(Statistic):
    """The "minimum" or "maximum", and if ``located`` its first flat position. NaN beats all."""

    name: str
    located: bool = False

    def of(self, pixels: Pixels) -> Table:
        at = {f"{self.name} at": pixels.positions} if self.located else {}
        return self.combined({self.name: pixels.values, **at}, pixels.firsts)

    def combined(self, rows: Table, firsts: Array) -> Table:
        values, at = rows[self.name], f"{self.name} at"
        best = getattr(np, self.name).reduceat(values, firsts)
        if not self.located:
            return {self.name: best}
        is_best = (values == _spread(best, firsts, len(values))) | (values != values)
        positions = np.where(is_best, rows[at], np.iinfo(np.int64).max)
        return {self.name: best, at: np.minimum.reduceat(positions, firsts)}


@dataclass(frozen=True)
class Histogram(Statistic):
    low: float
    high: float
    bins: int

    def of(self, pixels: Pixels) -> Table:
        values, count = pixels.floats, len(pixels.labels)
        inside = (values >= self.low) & (values <= self.high)
        lower_edges = np.linspace(self.low, self.high, self.bins + 1)[:-1]
        cells = np.repeat(np.arange(count) * self.bins, pixels.areas)[inside]
        cells += lower_edges.searchsorted(values[inside], "right") - 1
        counts = np.bincount(cells, minlength=count * self.bins)
        return {"histogram": counts.reshape(count, self.bins)}


def measured(statistics: Sequence[Statistic], pixels: Pixels) -> Table:
    table = {"label": pixels.labels, "area": pixels.areas}
    with np.errstate(all="ignore"):
        for statistic in statistics:
            table |= statistic.of(pixels)
    return table


def stacked(tables: Sequence[Table]) -> Table:
    """The rows of all, in the order of their labels."""
    order = np.argsort(np.concatenate([table["label"] for table in tables]), kind="stable")
    return {name: np.concatenate([table[name] for table in tables])[order] for name in tables[0]}


def combined(statistics: Sequence[Statistic], *tables: Table) -> Table:
    rows = stacked(tables)
    firsts = group_starts(rows["label"])
    table = {"label": rows["label"][firsts], "area": np.add.reduceat(rows["area"], firsts)}
    with np.errstate(all="ignore"):
        for statistic in statistics:
            table |= statistic.combined(rows, firsts)
    return table
