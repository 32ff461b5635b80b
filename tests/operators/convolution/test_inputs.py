"""What people bring to a convolution or a filter."""

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters

X = np.random.default_rng(0).random((6, 20, 30))


@pytest.mark.parametrize("chunks", [None, 7])
def test_a_data_array_comes_back_lazy_with_its_labels(chunks):
    xr = pytest.importorskip("xarray")
    image = xr.DataArray(X, {"t": range(6)}, ("t", "y", "x"), "heat", {"units": "K"})
    image = image.chunk(chunks) if chunks else image
    for result, expected in [
        (ndfilters.gaussian(image, (2, 1), axes=("x", "y")), ndimage.gaussian_filter(X, (0, 1, 2))),
        (ndfilters.sobel(image, "y"), ndimage.sobel(X, 1)),
        (ndfilters.convolve(image, [1, 2], axes="t"), ndimage.convolve(X, [[[1]], [[2]]])),
    ]:
        assert isinstance(result.data, da.Array)
        xr.testing.assert_allclose(result, image.copy(data=expected))
        assert (result.name, result.attrs) == ("heat", {"units": "K"})


@pytest.mark.filterwarnings("ignore")
def test_a_file_that_xarray_has_not_read_stays_unread():
    xr = pytest.importorskip("xarray")
    pytest.importorskip("zarr", "3")
    store = {}
    xr.Dataset({"a": (("t", "y", "x"), X)}).to_zarr(store, consolidated=False)
    lazy = xr.open_dataset(store, engine="zarr", chunks=None, consolidated=False).a
    results = ndfilters.laplace(lazy), cf.convolve(lazy, [[[1.0]]])
    assert not lazy.variable._in_memory
    np.testing.assert_allclose(results[0], ndimage.laplace(X), atol=1e-12)
    np.testing.assert_allclose(results[1], X)


@pytest.mark.parametrize("stored", [(4096, 4096), (100, 300), (1, 8192)])
def test_stored_chunks_are_never_split(stored):
    zarr = pytest.importorskip("zarr", "3")
    array = zarr.create_array({}, shape=(8192, 8192), chunks=stored, dtype="u1")
    size = cf.convolve(array, np.ones((3, 3))).chunksize
    assert not np.mod(size, stored).any()
    assert np.prod(size) > 2**20


@pytest.mark.parametrize("wrap", [np.asarray, da.from_array])
def test_pints_units_are_kept(wrap):
    pint = pytest.importorskip("pint")
    x = pint.Quantity(wrap(X), "m")
    result = ndfilters.gaussian_filter(x, 1)
    assert result.units == x.units
    np.testing.assert_allclose(result.magnitude.compute(), ndimage.gaussian_filter(X, 1))
    np.testing.assert_allclose(cf.convolve(x, [[[2]]]).compute(), 2 * X)


def test_an_astropy_quantity_counts_by_its_values():
    units = pytest.importorskip("astropy.units")
    result = ndfilters.uniform_filter(X * units.Jy).compute()
    np.testing.assert_allclose(result, ndimage.uniform_filter(X))


@pytest.mark.parametrize("options", [{}, {"mode": "constant", "cval": 0.5}])
@pytest.mark.parametrize("weights", [[1], [1, 1, 1]])
def test_blocks_are_never_cast_silently_to_a_wrongly_declared_dtype(weights, options):
    halves = da.full(4, 3, dtype="u1", chunks=2).map_blocks(lambda b: b / 2, dtype="u1")
    with pytest.raises(TypeError, match=r"dtype float64.*declared uint8"):
        cf.convolve(halves, weights, **options).compute()
    narrow = da.ones(4, dtype="u1").map_blocks(lambda b: b, dtype=float)
    with pytest.warns(RuntimeWarning, match=r"dtype uint8.*declared float64"):
        cf.convolve(narrow, weights, **options).compute()


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_whole_floats_under_whole_weights_are_exact(variant, dtype):
    disk = (np.hypot(*np.mgrid[-12:13, -12:13]) <= 12) * 1.0
    x = np.random.default_rng(0).integers(-3, 900, (200, 150)).astype(dtype)
    x[50, 50] = np.nan
    for weights in disk, np.outer([1, 3, 7], [3, -1, 5]):
        result = cf.convolve(da.from_array(x, 128), weights, variant=variant)
        np.testing.assert_array_equal(result, ndimage.convolve(x, weights))


def test_a_dtype_code_may_be_the_third_argument():
    assert cf.convolve(np.ones(4, "u1"), np.ones(3), "f4").dtype == "f4"


def test_weights_that_cannot_be_used_are_named():
    with pytest.raises(TypeError, match=r"weights.*from_delayed"):
        cf.convolve(da.ones(4), dask.delayed(np.ones(3)))
    with pytest.raises(ValueError, match="weights must not be masked"):
        cf.convolve(da.ones(4), np.ma.masked_equal([1, 2], 1))


def test_an_empty_array_logs_nothing(caplog):
    cf.convolve(da.ones((0, 24), chunks=8), np.ones((3, 5)), name="empty").compute()
    assert not caplog.records
