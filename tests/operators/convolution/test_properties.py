import dask.array as da
import numpy as np
from hypothesis import given, note, settings
from hypothesis import strategies as st

import cuttlefish_dask as cf
from tests.operators.convolution.promise import PAD_MODES, VARIANTS, assert_promise

DTYPES = ["f4", "f8", "u1", "u2", "?", "i1", "i2", "i4", "u4", "i8", "u8", "c8", "c16"]


@st.composite
def chunkings(draw, shape):
    cuts = (sorted({0, n, *draw(st.lists(st.integers(0, n), max_size=2))}) for n in shape)
    return tuple(tuple(np.diff(each).tolist()) for each in cuts)


def random_data(rng, shape, dtype, style):
    if dtype.kind == "b":
        return rng.random(shape) < 0.5
    if dtype.kind in "iu":
        info = np.iinfo(dtype)
        low, high = (info.min, info.max) if style == "wide" else (0, 3)
        return rng.integers(low, high, shape, dtype)
    x = rng.normal(size=shape) + (1j * rng.normal(size=shape) if dtype.kind == "c" else 0)
    if style == "wide":
        x *= 10.0 ** rng.integers(-30, 30, shape)
    elif style == "sparse":
        x = np.abs(x) * (rng.random(shape) < 0.1)
    elif style == "holes" and dtype.kind == "f":
        x = np.where(
            rng.random(shape) < 0.04, rng.choice([np.nan, np.inf, -np.inf, -3e38], shape), x
        )
    return x.astype(dtype)


WEIGHTS = {
    "normal": lambda rng, extent: rng.normal(size=extent),
    "whole": lambda rng, extent: rng.integers(-2, 3, extent),
    "mean": lambda rng, extent: np.full(extent, 1 / np.prod(extent)),
    "sparse": lambda rng, extent: rng.random(extent) * (rng.random(extent) < 0.4),
    "separable": lambda rng, extent: np.prod(
        np.meshgrid(*(rng.integers(0, 4, k) / 3 for k in extent), indexing="ij"), axis=0
    ),
    "complex": lambda rng, extent: rng.normal(size=extent) + 1j * rng.normal(size=extent),
}


@st.composite
def problems(draw):
    ndim = draw(st.sampled_from([2, 1, 3, 4]))
    longest, widest = {1: (40, 30), 2: (20, 13), 3: (7, 4), 4: (4, 2)}[ndim]
    shape = draw(st.tuples(*[st.integers(1, longest)] * ndim))
    extent = draw(st.tuples(*[st.integers(1, widest)] * ndim))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    style = draw(st.sampled_from(["plain", "wide", "sparse", "holes"]))
    x = random_data(rng, shape, np.dtype(draw(st.sampled_from(DTYPES))), style)
    weights = WEIGHTS[draw(st.sampled_from(list(WEIGHTS)))](rng, extent)
    real = "c" not in (x.dtype.kind, weights.dtype.kind)
    options = {
        "mode": draw(st.sampled_from(list(PAD_MODES))),
        "cval": draw(st.sampled_from([0.0, 0.1, -3, 1e6, *[np.nan] * real])),
        "origin": [draw(st.integers(-(k // 2), (k - 1) // 2)) for k in extent],
        "output": draw(st.none() | st.sampled_from(DTYPES[:-2]).map(np.dtype)) if real else None,
    }
    return x, draw(chunkings(shape)), weights, draw(st.booleans()), options


@settings(max_examples=60)
@given(problem=problems())
def test_every_variant_keeps_the_promise(problem):
    x, chunks, weights, correlate, options = problem
    function = cf.correlate if correlate else cf.convolve
    blocks = da.from_array(x, chunks)
    for variant in VARIANTS:
        note(variant)
        result = function(blocks, weights, variant=variant, **options)
        assert result.chunks == chunks
        assert_promise(result, x, weights, correlate, **options)
