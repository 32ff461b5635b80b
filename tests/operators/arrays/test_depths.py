"""Depths by dimension, and the warning of one that is too shallow."""

import warnings

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, signal

import cuttlefish_dask as cf

IMAGE = np.random.default_rng(0).random((48, 48))
X = da.from_array(IMAGE, ((20, 3, 25), (24, 24)))
BOUNDARIES = ["none", "reflect", "mirror", "periodic", "nearest", 0.5]


def tophat(block):
    return ndimage.white_tophat(block, 5)


def complaints(function, *arrays, **options):
    lazy = cf.adaptive_map_blocks([function], *(arrays or [X]), **{"verify": 6, **options})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dask.compute(*lazy.to_delayed().flat, scheduler="sync")
    return [str(w.message) for w in caught]


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize(
    ("function", "right", "short"),
    [
        (tophat, 4, 3),
        (lambda b: ndimage.gaussian_filter(b.astype("f4"), 1.5), 6, 2),
        (lambda b: signal.fftconvolve(b > 0.995, np.ones((7, 7)), "same"), 3, 0),
        (lambda b: ndimage.uniform_filter1d(b, 5, origin=2), {1: (4, 0)}, {1: (0, 4)}),
        (lambda b: (signal.fftconvolve(b.round(), np.ones((5, 5)), "same") * 9).astype("u1"), 2, 1),
        (lambda b: ndimage.median_filter(b, 3), 1, {0: 1}),
    ],
)
def test_only_a_shallow_depth_is_warned_of(function, right, short, boundary):
    assert not complaints(function, depth=right, boundary=boundary)
    [text] = complaints(function, depth=short, boundary=boundary)
    assert "too shallow" in text


@pytest.mark.parametrize(
    ("function", "arrays", "options"),
    [
        (lambda b: tophat(b)[4:-4, 4:-4], [X], {"trim": False}),
        (lambda b: np.stack([tophat(b)] * 2), [X], {"new_axis": 0}),
        (lambda b: tophat(b[0]), [X[None]], {"drop_axis": 0, "dtype": float}),
        (lambda a, b: a + tophat(b), [X, X + 1], {}),
        (lambda b: np.copyto(b, tophat(b)) or b, [X], {}),
        (lambda b: np.ma.masked_less(tophat(b.data), 0.1), [da.ma.masked_less(X, 0)], {}),
    ],
)
def test_the_check_follows_the_options(function, arrays, options):
    def depth(n):
        return {-2: n, -1: n}

    assert not complaints(function, *arrays, depth=depth(4), boundary="reflect", **options)
    if "trim" not in options:
        assert complaints(function, *arrays, depth=depth(2), boundary="reflect", **options)


def test_what_cannot_be_checked_is_not_warned_of():
    rng, even = np.random.default_rng(0), X.rechunk(24)
    assert not complaints(lambda b: b + rng.random(b.shape), depth=1)
    assert not complaints(lambda b, block_id=None: b - b.mean(), depth=1)
    assert not complaints(lambda b: b.reshape(26, 26), even, depth=1, boundary=0, dtype=float)
    assert not complaints(lambda b: b - b.mean())
    assert not complaints(tophat, depth=1, verify=False)


def test_constant_blocks_do_not_use_up_the_check():
    x = da.from_array(np.pad(IMAGE[:12, :12], 90), 12)
    assert complaints(tophat, x, depth=1, verify=True)


def test_the_warning_comes_from_a_cluster(client):
    with pytest.warns(RuntimeWarning, match="depth 1 is too shallow on axis 0"):
        cf.adaptive_map_blocks([tophat], X, depth=1, verify=True).compute()
    assert "too shallow" in str(cf.report())


def test_depth_and_boundary_by_dimension():
    xr = pytest.importorskip("xarray")
    image = xr.DataArray(X, dims=("y", "x"))
    gain = xr.DataArray(IMAGE[:, 0], dims="y")

    def smooth(block, gain):
        return ndimage.uniform_filter1d(block, 5, mode="wrap") * gain

    named = {"depth": {"x": 2}, "boundary": {"x": "periodic"}}
    got = cf.adaptive_map_blocks([smooth], image, gain, **named)
    np.testing.assert_allclose(got, smooth(IMAGE, IMAGE[:, :1]))
    got = cf.adaptive_map_blocks(cf.Operator([smooth], **named), image.T, 1)
    np.testing.assert_array_equal(got, cf.adaptive_map_blocks([smooth], X.T, 1))
    for x, options, words in [
        (image, {"depth": {"z": 1}}, r"'z'.*\['y', 'x'\]"),
        (image, {"depth": 1, "boundary": {"z": 0}}, "boundary names 'z'"),
        (image, {"depth": {"x": 1, 1: 2}}, "twice"),
        (X, {"depth": {"x": 1}}, "DataArray"),
    ]:
        with pytest.raises(ValueError, match=words):
            cf.adaptive_map_blocks([tophat], x, **options)
