"""Axes that are shorter than the window: SciPy's answer, in memory that follows the block."""

from functools import partial

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage, signal

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters, ndmorph
from cuttlefish_dask.operators.arrays.halo import padding
from tests.helpers import peak_bytes
from tests.operators.convolution.promise import assert_promise
from tests.operators.rank.cases import same, windows

MODES = ["reflect", "constant", "nearest", "mirror", "wrap"]
OME = 1, 1, 1, 192, 192


def image(shape, dtype="f4"):
    return (np.random.default_rng(0).random(shape) * 200).astype(dtype)


@pytest.fixture
def always_folded(monkeypatch):
    monkeypatch.setattr(padding, "_WORTH_FOLDING", 0)


@pytest.mark.parametrize("mode", ["reflect", "constant"])
@pytest.mark.parametrize(
    ("name", "shape", "dtype", "setting"),
    [
        ("gaussian_filter", OME, "f4", 3),
        ("gaussian_filter", OME, "u2", 3),
        ("gaussian_laplace", (2, 3, 5, 64, 64), "f8", 2),
        ("gaussian_filter", (200, 200, 3), "u1", 15),
        ("gaussian_filter", (16, 16), "f4", 1000),
        ("uniform_filter", OME, "u1", 31),
        ("maximum_filter", OME, "f4", 31),
        ("minimum_filter", (40, 30, 3), "f4", 10_001),
    ],
)
def test_memory_follows_the_block(name, shape, dtype, setting, mode):
    x = image(shape, dtype)
    result = getattr(ndfilters, name)(x, setting, mode=mode, cval=7)
    found = []
    assert peak_bytes(lambda: found.append(result.compute(scheduler="sync"))) < 40 * 2**20
    expected = getattr(ndimage, name)(x, setting, mode=mode, cval=7)
    np.testing.assert_allclose(found[0], expected, rtol=0, atol=2e-3 * (dtype[0] == "f"))


def test_a_median_counts_each_value_of_a_flat_stack_once():
    x = image(OME, "u1")
    expected = ndimage.median_filter(x[0, 0, 0], 9)
    assert peak_bytes(lambda: same(ndfilters.median_filter(x, 9)[0, 0, 0], expected)) < 40 * 2**20


def test_what_cannot_be_folded_is_padded_in_slabs():
    x, weights = image((1, 1, 300, 300), "u2"), np.zeros((15, 15, 3, 3))
    weights[0, 3, 0, 0], weights[7, 7, 1, 2] = 0.3, 0.7
    masked = np.ma.masked_equal(x, 3)
    result = cf.convolve(
        da.from_array(masked, (1, 1, 300, 200)), weights, variant="matmul"
    ).compute()
    shorter = weights.sum(axis=(0, 1), keepdims=True)
    assert (result == ndimage.convolve(x, shorter)).all()
    np.testing.assert_array_equal(result.mask, ndimage.convolve(masked.mask * 1.0, shorter) > 0)
    assert cf.report().to_frame().rounds.sum() > 8


def test_many_small_frames_under_a_wide_kernel():
    x, weights = image((300, 8, 8)), image((1, 201, 201))
    result = cf.convolve(x, weights, mode="wrap")
    assert peak_bytes(lambda: result.compute(scheduler="sync")) < 24 * 2**20
    around = np.pad(x[7], 100, "wrap").astype(float)
    np.testing.assert_allclose(
        result[7], signal.fftconvolve(around, weights[0], "valid"), rtol=1e-5
    )


