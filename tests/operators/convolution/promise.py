"""The promise of the convolution operators, as an assertion."""

import numpy as np
from scipy import ndimage

import cuttlefish_dask as cf

VARIANTS = cf.variants("convolve")
PAD_MODES = {
    "reflect": "symmetric",
    "grid-mirror": "symmetric",
    "mirror": "reflect",
    "nearest": "edge",
    "wrap": "wrap",
    "grid-wrap": "wrap",
    "constant": "constant",
    "grid-constant": "constant",
}


def scipy_on(function, x, extent, mode="reflect", cval=0.0, **options):
    """SciPy's answer. Its own edges go wrong under kernels far longer than the array."""
    if PAD_MODES[mode] == "constant":
        return function(x, mode=mode, cval=cval, **options)
    padded = np.pad(x, [(k, k) for k in extent], PAD_MODES[mode])
    return function(padded, mode=mode, **options)[tuple(slice(k, -k) for k in extent)]


def allowed_error(x, weights, dtype, correlate=False, mode="reflect", cval=0.0, origin=0):
    footprint = np.abs(weights) > np.finfo(float).eps
    if not footprint.any():
        return np.zeros(x.shape)
    origin = np.broadcast_to(origin, x.ndim)
    if not correlate:
        footprint, origin = np.flip(footprint), -origin - (1 - np.array(weights.shape) % 2)
    magnitudes = np.nan_to_num(np.abs(x.astype(np.result_type(x, float))), nan=0, posinf=0)
    edges = {"mode": mode.replace("grid-c", "c"), "cval": np.nan_to_num(abs(cval))}
    largest = scipy_on(
        ndimage.maximum_filter, magnitudes, weights.shape, **edges,
        footprint=footprint, origin=origin.tolist(),
    )  # fmt: skip
    return (1e-5 if dtype.char in "fF" else 1e-9) * np.abs(weights).sum() * largest


def assert_within(actual, expected, allowed):
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(actual[~finite], expected[~finite])
    wide = np.result_type(expected, float)
    errors = np.abs(actual[finite].astype(wide) - expected[finite])
    wrong = ~(errors <= allowed[finite])
    assert not wrong.any(), f"{wrong.sum()} pixels: {actual[finite][wrong][:4]}"


def assert_promise(actual, x, weights, correlate=False, output=None, **edges):
    x, weights = np.asarray(x), np.asarray(weights)
    function = ndimage.correlate if correlate else ndimage.convolve
    with np.errstate(all="ignore"):
        expected = scipy_on(function, x, weights.shape, weights=weights, output=output, **edges)
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    actual = actual.compute(scheduler="sync") if hasattr(actual, "dask") else actual
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype)
    if expected.dtype.kind == "b":
        np.testing.assert_array_equal(actual.view("u1"), expected.view("u1") != 0)
    elif expected.dtype.kind in "iu":
        np.testing.assert_array_equal(actual, expected)
    else:
        assert_within(actual, expected, allowed_error(x, weights, actual.dtype, correlate, **edges))
        real = "c" not in (x.dtype.kind, weights.dtype.kind)
        if real and not any(np.any(np.less(a, 0)) for a in (x, weights, edges.get("cval", 0))):
            assert not (actual < 0).any()
