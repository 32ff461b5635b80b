import itertools
import tracemalloc

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters
from tests.operators.convolution.promise import PAD_MODES
from tests.operators.rank import cases
from tests.operators.rank.cases import FOR_EXTREMES, FOR_RANKS, pick, same, windows

KINDS = [(name, True) for name in FOR_EXTREMES] + [(name, False) for name in FOR_RANKS]
every_kind = pytest.mark.parametrize(("variant", "extreme"), KINDS)


def draw(rng, variant, extreme):
    ndim = int(rng.integers(2 if variant == "opencv" and not extreme else 1, 5))
    shape = rng.integers(1, [60, 24, 9, 5][ndim - 1], ndim)
    x = cases.values(rng, shape, pick(rng, cases.DTYPES.get(variant, cases.EVERY_DTYPE)))
    footprint, origin = cases.window(rng, ndim, variant, extreme)
    count = int(footprint.sum())
    rank = count // 2 if variant == "opencv" else int(rng.integers(1, max(count - 1, 2)))
    rank -= count * (rng.random() < 0.3)
    edges = {"mode": pick(rng, list(PAD_MODES)), "cval": 1, "origin": origin}
    return x, footprint, pick(rng, [0, -1]) if extreme else rank, edges


@every_kind
def test_any_window_gives_its_value_of_that_rank(variant, extreme):
    rng = np.random.default_rng(0)
    for _ in range(40):
        x, footprint, rank, edges = draw(rng, variant, extreme)
        options = {"footprint": footprint, "variant": variant, "name": "case", **edges}
        result = ndfilters.rank_filter(cases.chunked(rng, x), rank, **options)
        found = same(result, np.sort(windows(x, footprint, **edges))[..., rank])
        assert not np.signbit(found[found == 0]).any()
    assert cases.ran(variant) == 1


@every_kind
@pytest.mark.parametrize("nan_policy", ["propagate", "omit"])
def test_missing_values(variant, extreme, nan_policy):
    rng = np.random.default_rng(1)
    for _ in range(12):
        x, footprint, rank, edges = draw(rng, variant, extreme)
        nan, hidden = rng.random((2, *x.shape)) < pick(rng, [0.02, 0.6])
        nan &= x.dtype.kind == "f"
        masked = x.dtype.kind != "f" or rng.random() < 0.5
        hidden &= masked
        if nan.any():
            x[nan] = np.nan
        image = cases.chunked(rng, np.ma.array(x, mask=hidden) if masked else x)
        options = {"footprint": footprint, "variant": variant, "nan_policy": nan_policy, **edges}
        result = ndfilters.rank_filter(image, rank, **options).compute(scheduler="sync")
        assert np.ma.isMaskedArray(result) == masked
        rows = windows(x, footprint, **edges)
        nans, hiddens = (windows(m, footprint, **{**edges, "cval": 0}) for m in (nan, hidden))
        for at in np.ndindex(x.shape):
            left = np.sort(rows[at][~nans[at] & ~hiddens[at]])
            gone = not len(left) if nan_policy == "omit" else len(left) < footprint.sum()
            if masked and gone and (nan_policy == "omit" or hiddens[at].any()):
                assert result[at] is np.ma.masked
            elif gone:
                assert np.isnan(result[at])
            else:
                assert result[at] == left[np.clip(rank, -len(left), len(left) - 1)]


@every_kind
def test_blocks_of_many_tiles(variant, extreme):
    rng = np.random.default_rng(2)
    shape = (1500, 1500) if extreme else (400, 700)
    x = cases.values(rng, shape, cases.DTYPES.get(variant, ["f4"])[-1])
    function = "maximum_filter" if extreme else "median_filter"
    result = getattr(ndfilters, function)(da.from_array(x, -1), 3, variant=variant)
    same(result, getattr(ndimage, function)(x, 3))
    assert cases.ran(variant) == 1


def test_arguments_mean_what_they_do_in_scipy():
    rng = np.random.default_rng(3)
    functions = [("median_filter",), ("minimum_filter",), ("maximum_filter",), ("rank_filter", -2)]
    functions += [("percentile_filter", p) for p in (0, 37.5, -20, 100)]
    for _ in range(100):
        dtype = pick(rng, ["u1", "i2", "i4", "f4", "f8"])
        x = (
            (rng.normal(size=(7, 8, 9)) * 300)
            .astype("i8" if dtype[0] != "f" else dtype)
            .astype(dtype)
        )
        axes = pick(rng, [(0, 1, 2), (2, 0, 1), (0, 2), (2, 1), (-1,)])
        size = rng.integers(3, 6, len(axes)).tolist()
        footprint = rng.random(size) < pick(rng, [0.8, 1])
        footprint.flat[:3] = True
        options = {
            **pick(rng, [{"size": size}, {"footprint": footprint}]),
            "axes": axes,
            "origin": rng.integers(-1, 2, len(axes)).tolist(),
            "mode": pick(rng, ["constant", "constant", "reflect", "mirror", "nearest", "wrap"]),
            "cval": pick(rng, [0, 2.5, -0.1, -7, 300]),
            "output": pick(rng, [None, None, "f8", "f4", "i2", "u1"]),
        }
        name, *args = pick(rng, functions)
        result = getattr(ndfilters, name)(cases.chunked(rng, x), *args, **options)
        same(result, getattr(ndimage, name)(x, *args, **options))


