"""Where each element of a halo comes from, along one axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import accumulate, pairwise
from numbers import Integral, Real
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...loop.operator import Boundary, Depth, Edge, Width
from ..types import Array

#: The deepest halo, and the longest window, along one axis.
MAX_LENGTH = 2**24

Face = Literal["head", "tail"]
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
    """Consecutive elements of a padded block that all come from one block."""

    block: int
    read: slice | tuple[int, ...]
    write: slice


class Axis:
    """The halo of every block along one axis. Each attribute has one entry for a block."""

    def __init__(self, sizes: Sequence[int], border: Border) -> None:
        self.sizes, self.border = tuple(sizes), border
        self.pads = [(0, 0)] * len(sizes)
        self.runs = [[Run(i, slice(None), slice(None))] for i in range(len(sizes))]
        #: The parts of a padded block that hold a constant.
        self.fills: list[list[slice]] = [[] for _ in sizes]
        #: How deep other blocks read into either end.
        self.faces: list[dict[Face, int]] = [{} for _ in sizes]
        if border and any(math.isnan(size) for size in sizes):
            raise ValueError("a halo needs known chunk sizes; call compute_chunk_sizes() first")
        if border and sum(sizes):
            self._starts = np.array([0, *accumulate(sizes)])
            for block in range(len(sizes)):
                self._plan(block)
        #: How much of a block its faces take up.
        self.face_shares = [
            sum(faces.values()) / size if faces else 0.0
            for faces, size in zip(self.faces, sizes, strict=True)
        ]

    @property
    def padded(self) -> tuple[int, ...]:
        return tuple(size + sum(pad) for size, pad in zip(self.sizes, self.pads, strict=True))

    def in_face(self, run: Run) -> tuple[Face, slice | tuple[int, ...]]:
        """The face of its block that holds a run, and the run's index within that face."""
        face, _ = self._nearest_face(run)
        shift = 0 if face == "head" else self.sizes[run.block] - self.faces[run.block][face]
        if not isinstance(run.read, slice):
            return face, tuple(i - shift for i in run.read)
        at = self._positions(run)
        return face, _slice(at[0] - shift, at[-1] - shift)

    def _plan(self, block: int) -> None:
        start, stop = map(int, self._starts[block : block + 2])
        before, after, kind = self.border.before, self.border.after, self.border.kind
        length = int(self._starts[-1])
        if isinstance(kind, str) and kind == "none":
            before, after = min(before, start), min(after, length - stop)
        self.pads[block] = before, after
        first = start - before
        runs = self.runs[block] = [Run(block, slice(None), slice(before, stop - first))]
        for low, high in (first, start), (stop, stop + after):
            if not isinstance(kind, str):
                outside = (low, min(high, 0)), (max(low, length), high)
                self.fills[block] += [slice(a - first, b - first) for a, b in outside if a < b]
                low, high = max(low, 0), min(high, length)
            if low < high:
                at = np.arange(low, high)
                runs += self._split(FOLDS[kind](at, length) if kind in FOLDS else at, low - first)
        for run in runs:
            if run.block != block:
                face, width = self._nearest_face(run)
                self.faces[run.block][face] = max(width, self.faces[run.block].get(face, 0))

    def _split(self, at: Positions, offset: int) -> Iterator[Run]:
        owners = self._starts.searchsorted(at, side="right") - 1
        cuts = [0, *(np.flatnonzero(np.diff(owners)) + 1).tolist(), len(at)]
        for low, high in pairwise(cuts):
            owner = int(owners[low])
            local = (at[low:high] - self._starts[owner]).tolist()
            steady = {b - a for a, b in pairwise(local)} in (set(), {-1}, {0}, {1})
            # A slice of one element is broadcast, which serves the boundary "nearest".
            read = _slice(local[0], local[-1]) if steady else tuple(local)
            yield Run(owner, read, slice(offset + low, offset + high))

    def _positions(self, run: Run) -> Sequence[int]:
        return range(self.sizes[run.block])[run.read] if isinstance(run.read, slice) else run.read

    def _nearest_face(self, run: Run) -> tuple[Face, int]:
        at = self._positions(run)
        head, tail = max(at) + 1, self.sizes[run.block] - min(at)
        return ("head", head) if head <= tail else ("tail", tail)


def _slice(first: int, last: int) -> slice:
    if first <= last:
        return slice(first, last + 1)
    return slice(first, last - 1 if last else None, -1)
