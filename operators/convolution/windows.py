"""Which outputs a set of pixels can touch: dilation in a few passes, whatever the kernel's size."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from cuttlefish_dask.operators.convolution.memory import Array


def sliding(combine: np.ufunc, array: Array, extent: Sequence[int]) -> Array:
    """The minimum, maximum or logical or of every box of this extent, by repeated doubling."""
    for axis, length in enumerate(extent):
        before = (slice(None),) * axis
        covered = 1
        while covered < length:
            step = min(covered, length - covered)
            array = combine(array[(*before, slice(-step))], array[(*before, slice(step, None))])
            covered += step
    return array


def reach(mask: Array, footprint: Array) -> Array:
    """Where a footprint (filters, channels, *extent) covers some of a mask (channels, *lengths).

    The result is (filters, *valid), or (1, *valid) if the filters have one footprint.
    """
    if footprint.all():
        merged = mask[0] if len(mask) == 1 else np.logical_or.reduce(mask)
        return sliding(np.logical_or, merged, footprint.shape[2:])[None]
    if (footprint == footprint[:1]).all():
        footprint = footprint[:1]
    valid = [n - k + 1 for n, k in zip(mask.shape[1:], footprint.shape[2:], strict=True)]
    found = np.zeros((len(footprint), *valid), bool)
    # A footprint is a union of runs along the last axis. Runs of one length share their passes.
    edges = np.diff(footprint, prepend=False, append=False)
    starts, stops = np.argwhere(edges).reshape(-1, 2, footprint.ndim).swapaxes(0, 1)
    lengths = stops[:, -1] - starts[:, -1]
    covered = 1
    for length in np.unique(lengths).tolist():
        while covered < length:
            step = min(covered, length - covered)
            mask = mask[..., :-step] | mask[..., step:]
            covered += step
        for index, channel, *at in starts[lengths == length].tolist():
            found[index] |= mask[channel][tuple(map(slice, at, np.add(at, valid).tolist()))]
    return found