def test_a_mode_for_each_axis():
    x = np.random.default_rng(4).integers(100, size=(9, 9))
    for modes in itertools.permutations(["constant", "wrap", "mirror"], 2):
        result = ndfilters.maximum_filter(da.from_array(x, 4), 4, mode=modes, cval=80)
        same(result, ndimage.maximum_filter(x, 4, mode=modes, cval=80))


@pytest.mark.parametrize(("cval", "edge"), [(0.5, 0), (np.inf, 2**63 - 1), (2**60 + 1, 2**60 + 1)])
def test_a_constant_costs_wide_integers_no_bits(cval, edge):
    x = 2**60 + np.array([3, 1, 2, 5])
    result = ndfilters.median_filter(da.from_array(x, 2), 3, mode="constant", cval=cval)
    same(result, np.sort(windows(x, np.ones(3, bool), "constant", edge))[:, 1])


def test_omitting_takes_the_percentile_of_what_is_left():
    x, options = [4.0, np.nan, 1, 3, np.nan], {"mode": "constant", "cval": np.nan}
    same(ndfilters.median_filter(x, 5, nan_policy="omit", **options), np.array([4.0, 3, 3, 3, 3]))
    result = ndfilters.percentile_filter(x, 40, 5, nan_policy="omit", **options)
    same(result, np.array([1.0, 3, 3, 1, 1]))


@pytest.mark.parametrize("variant", [None, "direct"])
@pytest.mark.parametrize("function", ["median_filter", "minimum_filter"])
def test_a_large_window_needs_no_table_of_offsets(function, variant):
    x = np.random.default_rng(5).integers(60000, size=(20, 20), dtype="u2")
    disk = np.hypot(*np.ogrid[-75:75, -75:75]) < 75
    result = getattr(ndfilters, function)(x, footprint=disk, variant=variant)
    rank = disk.sum() // 2 if function == "median_filter" else 0
    same(result, np.sort(windows(x, disk))[..., rank])
    tracemalloc.start()
    try:
        result.compute()
        assert tracemalloc.get_traced_memory()[1] < 32 * 2**20
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("mode", ["reflect", "mirror", "wrap", "nearest", "constant"])
def test_a_box_far_larger_than_the_image(mode):
    x = np.random.default_rng(8).integers(99, size=(7, 9), dtype="u1")
    options = {"size": (100_000, 100_001), "origin": (49_998, -50_000), "mode": mode, "cval": 50}
    same(ndfilters.maximum_filter(x, **options), ndimage.maximum_filter(x, **options))


def test_keys_follow_every_argument():
    x, cross = da.ones((8, 8), chunks=4), np.array([[0, 1, 0], [1, 1, 1], [0, 1, 1]])
    calls = [{}, {"footprint": cross.T[::-1]}, {"rank": 2}, {"origin": 1}, {"nan_policy": "omit"}]
    calls += [{"mode": "constant", "cval": cval} for cval in (0, 1)] + [{"output": "f4"}]
    defaults = {"rank": 1, "footprint": cross}
    names = [ndfilters.rank_filter(x, **{**defaults, **call}).name for call in [*calls, {}]]
    assert len(set(names)) == len(calls)
    assert names[0] == names[-1]


def test_on_a_cluster_and_in_further_steps(client):
    x = np.random.default_rng(6).random((600, 600), "f4")
    median = ndfilters.median_filter(da.from_array(x, 150), 5)
    opened = cf.ndmorph.binary_opening(median > 0.5, iterations=2)
    expected = ndimage.binary_opening(ndimage.median_filter(x, 5) > 0.5, iterations=2)
    np.testing.assert_array_equal(opened.persist().T[10:200].compute(), expected.T[10:200])
    assert cases.ran("direct") < 0.2


def test_axes_by_name_are_taken_in_the_order_given():
    xr = pytest.importorskip("xarray")
    x = xr.DataArray(np.random.default_rng(7).random((8, 9)), {"y": range(8)}, ("y", "x"))
    result = ndfilters.median_filter(x, (3, 5), axes=("x", "y"))
    assert result.y.equals(x.y)
    same(result.data, ndimage.median_filter(x.values, (5, 3)))


@pytest.mark.parametrize("shape", [(0, 24), (5, 0), ()])
def test_empty_arrays_and_scalars(shape, caplog):
    x = da.ones(shape, chunks=8)
    results = ndfilters.median_filter(x, 3), ndfilters.generic_filter(x, max, 3)
    for result in (*results, cf.ndmorph.binary_closing(x)):
        assert result.compute().shape == shape
    assert not caplog.records


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"size": None}, ValueError, "needs a size or a footprint"),
        ({"size": 2.5}, TypeError, "size must be a whole number"),
        ({"size": 0}, ValueError, "at least 1"),
        ({"size": 5000}, ValueError, "the limit is"),
        ({"size": None, "footprint": np.zeros((3, 3))}, ValueError, "no value that is true"),
        ({"size": None, "footprint": [1, 1]}, RuntimeError, "1 dimensions for 2 axes"),
        ({"rank": 9}, RuntimeError, "outside a window of 9"),
        ({"origin": 2}, ValueError, "origin 2 is outside"),
        ({"output": complex}, TypeError, "no order"),
        ({"mode": "constant", "cval": np.nan}, ValueError, "int64 cannot hold"),
        ({"variant": "fft"}, ValueError, "histogram"),
        ({"nan_policy": "raise"}, ValueError, "nan_policy"),
    ],
)
def test_bad_arguments_are_refused_at_once(options, error, words):
    with pytest.raises(error, match=words):
        ndfilters.rank_filter(da.ones((4, 4), dtype="i8"), **{"rank": 1, "size": 3, **options})
