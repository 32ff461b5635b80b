"""Where each element of a halo comes from, along one axis."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...loop.operator import Boundary, Depth, Edge, Width
from ..types import Array

#: The deepest halo, and the longest window, along one axis.
MAX_LENGTH = 2**24

Positions = NDArray[np.intp]


def _reflect(at: Positions, length: int) -> Positions:
    at = at % (2 * length)
    return np.minimum(at, 2 * length - 1 - at)


def _mirror(at: Positions, length: int) -> Positions:
    period = max(2 * length - 2, 1)
    at = at % period
    return np.minimum(at, period - at)


#: For each boundary, the element that stands at a position past either end.
FOLDS: dict[str, Callable[[Positions, int], Positions]] = {
    "reflect": _reflect,
    "mirror": _mirror,
    "periodic": lambda at, length: at % length,
    "nearest": lambda at, length: at.clip(0, length - 1),
}


@dataclass(frozen=True)
class Border:
    """The depth on either side, and a boundary: ``"none"``, one of ``FOLDS`` or a constant."""

    before: int = 0
    after: int = 0
    kind: Edge = "none"

    def __bool__(self) -> bool:
        return bool(self.before or self.after)

    @property
    def extent(self) -> int:
        return self.before + self.after + 1

    @property
    def depth(self) -> int:
        """How far from a box its halo reads, on either side, since a boundary may fold it."""
        return max(self.before, self.after)

    def pads(self, start: int, stop: int, length: int) -> tuple[int, int]:
        """The halo of a box. The boundary "none" ends with the axis, and an empty axis has none."""
        if self and (self.kind == "none" or not length):
            return min(self.before, start), min(self.after, length - stop)
        return self.before, self.after

    def exceeds(self, length: float) -> bool:
        """Whether the window is longer than an axis, which is then called short."""
        return 0 < length < self.extent

    def _period(self, length: int) -> int | None:
        periods = {"reflect": 2 * length, "mirror": 2 * length - 2, "periodic": length}
        return None if length == 1 else periods.get(str(self.kind))

    def shortened(self, length: int) -> Border:
        """The border of the shortest window that holds the same elements, on such an axis."""
        if not self.exceeds(length):
            return self
        if period := self._period(length):
            whole = Border(period // 2, (period - 1) // 2, self.kind)
            return self if self.extent <= period else whole
        most = length - isinstance(self.kind, str)
        return Border(min(self.before, most), min(self.after, most), self.kind)

    def folded(self, window: Array, axis: int, length: int, combine: np.ufunc) -> Array:
        """The window for ``shortened``: entries that always meet one element are combined."""
        short, period = self.shortened(length), self._period(length)
        at = np.arange(self.extent) + short.before - self.before
        found = np.zeros_like(window.take(range(short.extent), axis))
        at = at % period if period else at.clip(0, short.extent - 1)
        combine.at(found.swapaxes(0, axis), at, window.swapaxes(0, axis))
        return found


def borders(ndim: int, depth: Depth | None, boundary: Boundary | None) -> tuple[Border, ...]:
    """Read ``depth`` and ``boundary`` as ``map_overlap`` writes them for one array."""
    found = []
    depths, kinds = (
        _per_axis(ndim, depth, 0, "depth"),
        _per_axis(ndim, boundary, "none", "boundary"),
    )
    for width, kind in zip(depths, kinds, strict=True):
        sides = width if isinstance(width, tuple) else (width, width)
        if len(sides) != 2 or not all(
            isinstance(n, Real) and not n < 0 and n % 1 == 0 for n in sides
        ):
            raise ValueError(f"depth must be a whole number from 0, or a pair of them: {width!r}")
        if max(sides) > MAX_LENGTH:
            raise ValueError(f"depth is {width!r}; the limit is {MAX_LENGTH:,}")
        if np.ndim(kind) or (isinstance(kind, str) and kind != "none" and kind not in FOLDS):
            raise ValueError(
                f"unknown boundary {kind!r}; use a number or one of {['none', *FOLDS]}"
            )
        found.append(Border(int(sides[0]), int(sides[1]), kind))
    return tuple(found)


def _per_axis(ndim: int, value: object, default: Width | Edge, label: str) -> list[Any]:
    if isinstance(value, tuple):
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        return [default if value is None else value] * ndim
    # As in map_overlap, axes that an array lacks are ignored: one setting serves several arrays.
    if not all(isinstance(axis, Integral) for axis in value):
        raise ValueError(f"the keys of {label} must be axes, not {list(value)}")
    given = (value.get(axis, value.get(axis - ndim)) for axis in range(ndim))
    return [default if item is None else item for item in given]


class Run(NamedTuple):
    """Consecutive elements of a padded box that all come from one block."""

    block: int
    #: Counted from the nearer end of a neighbour, so that it serves for a border strip too.
    read: slice | tuple[int, ...]
    write: slice
    #: That end, 0 or -1. None for a block of the box itself.
    end: int | None = None


class Reach(NamedTuple):
    """A padded box along one axis."""

    #: Those from the box's own blocks come first.
    runs: tuple[Run, ...]
    #: None for one block as it is, whose length need not be known.
    length: int | None = None
    #: The parts that hold the border's constant.
    fills: tuple[slice, ...] = ()

    @classmethod
    def whole(cls, block: int) -> Reach:
        return cls((Run(block, slice(None), slice(None)),))

    @classmethod
    def of(cls, border: Border, start: int, stop: int, length: int, edges: Sequence[int]) -> Reach:
        """``edges`` are those of the blocks to read from, which need not cover the whole axis."""
        before, after = border.pads(start, stop, length)
        first, last = start - before, stop + after
        # A periodic halo may be there already.
        is_there = border.kind == "periodic" and edges[0] <= first and last <= edges[-1]
        low, high = (first, last) if is_there else (max(first, 0), min(last, length))
        parts: list[tuple[int, Sequence[int], int]] = []
        for block in range(bisect_right(edges, low) - 1, bisect_left(edges, high)):
            if inside := range(max(low, edges[block]), min(high, edges[block + 1])):
                parts.append((block, inside, inside.start - first))
        outside = [slice(a - first, b - first) for a, b in ((first, low), (high, last)) if a < b]
        for write in outside if isinstance(border.kind, str) else ():
            at = FOLDS[str(border.kind)](first + np.arange(write.start, write.stop), length)
            parts += _by_block(at, edges, write.start)
        runs = (_run(n, at, to, edges[n], edges[n + 1], start, stop) for n, at, to in parts)
        own_first = tuple(sorted(runs, key=lambda run: run.end is not None))
        return cls(own_first, last - first, () if isinstance(border.kind, str) else tuple(outside))

    @property
    def blocks(self) -> dict[int, bool]:
        """The blocks that it reads, and whether each is a neighbour."""
        return {run.block: run.end is not None for run in self.runs}


def _by_block(
    at: Positions, edges: Sequence[int], offset: int
) -> Iterator[tuple[int, Sequence[int], int]]:
    positions, done = at.tolist(), 0
    while done < len(positions):
        block = bisect_right(edges, positions[done]) - 1
        beyond = (at[done:] < edges[block]) | (at[done:] >= edges[block + 1])
        count = int(beyond.argmax()) or len(beyond)
        yield block, positions[done : done + count], offset + done
        done += count


def _run(
    block: int, at: Sequence[int], offset: int, low: int, high: int, start: int, stop: int
) -> Run:
    """``at`` lies in a block from ``low`` to ``high``, and the box from ``start`` to ``stop``."""
    write, end = slice(offset, offset + len(at)), None
    steady = isinstance(at, range) or {b - a for a, b in pairwise(at)} in (set(), {-1}, {0}, {1})
    if high <= start or low >= stop:
        ends = (at[0], at[-1]) if steady else at
        end = 0 if max(ends) - low < high - min(ends) else -1
    origin = high if end else low
    if not steady:
        return Run(block, tuple(n - origin for n in at), write, end)
    # A slice of one element is broadcast, which serves the boundary "nearest".
    first, last = at[0] - origin, at[-1] - origin
    if first <= last:
        return Run(block, slice(first, last + 1 or None), write, end)
    return Run(block, slice(first, last - 1 if last else None, -1), write, end)
