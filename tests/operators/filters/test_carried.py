"""What an input carries is honoured or refused."""

import pickle
from importlib import import_module

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from skimage import filters

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters, ndmorph
from tests.helpers import peak_bytes

X = np.random.default_rng(0).random((20, 24))
BYTES = (X * 255).astype("u1")
TAP = np.eye(1, 15).reshape(3, 5)


@pytest.fixture
def xr():
    return pytest.importorskip("xarray")


@pytest.fixture
def image(xr):
    return xr.DataArray(X, {"y": range(20), "x": range(24)}, ("y", "x"))


@pytest.fixture(params=["CCDData", "Masked", "quantity", "lazy"])
def with_mask(request):
    pytest.importorskip("astropy")
    from astropy import nddata, units
    from astropy.utils.masked import Masked

    return {
        "CCDData": lambda x, mask: nddata.CCDData(x, unit="adu", mask=mask),
        "Masked": Masked,
        "quantity": lambda x, mask: Masked(x * units.Jy, mask),
        "lazy": lambda x, mask: nddata.NDData(da.from_array(x, 8), mask=mask),
    }[request.param]


def test_astropys_masks_count_as_numpys(with_mask):
    for job in [
        lambda x: ndfilters.uniform_filter(x, 3, nan_policy="omit"),
        lambda x: ndfilters.median_filter(x, 3),
        lambda x: ndmorph.binary_erosion(x),
        lambda x: cf.convolve_bank(x, np.ones((2, 3, 3))),
        lambda x: cf.adaptive_map_blocks([np.negative], x),
    ]:
        result, expected = job(with_mask(X, X > 0.97)), job(np.ma.masked_greater(X, 0.97))
        np.testing.assert_allclose(*(each.compute().filled(0) for each in (result, expected)))
        np.testing.assert_array_equal(result.compute().mask, expected.compute().mask)


def test_astropys_masks_in_a_list_and_in_weights():
    masked = pytest.importorskip("astropy.utils.masked").Masked(X, X > 0.97)
    [result] = cf.convolve_bank([masked], np.ones((1, 1, 1))).compute()
    np.testing.assert_array_equal(result.mask[..., 0], X > 0.97)
    with pytest.raises(ValueError, match="must not be masked"):
        cf.convolve(X, masked)


@pytest.mark.parametrize("name", ["_FillValue", "missing_value", "nodata"])
@pytest.mark.parametrize(("dtype", "fill"), [("i2", -9999), ("f4", -3.4e38)])
def test_a_declared_fill_value_is_left_out_and_marks_what_is_empty(xr, name, dtype, fill):
    heights = np.full((9, 9), 500, dtype)
    heights[3:6, 3:6] = fill
    raster, expected = xr.DataArray(heights, attrs={name: fill}), np.full((9, 9), 500, dtype)
    expected[4, 4], mean = fill, np.full((3, 3), 0.125) - 0.125 * np.outer([0, 1, 0], [0, 1, 0])
    for job in ndfilters.uniform_filter, ndfilters.median_filter, ndfilters.minimum_filter:
        result = job(raster, 3, nan_policy="omit")
        np.testing.assert_allclose(result, expected, rtol=1e-6)
        assert result.attrs == {name: expected[4, 4]}
    for result in [
        cf.convolve(raster, mean, nan_policy="omit"),
        cf.adaptive_map_blocks(cf.Convolution(nan_policy="omit"), raster, mean),
        ndfilters.threshold_local(raster, 3, "mean", nan_policy="omit"),
    ]:
        np.testing.assert_allclose(result, expected, rtol=1e-6)
    with pytest.raises(ValueError, match="cannot hold the fill value"):
        ndfilters.median_filter(raster, 3, nan_policy="omit", output="u1")


def test_a_result_keeps_the_attributes_that_are_still_true(xr):
    attrs = {"title": "t", "units": "m", "_FillValue": 0, "add_offset": 5, "valid_max": 255}
    attrs |= {"flag_values": [1, 2], "actual_range": [0, 254]}
    image, names = xr.DataArray(BYTES, attrs=attrs), list(attrs)
    for result, kept in [
        (ndmorph.binary_dilation(image), 1),
        (ndfilters.sobel(image, output="f4"), 2),
        (ndfilters.convolve(image, np.ones((3, 3))), 2),
        (ndfilters.median_filter(image, 3, output="i1"), 2),
        (ndfilters.gaussian_filter(image, 1), 5),
        (ndfilters.convolve(image, np.full((2, 2), 0.25)), 5),
        (ndfilters.median_filter(image, 3), 6),
    ]:
        assert result.attrs == {name: attrs[name] for name in names[:kept]}
    assert list(image.attrs) == names


