"""Which outputs a set of pixels can touch: dilation in a few passes, whatever the kernel's size."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..arrays.types import Array
from .memory import scratch


def sliding(combine: np.ufunc, array: Array, extent: Sequence[int]) -> Array:
    """The minimum, maximum or logical or of every box of this extent, by repeated doubling."""
    # One long row is faster than many short ones. The positions that mix two rows are cropped.
    row = array.reshape(-1)
    target, spare = scratch("sliding", (2, array.size), array.dtype)
    for axis, length in enumerate(extent):
        covered, stride = 1, math.prod(array.shape[axis + 1 :])
        while covered < length:
            step = min(covered, length - covered)
            shift = step * stride
            row = combine(row[:-shift], row[shift:], out=target[: len(row) - shift])
            target, spare = spare, target
            covered += step
    full = spare.reshape(array.shape) if math.prod(extent) > 1 else array
    return full[tuple(slice(n - k + 1) for n, k in zip(array.shape, extent, strict=True))].copy()


def reach(mask: Array, footprint: Array) -> Array:
    """Where a footprint (filters, channels, *extent) covers some of a mask (channels, *lengths).

    The result is (filters, *valid), or (1, *valid) if the filters have one footprint.
    """
    if footprint.all():
        merged = mask[0] if len(mask) == 1 else np.logical_or.reduce(mask)
        return sliding(np.logical_or, merged, footprint.shape[2:])[None]
    if (footprint == footprint[:1]).all():
        footprint = footprint[:1]
    # A footprint is a union of runs along the last axis. Runs of one length share their passes.
    edges = np.diff(footprint, prepend=False, append=False)
    starts, stops = np.argwhere(edges).reshape(-1, 2, footprint.ndim).swapaxes(0, 1)
    lengths = stops[:, -1] - starts[:, -1]
    offsets = np.ravel_multi_index(tuple(starts.T[1:]), mask.shape)
    valid = [n - k + 1 for n, k in zip(mask.shape[1:], footprint.shape[2:], strict=True)]
    span = np.ravel_multi_index([n - 1 for n in valid], mask.shape[1:]) + 1
    found = np.zeros((len(footprint), mask[0].size), bool)
    row, covered = mask.reshape(-1), 1
    for length in np.unique(lengths).tolist():
        while covered < length:
            step = min(covered, length - covered)
            row = row[:-step] | row[step:]
            covered += step
        chosen = lengths == length
        for index, offset in zip(starts[chosen, 0].tolist(), offsets[chosen].tolist(), strict=True):
            found[index, :span] |= row[offset : offset + span]
    return found.reshape(-1, *mask.shape[1:])[(slice(None), *map(slice, valid))]
