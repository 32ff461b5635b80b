"""Functions that need all of an object's values at once.

Once the areas are known, a box can tell which objects it holds whole. It finishes those, and
hands on only the values of the others.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...arrays.types import Array, DType
from ..pixels import Pixels
from ..runs import group_starts, ranges
from .statistics import Table, stacked


class Gathered(NamedTuple):
    #: The "label" and "area" of the objects that are not finished.
    waiting: Table
    #: Their "values", one object after another, and perhaps "positions".
    pixels: Table
    #: Tables of "label" and "result".
    finished: tuple[Table, ...] = ()


class Gathering(ABC):
    needs_positions: ClassVar = False

    @abstractmethod
    def results(self, pixels: Table, firsts: Array, areas: Array) -> Array:
        """One for each object. It may write into ``pixels``."""

    def of(self, pixels: Pixels) -> Gathered:
        positions = {"positions": pixels.positions} if self.needs_positions else {}
        waiting = {"label": pixels.labels, "area": pixels.areas}
        return Gathered(waiting, {"values": pixels.values, **positions})

    def combined(self, totals: Table, *parts: Gathered) -> Gathered:
        """``totals`` has the areas in the whole array."""
        labels, areas = (np.concatenate([p.waiting[n] for p in parts]) for n in ("label", "area"))
        rows = stacked([{"label": labels, "area": areas, "start": np.cumsum(areas) - areas}])
        firsts = group_starts(rows["label"])
        labels, areas = rows["label"][firsts], np.add.reduceat(rows["area"], firsts)
        is_whole = areas == totals["area"][totals["label"].searchsorted(labels)]
        in_whole = np.repeat(is_whole, np.diff(firsts, append=len(rows["label"])))
        pixels = {n: np.concatenate([p.pixels[n] for p in parts]) for n in parts[0].pixels}

        def taken(which: Array) -> Table:
            at = ranges(rows["start"][which], rows["area"][which])
            return {name: column[at] for name, column in pixels.items()}

        whole = areas[is_whole]
        results = self.results(taken(in_whole), np.cumsum(whole) - whole, whole)
        finished = [table for part in parts for table in part.finished]
        return Gathered(
            {"label": labels[~is_whole], "area": areas[~is_whole]},
            taken(~in_whole),
            (stacked([*finished, {"label": labels[is_whole], "result": results}]),),
        )


@dataclass(frozen=True)
class Median(Gathering):
    def results(self, pixels: Table, firsts: Array, areas: Array) -> Array:
        values, several = pixels["values"], areas > 1
        for start, area in zip(firsts[several].tolist(), areas[several].tolist(), strict=True):
            values[start : start + area].sort()
        low, high, last = (
            values[firsts + at].astype(np.float64)
            for at in ((areas - 1) // 2, areas // 2, areas - 1)
        )
        with np.errstate(invalid="ignore"):
            middle = np.where(low == high, low, low / 2 + high / 2)
        return np.where(np.isnan(last), np.nan, middle)


@dataclass(frozen=True)
class Comprehension(Gathering):
    """A user's function, which gets the values in the order of the array."""

    function: Callable[..., Any]
    dtype: DType
    passes_positions: bool

    needs_positions: ClassVar = True

    def results(self, pixels: Table, firsts: Array, areas: Array) -> Array:
        found = np.empty(len(areas), self.dtype)
        for row, (start, area) in enumerate(zip(firsts.tolist(), areas.tolist(), strict=True)):
            order = start + pixels["positions"][start : start + area].argsort(kind="stable")
            positions = [pixels["positions"][order]] if self.passes_positions else []
            found[row] = self.function(pixels["values"][order], *positions)
        return found