@pytest.mark.parametrize(
    "job",
    [
        lambda x, window, **more: ndfilters.correlate(x, window, **more),
        lambda x, window, **more: cf.convolve(x, window, **more),
        lambda x, window, **more: cf.adaptive_map_blocks(cf.Convolution(**more), x, window),
        lambda x, window, **more: ndfilters.median_filter(x, footprint=window, **more),
        lambda x, window, **more: ndfilters.maximum_filter(x, footprint=window >= 0, **more),
        lambda x, window, **more: ndfilters.generic_filter(x, sum, footprint=window, **more),
        lambda x, window, **more: ndmorph.binary_dilation(x > 0.5, window, **more),
    ],
)
def test_a_window_follows_its_own_names_and_named_axes(xr, image, job):
    window, expected = xr.DataArray(TAP, dims=("y", "x")), job(X, TAP, origin=(1, 0))
    for result in [
        job(image, window.T, origin=(1, 0)),
        job(image, window, axes=("x", "y"), origin=(0, 1)),
        job(image, TAP.T, axes=("x", "y"), origin={"y": 1}),
        job(image, xr.DataArray(TAP), origin={0: 1}),
    ]:
        np.testing.assert_allclose(result, expected, atol=1e-12)
    np.testing.assert_allclose(job(image, window[0]), job(X, TAP[:1]), atol=1e-12)
    with pytest.raises(ValueError, match="dimension"):
        job(image, window.rename(x="z"))


def test_settings_by_dimension(xr, image):
    along_x = ndimage.gaussian_filter1d(X, 2, order=2, mode="wrap")
    for result, expected in [
        (ndfilters.gaussian_filter(image, {"x": 2}, {"x": 2}, {"x": "wrap"}), along_x),
        (ndfilters.gaussian_laplace(image, {"x": 2}, "wrap"), along_x),
        (ndfilters.median_filter(image, {"x": 5, "y": 3}), ndimage.median_filter(X, (3, 5))),
        (
            ndfilters.uniform_filter(image, xr.DataArray([5, 3], {"dim": ["x", "y"]})),
            ndimage.uniform_filter(X, (3, 5)),
        ),
        (
            ndfilters.threshold_local(image, (3, 9), "median", axes=("x", "y")),
            filters.threshold_local(X, (9, 3), "median"),
        ),
    ]:
        np.testing.assert_allclose(result, expected, atol=1e-12)
    with pytest.raises(ValueError, match="no dimension 'z'"):
        ndfilters.gaussian_filter(image, {"z": 1})
    with pytest.raises(ValueError, match="not an axis to filter"):
        ndfilters.gaussian_filter(image, {"y": 1}, axes="x")


def test_a_banks_dimensions_and_channels_are_matched(xr):
    rng, bands = np.random.default_rng(0), {"band": ["r", "g"]}
    image = xr.DataArray(rng.random((9, 8, 2)), bands, ("y", "x", "band"))
    bank = xr.DataArray(rng.random((4, 3, 2, 2)), bands, ("f", "y", "x", "band"))
    expected, shuffled = cf.convolve_bank(image.data, bank.data), bank.sortby("band").T
    np.testing.assert_allclose(cf.convolve_bank(image, shuffled), expected)
    np.testing.assert_allclose(cf.convolve_bank([image], shuffled).compute()[0], expected)


@pytest.mark.parametrize(
    "job",
    [
        lambda x, other: ndmorph.binary_dilation(x > 0.9, mask=other > 0.3),
        lambda x, other: cf.adaptive_map_blocks([np.subtract], x.chunk(8), other),
    ],
)
def test_a_second_array_is_matched_by_its_coordinates(image, job):
    expected = job(image, image)
    for other in image[::-1].T, image.roll(x=5, roll_coords=True).chunk(7):
        np.testing.assert_array_equal(job(image, other), expected)
    with pytest.raises(ValueError, match="different coordinates along 'x'"):
        job(image, image.assign_coords(x=image.x + 1))


@pytest.mark.filterwarnings("ignore")
def test_a_second_array_that_xarray_has_not_read_stays_unread(xr, image):
    pytest.importorskip("zarr", "3")
    (image * 0).to_dataset(name="a").to_zarr(store := {}, consolidated=False)
    lazy = xr.open_dataset(store, engine="zarr", chunks=None, consolidated=False).a
    result = ndmorph.binary_dilation(image > 0.9, mask=lazy.T)
    for key in [key for key in store if key.startswith("a/c/")]:
        del store[key]  # It now reads as NaN, which lets every pixel change.
    np.testing.assert_array_equal(result, ndimage.binary_dilation(X > 0.9))


def test_units_inside_a_data_array_are_kept_unless_the_result_is_flags(xr):
    pint = pytest.importorskip("pint")
    image = xr.DataArray(pint.Quantity(X, "m"))
    for each in image, image.chunk(8):
        result = ndfilters.median_filter(each, 3).compute().data
        np.testing.assert_array_equal(result.to("m").magnitude, ndimage.median_filter(X, 3))
    assert isinstance(ndmorph.binary_erosion(image).data, da.Array)


@pytest.fixture
def mapped(tmp_path):
    np.save(tmp_path / "image.npy", np.tile(BYTES, (100, 100)))
    return np.load(tmp_path / "image.npy", mmap_mode="r")


