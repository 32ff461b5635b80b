"""NaN and masked values, under dense kernels and under the filters."""

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters
from tests.operators.convolution.promise import VARIANTS
from tests.pairs import every_pair

BELL = np.exp(-np.sum(np.mgrid[-6:7, -6:7] ** 2, axis=0) / 4)
FILTERS = {
    "convolve": (
        lambda x, **k: cf.convolve(x, BELL, **k),
        lambda x, **k: ndimage.convolve(x, BELL, **k),
    ),
    "gaussian": (
        lambda x, **k: ndfilters.gaussian_filter(x, 1.5, **k),
        lambda x, **k: ndimage.gaussian_filter(x, 1.5, **k),
    ),
    "uniform": (
        lambda x, **k: ndfilters.uniform_filter(x, 4, **k),
        lambda x, **k: ndimage.correlate(x, np.ones((4, 4)) / 16, **k),
    ),
}
HOLES = np.random.default_rng(1).random((48, 40)) < 0.02
HOLES[:22, :20] = True


def data(dtype):
    return (np.random.default_rng(0).random(HOLES.shape) * 200).astype(dtype)


def rescaled(scipy, x, mode="reflect", cval=0.0):
    known = not np.isnan(cval)
    sums = scipy(np.where(HOLES, 0, x.astype(float)), mode=mode, cval=cval if known else 0)
    weights = scipy(1.0 - HOLES, mode=mode, cval=float(known))
    with np.errstate(all="ignore"):
        return sums / weights * scipy(np.ones(x.shape))


@pytest.mark.parametrize("dtype", ["f4", "f8"])
@every_pair(
    name=FILTERS,
    edges=[{}, *({"mode": "constant", "cval": cval} for cval in (0.0, 50.0, np.nan))],
    variant=VARIANTS,
)
def test_omitting_rescales_by_the_weight_that_remains(name, dtype, edges, variant):
    ours, scipy = FILTERS[name]
    x = np.where(HOLES, np.nan, data(dtype))
    result = ours(da.from_array(x, (20, 25)), nan_policy="omit", variant=variant, **edges).compute()
    expected = rescaled(scipy, x, **edges)
    assert result.dtype == dtype
    assert np.isnan(expected).any()
    np.testing.assert_allclose(result, expected, rtol=1e-5 if dtype == "f4" else 1e-9)


@pytest.mark.filterwarnings("ignore:nan_treatment")
def test_omitting_is_what_astropy_does():
    convolution = pytest.importorskip("astropy.convolution")
    x, kernel = np.where(HOLES, np.nan, data("f8")), convolution.Gaussian2DKernel(1.5)
    result = ndfilters.convolve(x, kernel, "constant", nan_policy="omit")
    np.testing.assert_allclose(result, convolution.convolve(x, kernel), rtol=1e-9)


@pytest.mark.parametrize("name", FILTERS)
@every_pair(dtype=["f4", "i2"], nan_policy=["propagate", "omit"], variant=VARIANTS)
def test_a_masked_value_is_missing(name, dtype, nan_policy, variant):
    ours, scipy = FILTERS[name]
    x = np.ma.masked_equal(np.where(HOLES, -9999, data(dtype)).astype(dtype), -9999)
    lazy = ours(da.from_array(x, (20, 25)), nan_policy=nan_policy, variant=variant)
    assert np.ma.isMaskedArray(lazy._meta)
    result = lazy.compute()
    expected = (
        rescaled(scipy, x.data) if nan_policy == "omit" else scipy(x.astype(float).filled(np.nan))
    )
    assert (result.dtype, result.fill_value) == (dtype, -9999)
    np.testing.assert_array_equal(result.mask, np.isnan(expected))
    np.testing.assert_allclose(
        result.compressed(), expected[~result.mask], 1e-5, 2 * (dtype == "i2")
    )
    if dtype == "i2":
        np.testing.assert_array_equal(
            result.compressed(), ours(x, nan_policy=nan_policy).compute().compressed()
        )


def test_a_flat_masked_image_of_integers_stays_flat():
    x = np.ma.array(np.full(HOLES.shape, 5, "u1"), mask=HOLES)
    assert set(ndfilters.uniform_filter(x, 7, nan_policy="omit").compute().compressed()) == {5}


@pytest.mark.parametrize("function", [ndfilters.sobel, ndfilters.laplace])
def test_a_derivative_is_masked_where_scipy_gives_nan(function):
    x = np.ma.array(data("f8"), mask=HOLES)
    expected = getattr(ndimage, function.__name__)(x.filled(np.nan))
    np.testing.assert_array_equal(function(da.from_array(x, 15)).compute().mask, np.isnan(expected))


@pytest.mark.parametrize(
    "call",
    [
        lambda x, **k: cf.convolve(x, [1, -1], **k),
        lambda x, **k: cf.convolve(x, [0, 0], **k),
        lambda x, **k: cf.correlate(x, [1j], **k),
        lambda x, **k: cf.convolve(x, da.arange(-1, 2), **k).compute(),
        lambda x, **k: ndfilters.gaussian_filter(x, 1, order=1, **k),
        lambda x, **k: ndfilters.gaussian_laplace(x, 1, **k),
        ndfilters.sobel,
        ndfilters.laplace,
    ],
)
def test_weights_for_which_omitting_has_no_meaning_are_refused(call):
    with pytest.raises(ValueError, match="weight that remains"):
        call(np.ones(4), nan_policy="omit")
    with pytest.raises(ValueError, match="'propagate' or 'omit'"):
        call(np.ones(4), nan_policy="skip")
