from dataclasses import replace

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask.operators.convolution.variants import table
from tests.operators.convolution.promise import assert_promise

rng = np.random.default_rng(0)
X, W = rng.random((20, 24)), rng.normal(size=(3, 4))
LAZY = da.from_array(X, chunks=(7, 12))


@pytest.mark.parametrize("name", ["convolve", "correlate"])
@pytest.mark.parametrize(
    ("args", "kwargs"),
    [
        ((X, W, None, "constant", 2.0, -1), {}),
        ((X, W, np.float32, "wrap"), {}),
        ((X, W, "float32"), {"mode": "mirror"}),
        ((), {"input": X, "weights": W.tolist(), "origin": (1, -2)}),
        ((X, W[0]), {"axes": 0}),
        ((X, W[0]), {"axes": [-1], "origin": 1}),
        ((X.reshape(4, 5, 24), W), {"axes": (0, 2)}),
        ((X.reshape(4, 5, 24), W), {"axes": (2, 0), "origin": (-2, 1)}),
    ],
)
def test_scipys_call_styles(name, args, kwargs):
    if "axes" in kwargs:
        pytest.importorskip("scipy", minversion="1.15")
    expected = getattr(ndimage, name)(*args, **kwargs)
    result = getattr(cf, name)(*args, **kwargs).compute()
    assert result.dtype == expected.dtype
    np.testing.assert_allclose(result, expected, atol=1e-5)


@pytest.mark.parametrize("name", ["convolve", "correlate"])
def test_dask_images_call_styles(name):
    theirs = getattr(pytest.importorskip("dask_image.ndfilters"), name)
    for args, kwargs in [((LAZY, W, "constant", 2.0, -1), {}), ((), {"image": LAZY, "weights": W})]:
        np.testing.assert_allclose(getattr(cf, name)(*args, **kwargs), theirs(*args, **kwargs))


def test_the_operator_builds_the_same_graph_as_the_function():
    operator = cf.Convolution(mode="mirror")
    assert cf.adaptive_map_blocks(operator, LAZY, W).name == cf.convolve(LAZY, W, "mirror").name
    assert operator.halo(LAZY, W) == (((1, 1), (1, 2)), ("mirror", "mirror"))
    with pytest.raises(TypeError, match="own halo"):
        cf.adaptive_map_blocks(operator, LAZY, W, boundary="periodic")


def test_xarray():
    xr = pytest.importorskip("xarray")
    raster = xr.DataArray(LAZY, dims=("y", "x"), coords={"y": np.arange(20) * 10})
    result = xr.apply_ufunc(cf.convolve, raster, kwargs={"weights": W}, dask="allowed")
    assert dask.is_dask_collection(result)
    assert result.y.equals(raster.y)
    assert_promise(result.data, X, W)
    assert_promise(cf.convolve(raster, xr.DataArray(W)), X, W)
    assert_promise(xr.apply_ufunc(cf.convolve, raster, W, dask="allowed").data, X, W)


def test_empty_arrays_and_empty_chunks():
    assert cf.convolve(np.empty((0, 5)), W).compute().shape == (0, 5)
    assert_promise(cf.convolve(da.from_array(X, ((5, 0, 15), (24,))), W), X, W)


def test_unknown_lengths_only_matter_on_filtered_axes():
    rows = LAZY[LAZY[:, 0] > 0.5]
    with pytest.raises(ValueError, match="compute_chunk_sizes"):
        cf.convolve(rows, W)
    expected = ndimage.convolve(X[X[:, 0] > 0.5], W[:1])
    np.testing.assert_allclose(cf.convolve(rows, W[:1]).compute(), expected)


def test_later_changes_to_the_weights_do_not_reach_the_graph():
    weights = W.copy()
    result = cf.convolve(LAZY, weights)
    weights[:] = 0
    assert_promise(result, X, W)


def test_jobs_of_one_kind_share_a_tuner():
    for x, weights in (LAZY, W), (LAZY, W + 1), (LAZY, np.ones((3, 4))), (np.ones((300, 300)), W):
        cf.convolve(x, weights).compute()
    assert sorted(cf.report().to_frame().groupby("tuner").rounds.sum()) == [1, 6, 12]


def test_verify_finds_no_fault():
    assert_promise(cf.convolve(da.from_array(X, 3), W, verify=True), X, W)


def test_a_missing_variant_is_not_used(monkeypatch):
    absent = replace(table.VARIANTS["opencv"], needs="no_such_module")
    monkeypatch.setitem(table.VARIANTS, "opencv", absent)
    assert "opencv" not in cf.variants("convolve")
    assert_promise(cf.convolve(LAZY, W, variant="opencv"), X, W)
    assert cf.report().to_frame().query("rounds > 0").variant.tolist() == ["direct"]


@pytest.mark.parametrize(
    ("args", "kwargs", "error", "message"),
    [
        ((X, W, "symmetric"), {}, ValueError, "unknown mode 'symmetric'"),
        ((X, W), {"mode": ["wrap", "wrap"]}, ValueError, "unknown mode"),
        ((X, W[0]), {}, ValueError, "1 dimensions for 2 axes"),
        ((X, [[]]), {}, ValueError, "not be empty"),
        ((X, [["a"]]), {}, TypeError, "array of numbers"),
        ((X, W), {"origin": 2}, ValueError, "from -1 to 1"),
        ((X, W), {"origin": [0]}, ValueError, "1 entries for 2 axes"),
        ((X, W[0]), {"axes": 2}, ValueError, "out of range"),
        ((X, W), {"axes": (1, -1)}, ValueError, "unique"),
        ((X, W), {"output": X}, TypeError, "must be a dtype"),
        ((X, W), {"output": complex}, TypeError, "complex output"),
        ((X.astype("f2"), W), {}, TypeError, "float16"),
        ((X, W, "constant", 1j), {}, ValueError, "cval is complex"),
        ((X, W, "constant", "0"), {}, TypeError, "cval"),
        ((X, W), {"variant": "winograd"}, ValueError, "winograd"),
        ((X, W), {"depth": 3}, TypeError, "unexpected keyword argument 'depth'"),
    ],
)
def test_bad_input_is_refused_at_once(args, kwargs, error, message):
    with pytest.raises(error, match=message):
        cf.convolve(*args, **kwargs)