@pytest.mark.usefixtures("always_folded")
@pytest.mark.parametrize("mode", MODES)
def test_folded_windows_give_the_same_answer(mode):
    rng = np.random.default_rng(1)
    for _ in range(25):
        x = rng.normal(size=rng.integers(1, 5, 2)).round(1)
        x[rng.random(x.shape) < 0.05] = np.inf
        footprint = rng.random(rng.integers(1, 12, 2)) < rng.choice([0.1, 1])
        footprint[0, 0] = True
        origin = [int(rng.integers(-(k // 2), (k + 1) // 2)) for k in footprint.shape]
        edges, lazy = {"mode": mode, "cval": 0.5, "origin": origin}, da.from_array(x, 2)
        ranked = np.sort(windows(x, footprint, **edges))
        for rank in 0, -1, int(rng.integers(footprint.sum())):
            same(ndfilters.rank_filter(lazy, rank, footprint=footprint, **edges), ranked[..., rank])
        weights = footprint * (rng.random(footprint.shape) - rng.choice([0, 0.2]))
        assert_promise(cf.convolve(lazy, weights, **edges), x, weights, **edges)


@pytest.mark.usefixtures("always_folded")
def test_a_rank_among_what_remains_of_a_flat_stack():
    x = image((1, 12))
    x[0, [3, 4, 8]] = np.nan
    values = np.sort(windows(x, np.ones((3, 5), bool)))
    ranks = np.minimum(7, np.isfinite(values).sum(axis=-1, keepdims=True) - 1)
    result = ndfilters.rank_filter(x, 7, (3, 5), nan_policy="omit")
    same(result, np.take_along_axis(values, ranks, -1)[..., 0])


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("cval", [2.0, np.nan])
def test_missing_values_along_a_short_axis(mode, cval):
    x = image((3, 30), "f8")
    x[1, 5] = np.nan
    smooth = partial(ndimage.gaussian_filter, sigma=1.5, mode=mode)
    options = {"sigma": 1.5, "mode": mode, "cval": cval}
    np.testing.assert_allclose(ndfilters.gaussian_filter(x, **options), smooth(x, cval=cval))
    masked = ndfilters.gaussian_filter(np.ma.masked_invalid(x), 1.5, mode=mode).compute()
    np.testing.assert_array_equal(masked.mask, np.isnan(smooth(x)))
    for data in x, np.nan_to_num(x):
        sums = smooth(np.nan_to_num(data), cval=np.nan_to_num(cval))
        shares = smooth(np.isfinite(data) * 1.0, cval=float(cval == cval))
        result = ndfilters.gaussian_filter(data, **options, nan_policy="omit")
        np.testing.assert_allclose(result, sums / shares)


def test_an_infinity_under_weights_that_cancel_is_nan():
    x = np.array([[1.0, np.inf, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]])
    expected = ndimage.gaussian_filter(x, 1, (2, 0))
    np.testing.assert_allclose(ndfilters.gaussian_filter(x, 1, (2, 0)), expected, atol=1e-9)


@pytest.mark.parametrize("name", ["binary_erosion", "binary_dilation", "binary_opening"])
@pytest.mark.parametrize("border_value", [0, 1])
def test_morphology_of_a_flat_stack(name, border_value):
    x, options = image((1, 1, 2, 20, 20)) > 20, {"border_value": border_value, "iterations": 2}
    same(getattr(ndmorph, name)(x, **options), getattr(ndimage, name)(x, **options))


@pytest.mark.parametrize("dtype", ["u1", "u2", "i4"])
def test_flat_areas_of_an_integer_image(dtype):
    levels = np.random.default_rng(0).integers(np.iinfo(dtype).max // 2, size=(6, 6), dtype=dtype)
    for x in levels.repeat(15, 0).repeat(15, 1), np.full((30, 30), levels[0, 0]):
        same(ndfilters.gaussian_filter(x, 1, variant="separable"), ndimage.gaussian_filter(x, 1))


@pytest.mark.parametrize(
    "call",
    [
        lambda x: ndfilters.gaussian_filter(x, 1e308),
        lambda x: ndfilters.gaussian_laplace(x, 10**400),
        lambda x: ndfilters.gaussian_filter(x, 2, truncate=1e308),
        lambda x: ndfilters.gaussian_filter(x, 1, radius=10**400),
        lambda x: ndfilters.gaussian_filter(x, 1, order=10**9),
        lambda x: ndfilters.uniform_filter(x, 10**400),
        lambda x: ndfilters.maximum_filter(x, 10**9),
        lambda x: ndfilters.threshold_local(x, 1e308),
        lambda x: cf.adaptive_map_blocks([abs], x, depth=10**9),
        lambda x: cf.adaptive_map_blocks([abs], x, depth=10**400),
        lambda x: cf.adaptive_map_blocks([abs], x, depth=10**6, boundary="reflect"),
    ],
)
def test_numbers_past_a_limit_are_refused(call):
    with pytest.raises(ValueError, match="limit"):
        call(da.ones((8, 8), chunks=4))
