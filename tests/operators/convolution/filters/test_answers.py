"""Every filter against SciPy on the whole array, on every variant."""

import tracemalloc
from inspect import signature
from random import Random

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import filters as skimage_filters

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters
from cuttlefish_dask.operators.convolution.separable import stage
from tests.helpers import details

NAMES = cf.variants("gaussian_filter")
MODES = ["reflect", "constant", "nearest", "mirror", "wrap", "grid-wrap"]
DTYPES = ["?", "u1", "i1", "u2", "i4", "u4", "i8", "u8", "f4", "f4", "f8", "c8", ">f4"]
every_variant = pytest.mark.parametrize("pinned", NAMES)


@pytest.fixture(autouse=True)
def in_order():
    with dask.config.set(scheduler="sync"):
        yield


def image(rng, shape, dtype):
    values = np.random.default_rng(rng.getrandbits(32)).random(shape)
    kind = rng.choice(["noise", "noise", "flat", "sparse", "signed", "whole"])
    values = {
        "flat": np.full(shape, 0.75),
        "sparse": values * (values > 0.95),
        "signed": values - 0.5,
        "whole": np.rint(values * 8) / 8,
    }.get(kind, values) * rng.choice([8, 120, 40_000])
    if dtype == "?":
        return values > values.mean()
    if dtype == "c8":
        return (values + 1j * values[::-1]).astype(dtype)
    return values.astype(dtype) if "f" in dtype else values.astype("i8").astype(dtype)


def case(seed):
    """A filter's name, an image, chunks and SciPy's keywords."""
    rng = Random(seed)
    shape = [rng.randint(1, 14) for _ in range(rng.choice([1, 2, 2, 3]))]
    x = image(rng, shape, rng.choice(DTYPES))
    name = rng.choice(
        ["gaussian_filter"] * 3
        + ["uniform_filter"] * 2
        + ["sobel", "prewitt", "laplace", "gaussian_laplace", "gaussian_gradient_magnitude"]
    )
    options, count = {}, x.ndim
    if name not in ("sobel", "prewitt", "gaussian_gradient_magnitude") and rng.random() < 0.3:
        count = rng.randint(1, x.ndim)
        options["axes"] = sorted(rng.sample(range(x.ndim), count))

    def each(*values):
        return rng.choice(values) if rng.random() < 0.5 else rng.choices(values, k=count)

    options.update(mode=each(*MODES), cval=rng.choice([0, 0, 3, -2, 300]))
    if name.startswith("gaussian"):
        options.update(sigma=each(0.4, 1, 2.5), truncate=rng.choice([4.0, 2.0]))
    if name == "gaussian_filter":
        options.update(order=each(0, 0, 0, 1, 2, 3), radius=each(None, None, 0, 3))
        options["cval"] = rng.choice([0, 2.5, -1, 300])
    if name == "uniform_filter":
        options.update(size=each(1, 3, 4, 9, 30), origin=each(0, 0, 1, -1))
    if name in ("sobel", "prewitt"):
        options["axis"] = rng.randrange(-x.ndim, x.ndim)
    if x.dtype.kind in "biu" and rng.random() < 0.3:
        options["output"] = rng.choice(["f4", "f8", "i2"])
    return name, x, [rng.randint(max(n // 3, 1), n) for n in shape], options


def check(result, expected, scale):
    assert result.dtype == expected.dtype.newbyteorder("=")
    if result.dtype.kind in "biu":
        np.testing.assert_array_equal(
            result, expected.view("u1") != 0 if result.dtype == bool else expected
        )
    else:
        tolerance = 1e-5 if np.finfo(result.dtype).bits == 32 else 1e-9
        np.testing.assert_allclose(result, expected, rtol=0, atol=tolerance * scale)


@every_variant
@pytest.mark.parametrize("tiled", [False, True])
def test_mixed_cases(pinned, tiled, monkeypatch):
    if tiled:
        monkeypatch.setattr(stage, "allowance", lambda *_: 4000)
    # Each variant has cases of its own, since most of the code is the same for all.
    first = 80 * NAMES.index(pinned) + 40 * tiled
    for seed in range(first, first + 40):
        name, x, chunks, options = case(seed)
        if x.dtype.kind in "bc" and name == "gaussian_gradient_magnitude":
            continue
        if "axes" in options and "axes" not in signature(getattr(ndimage, name)).parameters:
            continue  # Older SciPy has no answer to compare with.
        if name == "uniform_filter" and x.dtype == "u8" and x.max() > 2**48:
            continue  # SciPy's running sum rounds, by what came before in the whole line.
        result = getattr(ndfilters, name)(
            da.from_array(x, tuple(chunks)), variant=pinned, **options
        )
        scale = max(np.abs(x.astype(complex)).max(), abs(options["cval"]))
        with np.errstate(all="ignore"):
            expected = getattr(ndimage, name)(x, **options)
        try:
            check(result.compute(), expected, scale * (32 if name in ("sobel", "prewitt") else 4))
        except AssertionError as error:
            raise AssertionError(f"{seed}: {name} {x.dtype} {x.shape} {options}: {error}") from None


@every_variant
@pytest.mark.parametrize("dtype", ["f4", "f8"])
@pytest.mark.parametrize("odd", [np.nan, np.inf, -3e38, 1e12, 1e-42])
def test_an_odd_value_stays_local_and_an_empty_region_is_zero(pinned, dtype, odd):
    x = np.random.default_rng(0).random((90, 80)).astype(dtype)
    x[50:, 40:], x[10, 10] = 0, odd
    tolerance = 1e-5 if dtype == "f4" else 1e-9
    with np.errstate(all="ignore"):
        means = ndimage.correlate1d(ndimage.correlate1d(x, [1 / 9] * 9, 0), [1 / 9] * 9, 1)
    for result, expected in [
        (ndfilters.gaussian_filter(x, 1, variant=pinned), ndimage.gaussian_filter(x, 1)),
        (ndfilters.uniform_filter(x, 9, variant=pinned), means),
    ]:
        result, finite = result.compute(), np.isfinite(expected)
        np.testing.assert_array_equal(result[~finite], expected[~finite])
        bound = tolerance * ndimage.maximum_filter(np.abs(np.nan_to_num(x)), 9)
        assert (np.abs(result[finite] - expected[finite]) <= bound[finite]).all()
        assert odd < 0 or not (result < 0).any()


@every_variant
def test_whole_floats_come_back_exact(pinned):
    x = np.random.default_rng(0).integers(0, 2**16, (70, 60)).astype("f4")
    np.testing.assert_array_equal(ndfilters.sobel(x, variant=pinned), ndimage.sobel(x))
    assert (ndfilters.uniform_filter(np.full((70, 60), 7.0), 21, variant=pinned) == 7).all()


@pytest.mark.parametrize("dtype", ["u1", "f4", "f8"])
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"param": 2.0, "offset": 3},
        {"method": "mean", "mode": "constant", "cval": 9},
        {"method": "median", "mode": "wrap"},
        {"method": "generic", "param": np.ptp, "mode": "mirror"},
    ],
)
def test_threshold_local(dtype, options):
    x = (np.random.default_rng(0).random((30, 20)) * 255).astype(dtype)
    result = ndfilters.threshold_local(da.from_array(x, 8), (7, 5), **options).compute()
    check(result, skimage_filters.threshold_local(x, (7, 5), **options), 255)


