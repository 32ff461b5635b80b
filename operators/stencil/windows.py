"""Minima, maxima and sums under a sliding window, in a few passes whatever its size.

An array is taken as one long row, which is faster than many short ones. The positions that mix
two rows are cropped at the end.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays.types import Array, Shape
from .memory import remembered, scratch
from .tiles import corner, valid_shape


class Chords(NamedTuple):
    """A footprint as runs along one axis, the shortest first."""

    axis: int
    #: The index of each run's first element.
    starts: Array
    lengths: Array

    def offsets(self, shape: Shape) -> Array:
        found: Array = np.ravel_multi_index(tuple(self.starts.T), shape)
        return found


def chords(footprint: Array) -> Chords:
    """Along the axis that needs the fewest; of equals, the last."""
    edges = [np.diff(footprint, 1, axis, False, False) for axis in range(footprint.ndim)]
    axis = min(reversed(range(footprint.ndim)), key=lambda n: np.count_nonzero(edges[n]))
    ends = np.argwhere(np.moveaxis(edges[axis], axis, -1))
    lengths = ends[1::2, -1] - ends[::2, -1]
    starts = np.insert(ends[::2, :-1], axis, ends[::2, -1], axis=1)
    order = lengths.argsort(kind="stable")
    return Chords(axis, starts[order], lengths[order])


class _Doubling:
    """Each element of ``row`` stands for a run that begins there."""

    def __init__(self, combine: np.ufunc, array: Array) -> None:
        self.combine, self.shape, self.row = combine, array.shape, array.reshape(-1)
        self.held, self._spare = self.row, scratch("sliding", (2, array.size), array.dtype)

    def lengthen(self, axis: int, covered: int, length: int) -> None:
        while covered < length:
            step = min(covered, length - covered)
            shift = step * math.prod(self.shape[axis + 1 :])
            self.held, self._spare = self._spare[0], self._spare[::-1]
            target = self.held[: len(self.row) - shift]
            self.row = self.combine(self.row[:-shift], self.row[shift:], out=target)
            covered += step


def over_box(combine: np.ufunc, array: Array, extent: Sequence[int]) -> Array:
    """The minimum, maximum or logical or of every box of this extent, in a scratch buffer."""
    runs = _Doubling(combine, array)
    for axis, length in enumerate(extent):
        runs.lengthen(axis, 1, length)
    return runs.held.reshape(array.shape)[corner(valid_shape(array.shape, tuple(extent)))]


def sliding(combine: np.ufunc, array: Array, extent: Sequence[int]) -> Array:
    """``over_box`` in an array of its own."""
    return over_box(combine, array, extent).copy()


def over_chords(combine: np.ufunc, array: Array, extent: Shape, footprint: Chords) -> Array:
    """``over_box`` for any footprint that is not empty. Runs of one length share their passes."""
    valid = valid_shape(array.shape, extent)
    full = scratch("chords", array.shape, array.dtype)
    total = full.reshape(-1)[: span(valid, array.shape)]
    runs, covered = _Doubling(combine, array), 1
    places = zip(footprint.offsets(array.shape).tolist(), footprint.lengths.tolist(), strict=True)
    for n, (offset, length) in enumerate(places):
        runs.lengthen(footprint.axis, covered, length)
        covered, term = length, runs.row[offset : offset + len(total)]
        if n:
            combine(total, term, out=total)
        else:
            total[:] = term
    return full[corner(valid)]


def sums(array: Array, axis: int, length: int) -> Array:
    """The sum of every run of this length, from runs of powers of two, in a scratch buffer."""
    extent = tuple(length if n == axis else 1 for n in range(array.ndim))
    valid, stride = valid_shape(array.shape, extent), math.prod(array.shape[axis + 1 :])
    full = scratch("chords", array.shape, array.dtype)
    total, runs = full.reshape(-1)[: span(valid, array.shape)], _Doubling(np.add, array)
    covered, done = 1, 0
    for power in (1 << bit for bit in range(length.bit_length()) if length >> bit & 1):
        runs.lengthen(axis, covered, power)
        term = runs.row[done * stride :][: len(total)]
        if done:
            total += term
        else:
            total[:] = term
        covered, done = power, done + power
    return full[corner(valid)]


def counts(mask: Array, extent: Shape, footprint: Chords) -> Array:
    """How much of a mask each window holds, in a scratch buffer."""
    valid = valid_shape(mask.shape, extent)
    stride = math.prod(mask.shape[footprint.axis + 1 :])
    # Running sums may wrap around, since their differences are right all the same.
    dtype = np.min_scalar_type(footprint.lengths.sum())
    running = scratch("sliding", (mask.size // stride + 1, stride), dtype)
    running[0] = 0
    np.cumsum(mask.reshape(-1, stride), axis=0, dtype=dtype, out=running[1:])
    full = scratch("counts", mask.shape, dtype)
    total, row = full.reshape(-1)[: span(valid, mask.shape)], running.reshape(-1)
    total[:] = 0
    starts = footprint.offsets(mask.shape)
    for start, stop in zip(starts, starts + stride * footprint.lengths, strict=True):
        total += row[stop : stop + len(total)]
        total -= row[start : start + len(total)]
    return full[corner(valid)]


def span(valid: Shape, shape: Shape) -> int:
    """How much of the long row it takes to hold every valid position."""
    return int(np.ravel_multi_index([n - 1 for n in valid], shape)) + 1


def reach(mask: Array, footprint: Array) -> Array:
    """Where a footprint (filters, channels, *extent) covers some of a mask (channels, *lengths).

    The result is (filters, *valid), or (1, *valid) if the filters have one footprint.
    """
    if footprint.all():
        merged = mask[0] if len(mask) == 1 else np.logical_or.reduce(mask)
        return sliding(np.logical_or, merged, footprint.shape[2:])[None]
    if (footprint == footprint[:1]).all():
        footprint = footprint[:1]
    found = np.zeros((len(footprint), *valid_shape(mask.shape[1:], footprint.shape[2:])), bool)
    for each, result in zip(footprint, found, strict=True):
        if each.any():
            key = "chords", each.shape, each.tobytes()
            runs = remembered(key, partial(chords, each), 32 * each.size)
            result[...] = over_chords(np.logical_or, mask, each.shape, runs)[0]
    return found