def test_a_memmap_is_read_only_when_computed(mapped):
    ndfilters.median_filter(BYTES, 3)
    for x in mapped, np.asarray(mapped)[::-1], np.ma.array(mapped):
        assert peak_bytes(lambda x=x: ndfilters.median_filter(x, 3)) < 2**20
        result = ndfilters.maximum_filter(x, 3)[:9, :9].compute()
        np.testing.assert_array_equal(result, ndimage.maximum_filter(x[:10, :10], 3)[:9, :9])


def test_a_local_cluster_reads_a_memmap_from_its_file(mapped, client):
    part = mapped[::-2, 5:].T
    result = ndfilters.maximum_filter(part, 3)
    assert len(pickle.dumps(cf.adaptive_map_blocks([np.negative], part))) < 10_000
    expected = ndimage.maximum_filter(part, 3)
    np.testing.assert_array_equal(client.compute(result).result(), expected)
    changed = np.load(mapped.filename, mmap_mode="c")[:50]
    changed[...] = 7
    assert client.compute(ndfilters.maximum_filter(changed, 3).max()).result() == 7


@pytest.mark.parametrize(
    "job",
    [
        lambda x: ndfilters.gaussian_filter(x, 1),
        lambda x: cf.convolve(x, TAP),
        lambda x: cf.convolve_bank(x, TAP[None]),
        lambda x: ndmorph.binary_dilation(X, mask=x),
    ],
)
def test_blocks_of_another_library_are_refused_at_the_call(job):
    sparse = pytest.importorskip("sparse")
    with pytest.raises(TypeError, match="blocks of NumPy arrays, not sparse"):
        job(da.from_array(X, 8).map_blocks(sparse.COO))


KELVIN = (290 + 0.1 * X).astype("f4")


@pytest.mark.parametrize(
    "job",
    [
        lambda x: ndfilters.sobel(x, verify=True),
        lambda x: ndfilters.gaussian_laplace(x[:3], 2, verify=True),
        lambda x: ndfilters.gaussian_gradient_magnitude(x, 1, verify=True),
        lambda x: cf.convolve(x, [[1, -2.1, 1.1]], verify=True),
        lambda x: cf.convolve_bank(x, [[[1, -2.1, 1.1]], [[1, 2, 3]]], verify=True),
        lambda x: ndfilters.median_filter(da.ma.masked_less(x, 290.01), 3, verify=True),
    ],
)
def test_verify_accepts_what_keeps_the_promise(job):
    job(da.from_array(KELVIN, 4)).compute()
    assert (cf.report().to_frame().rounds > 0).sum() > 1


@pytest.mark.parametrize(
    "job",
    [
        lambda x: cf.convolve(x, TAP, verify=True),
        lambda x: ndfilters.uniform_filter(x, 3, verify=True),
        lambda x: ndfilters.median_filter(x, 3, verify=True),
    ],
)
def test_verify_refuses_what_breaks_the_promise(job, monkeypatch):
    module = import_module("cuttlefish_dask.operators.stencil.operator")
    run = module.run

    def slightly_wrong(name, *args, **kwargs):
        return run(name, *args, **kwargs) * np.float32(1 + 5e-5 * (name != "direct"))

    monkeypatch.setattr(module, "run", slightly_wrong)
    with pytest.raises(cf.VerificationError):
        job(da.from_array(KELVIN, 8)).compute()


@pytest.mark.parametrize("cval", [-1, 127.5])
def test_a_median_threshold_does_not_cast_its_constant(cval):
    options = {"method": "median", "mode": "constant", "cval": cval}
    expected = filters.threshold_local(BYTES, 5, **options)
    np.testing.assert_array_equal(ndfilters.threshold_local(BYTES, 5.0, **options), expected)


@pytest.mark.parametrize("axes", [(2, 0), (2, 0, 1)])
def test_an_integer_laplacian_has_scipys_order_however_axes_are_listed(axes):
    x, sigma = BYTES.reshape(10, 6, 8).astype("i4"), (1, 0.6, 1.4)[: len(axes)]
    expected = ndimage.gaussian_laplace(x, sigma, axes=axes)
    np.testing.assert_array_equal(ndfilters.gaussian_laplace(x, sigma, axes=axes), expected)


@pytest.mark.parametrize("variant", cf.variants("rank"))
def test_long_long_is_an_integer_like_any_other(variant):
    x = BYTES.astype(np.longlong)
    result = ndfilters.median_filter(x, (1, 5), variant=variant)
    np.testing.assert_array_equal(result, ndimage.median_filter(BYTES, (1, 5)))


def test_weights_of_python_numbers_and_a_footprint_in_the_place_of_size():
    np.testing.assert_allclose(cf.convolve(np.ones(4), np.array([1, 1.5, True], object)), 3.5)
    with pytest.raises(ValueError, match="footprint="):
        ndfilters.median_filter(X, np.ones((2, 2), bool))