def test_a_block_is_one_round_and_one_halo_however_many_passes():
    x = da.ones((40, 40, 40), chunks=20)
    result = ndfilters.gaussian_gradient_magnitude(x, 1)
    assert sum(name.startswith("border_strips-") for name in result.dask.layers) == 1
    result.compute()
    assert cf.report().to_frame().rounds.sum() == 8


def test_a_variant_for_dense_kernels_leaves_the_work_to_the_reference():
    ndfilters.laplace(np.ones(4), variant="matmul").compute()
    assert "left out: it is for dense kernels" in details()


@pytest.mark.parametrize("shape", [(0, 24), (5, 0), ()])
def test_empty_arrays_and_scalars(shape, caplog):
    assert ndfilters.gaussian_filter(da.ones(shape, chunks=8), 1).compute().shape == shape
    assert not caplog.records


@every_variant
@pytest.mark.parametrize(
    ("side", "dtype", "nan_policy"), [(3000, "u1", "propagate"), (1500, "f4", "omit")]
)
def test_memory_stays_within_the_bound_of_convolution(pinned, side, dtype, nan_policy):
    """Blocks of 9 MB, just past where the bound begins to grow with them."""
    x = (np.random.default_rng(0).random((side, side), "f4") * 200).astype(dtype)
    x[::50, ::50] = np.nan if dtype == "f4" else 0
    job = ndfilters.gaussian_filter(da.from_array(x, -1), 3, variant=pinned, nan_policy=nan_policy)
    tracemalloc.start()
    try:
        job[:1, :1].compute()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 2.1 * x.nbytes + max(4 * x.nbytes, 32 * 2**20) * 1.05


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (
            lambda x: ndfilters.gaussian_filter(x, (1, 2, 3)),
            ValueError,
            "sigma has 3 entries for 2",
        ),
        (lambda x: ndfilters.gaussian_filter(x, "1"), TypeError, "sigma must be a real"),
        (lambda x: ndfilters.gaussian_filter(x, np.nan), ValueError, "sigma must be finite"),
        (lambda x: ndfilters.gaussian_filter(x, 1e12), ValueError, "limit"),
        (lambda x: ndfilters.gaussian_filter(x, 1, -1), ValueError, "order"),
        (lambda x: ndfilters.gaussian_filter(x, 1, radius=1.5), TypeError, "radius"),
        (lambda x: ndfilters.gaussian_filter(x, 1, mode="edge"), ValueError, "unknown mode"),
        (lambda x: ndfilters.gaussian_filter(x, 1, sigmaa=1), TypeError, "sigmaa"),
        (lambda x: ndfilters.gaussian_filter(x, 1, output=np.ones(3)), TypeError, "dtype"),
        (lambda x: ndfilters.gaussian_filter(x, 1, axes="y"), ValueError, "no dimension 'y'"),
        (lambda x: ndfilters.uniform_filter(x, 3, origin=2), ValueError, "origin 2"),
        (lambda x: ndfilters.sobel(x, 2), ValueError, "out of range"),
        (lambda x: ndfilters.threshold_local(x, 3, "generic"), ValueError, "function as param"),
        (lambda x: ndfilters.laplace(x, variant="best"), ValueError, "unknown variant"),
    ],
)
def test_bad_input_is_refused_when_the_graph_is_built(call, error, words):
    with pytest.raises(error, match=words):
        call(da.ones((4, 4)))
