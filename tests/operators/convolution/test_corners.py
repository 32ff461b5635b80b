"""Inputs on which fast convolutions are known to disagree with SciPy, for every variant."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask.operators.convolution.kernel import Kernel
from cuttlefish_dask.operators.convolution.variants import direct, matmul, table
from tests.operators.convolution.promise import assert_promise

nan, inf = np.nan, np.inf
rng = np.random.default_rng(0)


def with_pixel(value, fill=1.0, dtype="f8", at=(16, 16)):
    x = np.full((32, 32), fill, dtype)
    x[at] = value
    return x


def mean(k):
    return np.full((k, k), 1 / k**2)


def fractions(*shape):
    weights = rng.random(shape)
    return weights / weights.sum()


def gaussian(k, sigma):
    line = np.exp(-0.5 * ((np.arange(k) - k // 2) / sigma) ** 2)
    return np.outer(line, line) / line.sum() ** 2


def holes(dtype, value, share=0.002):
    x = rng.normal(size=(90, 100)).astype(dtype)
    x[rng.random(x.shape) < share] = value
    x[10:40, 60:] = value
    return x


LEVELS = np.arange(256, dtype="u1").reshape(16, 16).repeat(7, 0).repeat(7, 1)
DISC = (np.hypot(*np.ogrid[-6:7, -6:7]) <= 6) / 113
DECAY = np.exp(-0.2 * np.hypot(*np.ogrid[:60, :70]) ** 2)
BOTH_INFINITIES = with_pixel(inf)
BOTH_INFINITIES[18, 19], BOTH_INFINITIES[3, 3] = -inf, nan

VALUES = {
    "zero weight skips NaN": ([1, 2, nan, 4, 5], [1, 0, 1], {}, [3, nan, 6, nan, 9]),
    "tiny weights are dropped": ([1e20, 2e20, 3e20], [1e-16] * 3, {}, [0, 0, 0]),
    "truncates": (np.uint8([1, 2, 2, 5]), [0.25, 0.5, 0.25], {}, [1, 1, 2, 4]),
    "wraps up": (np.uint8([100, 100, 100]), [1, 1, 1], {}, [44, 44, 44]),
    "wraps down": (np.uint8([30, 20, 10]), [1, 0, -1], {}, [246, 236, 246]),
    "adds in float64": ([2**53 + 1], [1], {}, [2**53]),
    "even kernel": ([0, 0, 1, 0, 0], [1, 2], {}, [0, 1, 2, 0, 0]),
    "reflect": ([1, 2, 4], [1, 1, 1], {}, [4, 7, 10]),
    "wrap": ([1, 2, 4], [1, 1, 1], {"mode": "wrap"}, [7, 7, 7]),
    "grid-wrap": ([1, 2, 3, 4, 5, 6], [1, 1, 1], {"mode": "grid-wrap"}, [9, 6, 9, 12, 15, 12]),
    "kernel past the array": ([1, 2, 3], [1] * 9, {}, [20, 18, 16]),
    "where SciPy is wrong": ([1, 2], [1] * 17, {}, [25, 26]),
    "cval is not cast": (np.uint8([8, 8]), [2, 1, 2], {"mode": "constant", "cval": -1.5}, [21, 21]),
    "complex weights": ([1, 2, 4], [0, 1j, 0], {}, [1j, 2j, 4j]),
}

CASES = {
    "NaN, small kernel": (with_pixel(nan), np.ones((3, 3))),
    "NaN, 8 x 8": (with_pixel(nan), np.ones((8, 8))),
    "NaN, float32 12 x 12": (with_pixel(nan, dtype="f4"), np.ones((12, 12))),
    "infinity": (with_pixel(inf), np.ones((13, 13))),
    "both infinities": (BOTH_INFINITIES, rng.integers(-1, 2, (9, 9))),
    "no-data corner": (with_pixel(-3.4e38, dtype="f4", at=(0, 0)), mean(13)),
    "no-data, float32 limit": (holes("f4", np.finfo("f4").min), mean(5)),
    "no-data overflows": (holes("f4", np.finfo("f4").min), rng.normal(size=(9, 9))),
    "no-data, float64 limit": (holes("f8", np.finfo("f8").min), fractions(7, 7)),
    "no-data -9999": (holes("f8", -9999), fractions(13, 13)),
    "NaN holes under a disc": (holes("f4", nan), DISC),
    "all NaN": (np.full((20, 20), nan), mean(3)),
    "one point": (with_pixel(1, fill=0), np.ones((13, 13))),
    "one point under a disc": (with_pixel(1, fill=0, dtype="f4"), DISC),
    "one point under dropped weights": (with_pixel(1e10, fill=0), gaussian(21, 1)),
    "decay through subnormals": (DECAY, fractions(9, 9)),
    "decay through float32 subnormals": (DECAY.astype("f4"), fractions(5, 5)),
    "ties among subnormals": (rng.integers(50, size=(40, 40)).astype("f4") * 2.0**-149, mean(6)),
    "cancellation": (np.float32([1e8, 1, -1e8]), [1, 1, 1]),
    "float32 flat under a long sum": (np.full((60, 60), 0.1, "f4"), mean(41)),
    "float32 Gaussian": (rng.random((50, 50), "f4"), gaussian(9, 2).astype("f4")),
    "random float32": (rng.random((32, 32), "f4"), rng.random((5, 5))),
    "random float64": (rng.random((32, 32)), rng.random((5, 5))),
    "every flat level": (LEVELS, mean(3)),
    "flat patches": (LEVELS[:21, :21].repeat(5, 0).repeat(5, 1), gaussian(7, 2)),
    "every flat level, 16 bits": (LEVELS.astype("u2") * 257, gaussian(5, 1)),
    "gradient": (np.add.outer(np.arange(60), np.arange(70)).astype("u1"), gaussian(7, 2)),
    "noise under a box": (rng.integers(256, size=(64, 64), dtype="u1"), mean(5)),
    "16 bits, fractions": (rng.integers(2**16, size=(64, 64), dtype="u2"), fractions(15, 15)),
    "whole weights": (rng.integers(10, size=(16, 16)), np.ones((3, 3), int)),
    "int32 overflows": (rng.integers(-(2**31), 2**31, (20, 20), "i4"), np.ones((3, 3))),
    "uint64 goes negative": (rng.integers(100, size=(20, 20), dtype="u8"), [[1, -1]]),
    "boolean sum of 256": (np.ones((20, 20), bool), np.ones((16, 16))),
    "boolean mean": (rng.random((30, 30)) < 0.9, mean(3)),
    "complex": (rng.normal(size=(20, 40)).astype("f4").view("c8"), fractions(3, 4) * (1 - 2j)),
    "big-endian": (rng.random((20, 20)).astype(">f4"), fractions(3, 3)),
    "colour": (rng.integers(256, size=(40, 50, 3), dtype="u1"), fractions(5, 4, 1)),
    "zero kernel": (with_pixel(nan), np.zeros((3, 3))),
    "infinite weight": (with_pixel(0), [[1, inf]]),
}


@pytest.mark.parametrize("case", VALUES)
def test_known_values(case, variant):
    x, weights, options, expected = VALUES[case]
    result = cf.convolve(
        da.from_array(np.asarray(x), chunks=3), weights, variant=variant, **options
    )
    np.testing.assert_allclose(result.compute(scheduler="sync"), expected, rtol=0, atol=1e-12)


@pytest.mark.parametrize("case", CASES)
def test_promise(case, variant):
    x, weights = CASES[case]
    assert_promise(cf.convolve(x, weights, variant=variant), x, weights)


@pytest.mark.parametrize("extent", [(15, 15), (25, 9), (9, 4, 6)])
def test_one_empty_window_in_loud_data_stays_zero(extent):
    weights = fractions(*extent)
    for top in range(extent[0] + 1):
        x = np.ones([3 * k for k in extent], "f4")
        x[(slice(top, top + extent[0]), *(slice(k, 2 * k) for k in extent[1:]))] = 0
        assert_promise(cf.convolve(x, weights, variant="fft"), x, weights)


@pytest.mark.parametrize("extent", [(19, 19), (31, 12), (9, 7, 7)])
def test_matmul_keeps_long_sums_in_float32_by_taking_them_in_parts(extent):
    x, weights = np.full([k + 20 for k in extent], 0.7, "f4"), np.full(extent, 0.1)
    x[rng.random(x.shape) < 0.01] = 0.3
    kernel = Kernel(weights[None, None], "parts")
    assert kernel.roundings * 2.0**-24 > 1e-5 > matmul.accuracy(kernel, np.float32).error
    assert_promise(cf.convolve(x, weights, variant="matmul"), x, weights)


def test_broadcast_blocks(variant):
    result = cf.convolve(da.full((8, 8), 2.0, chunks=4), [[3]], variant=variant)
    np.testing.assert_allclose(result, 6)


def test_nan_weights_are_dropped(variant):
    result = cf.convolve([1.0, 2, 4], [1, nan, 1], variant=variant).compute()
    np.testing.assert_allclose(result, [3, 5, 6])


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_blocks_of_many_tiles(dtype, variant):
    x = (rng.random((420, 700)) * 255).astype(dtype)
    x[:150, :300] = 255 if dtype == "u1" else nan
    x[300:] = 0
    weights = np.outer(fractions(5), fractions(6))
    assert_promise(cf.convolve(x, weights, variant=variant), x, weights)


def test_the_variant_that_is_pinned_runs(variant):
    cf.convolve(rng.random((20, 20)), mean(3), variant=variant).compute()
    assert cf.report().to_frame().query("rounds > 0").variant.tolist() == [variant]


FAST = [
    "noise under a box",
    "flat patches",
    "NaN holes under a disc",
    "no-data -9999",
    "one point",
]


@pytest.mark.parametrize("case", FAST)
def test_awkward_data_is_repaired_without_the_direct_loop(case, monkeypatch):
    x, weights = CASES[case]
    if not direct._adds_like_scipy():
        pytest.skip("SciPy fuses multiplying and adding here")
    for name in "correlate", "_sums":
        monkeypatch.setattr(direct, name, lambda *args: pytest.fail("fell back"))
    assert_promise(cf.convolve(x, weights, variant="fft"), x, weights)


@pytest.mark.parametrize("case", ["every flat level", "noise under a box"])
def test_a_platform_that_adds_differently_gets_scipy_itself(case, monkeypatch):
    monkeypatch.setattr(direct, "_adds_like_scipy", lambda: False)
    monkeypatch.setattr(direct, "_gathered", lambda *args: pytest.fail("added by itself"))
    assert_promise(cf.convolve(*CASES[case], variant="fft"), *CASES[case])


def test_a_kernel_too_large_for_scipys_table_adds_in_scipys_order():
    # A gradient leaves every pixel in doubt.
    x, weights = np.add.outer(np.arange(60), np.arange(60)).astype("u1"), mean(47)
    np.testing.assert_array_equal(cf.convolve(x, weights), ndimage.convolve(x, weights))


def hard_tiles(shape):
    """Whole numbers, so that SciPy's sums are exact, with all their energy in a few frequencies."""
    at = np.indices(shape).sum(0)
    yield np.full(shape, 4093)
    yield 4093 * (-1) ** at
    yield 4093 * rng.choice([-1, 1], shape)
    yield 4093 - rng.integers(9, size=shape)
    yield 4093 * (-1) ** (at // 37)
    yield np.rint(4093 * np.cos(0.3 * at))


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("name", ["fft", "opencv_fft"])
@pytest.mark.parametrize("shape", [(200, 400), (241, 286), (700, 360)])
def test_the_ffts_error_bound_has_room(name, dtype, shape):
    if name not in cf.variants("convolve"):
        pytest.skip("OpenCV is not installed")
    variant, out = table.VARIANTS[name], np.empty((1, shape[0] - 2, shape[1] - 2), dtype)
    for weights in np.ones((3, 3)), np.pad([[1.0]], 1):
        kernel = Kernel(weights[None, None], str(weights))
        for tile in hard_tiles(shape):
            variant.run(tile[None].astype(dtype), kernel, out)
            error = np.abs(out[0] - ndimage.correlate(tile, weights)[1:-1, 1:-1]).max()
            assert error / kernel.total / 4093 < variant.accuracy(kernel, dtype).error / 2
