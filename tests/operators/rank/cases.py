"""Random cases that a given variant can run, and the answer by its definition."""

import math

import dask.array as da
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

import cuttlefish_dask as cf
from tests.operators.convolution.promise import PAD_MODES

VARIANTS = cf.variants("rank")
FOR_EXTREMES = [name for name in VARIANTS if name in ("direct", "chords", "bits", "opencv")]
FOR_RANKS = [name for name in VARIANTS if name not in ("chords", "bits")]
DTYPES = {
    "bits": ["?"],
    "count": ["?"],
    "opencv": ["?", "u1", "u2", "i2", "f4"],
    # Each takes a compilation.
    "simd": ["?", "u2", "i8", "f4"],
}
EVERY_DTYPE = ["?", "u1", "i1", "u2", ">i2", "i4", "u4", "i8", "u8", "f4", "f8"]


def pick(rng, items):
    return items[rng.integers(len(items))]


def values(rng, shape, dtype):
    dtype = np.dtype(dtype)
    if dtype.kind == "b":
        return rng.random(shape) < pick(rng, [0.1, 0.5, 0.9])
    if dtype.kind == "f":
        x = rng.normal(size=shape).round(pick(rng, [0, 6])).astype(dtype)
        x[rng.random(shape) < 0.05] = pick(rng, [np.inf, -np.inf, -0.0, 1e-42])
        return x
    info = np.iinfo(dtype)
    spans = [(0, 3), (info.min, info.max), (info.max - 9, info.max)]
    return rng.integers(*pick(rng, spans), shape, dtype.name, endpoint=True).astype(dtype)


def window(rng, ndim, variant, extreme):
    """A footprint and origins."""
    extent = rng.integers(1, [12, 8, 5, 4][ndim - 1], ndim)
    holes = rng.random() < 0.5
    if variant == "opencv":
        extent[rng.permutation(ndim)[2:]] = 1
        if not extreme:
            extent[:], holes = 1, False
            extent[rng.permutation(ndim)[:2]] = pick(rng, [3, 5])
    footprint = rng.random(extent) < (0.7 if holes else 1)
    footprint.flat[rng.integers(footprint.size)] = True
    if not extreme and footprint.sum() < 3:
        return window(rng, ndim, variant, extreme)
    return footprint, [int(rng.integers(-(k // 2), (k + 1) // 2)) for k in extent]


def chunked(rng, x):
    return da.from_array(x, [int(rng.integers(math.ceil(n / 2), n + 1)) for n in x.shape])


def windows(x, footprint, mode="reflect", cval=0, origin=None):
    """The values of each window along one more axis."""
    shifts = zip(footprint.shape, origin or [0] * x.ndim, strict=True)
    pads = [(k // 2 + at, (k - 1) // 2 - at) for k, at in shifts]
    options = {"constant_values": cval} if "constant" in mode else {}
    padded = np.pad(x, pads, PAD_MODES[mode], **options)
    return sliding_window_view(padded, footprint.shape)[..., footprint]


def same(result, expected):
    computed = result.compute(scheduler="sync")
    assert result.dtype == computed.dtype == expected.dtype.newbyteorder("=")
    np.testing.assert_array_equal(computed, expected.astype(computed.dtype), strict=True)
    return computed


def ran(variant):
    frame = cf.report().to_frame()
    return frame.rounds[frame.variant == variant].sum() / frame.rounds.sum()
