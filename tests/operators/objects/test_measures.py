from fractions import Fraction
from statistics import pvariance

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage
from skimage import measure

import cuttlefish_dask as cf

from .cases import Inputs, chunked, computed, counted, mask

nd = cf.ndmeasure
SCIPYS = [
    "sum_labels",
    "mean",
    "variance",
    "standard_deviation",
    "minimum",
    "maximum",
    "median",
    "center_of_mass",
    "minimum_position",
    "maximum_position",
]
PROPERTIES = [
    "label",
    "area",
    "bbox",
    "centroid",
    "centroid_weighted",
    "intensity_mean",
    "intensity_min",
    "intensity_max",
    "intensity_std",
]


def case(rng):
    """An image without ties, and labels that are scattered over it."""
    x = mask(rng)
    x.flat[0] = True
    labels = (x * rng.integers(1, 7, x.shape)).astype(rng.choice(["u1", "i4", ">i2", "u8"]))
    return (1 + rng.permutation(x.size)).reshape(x.shape).astype(rng.choice(["f8", "u2"])), labels


@pytest.mark.parametrize("seed", range(12))
def test_measures_are_scipys(seed):
    rng = np.random.default_rng(seed)
    image, labels = case(rng)
    present = rng.permutation(np.unique(labels)).astype(int)
    index = [present, [*present[:2], present[0]], present[0], None][seed % 4]
    given = da.from_array(present, 2) if seed % 8 == 0 else index
    x, y = chunked(rng, image, 3), chunked(rng, labels, 2)
    if seed == 11:
        y = labels = None
    ours = [getattr(nd, name)(x, y, given) for name in SCIPYS]
    for name, lazy, found in zip(SCIPYS, ours, computed(*ours), strict=True):
        expected = getattr(ndimage, name)(image, labels, index)
        np.testing.assert_allclose(found, expected, rtol=1e-12, err_msg=name)
        assert (lazy.shape, lazy.dtype) == (np.shape(expected), found.dtype)


def test_histograms_and_comprehensions_are_scipys():
    rng = np.random.default_rng(0)
    for _ in range(8):
        image, labels = case(rng)
        x, y, index = chunked(rng, image), chunked(rng, labels, 2), [3, 0, 99, 1]
        counts, listed = computed(
            nd.histogram(x, 1.5, 9, 5, y, index),
            nd.labeled_comprehension(x, y, index, lambda *a: np.stack(a), object, None, True),
        )
        expected = ndimage.histogram(image, 1.5, 9, 5, labels, index)
        for label, count, both, wanted in zip(index, counts, listed, expected, strict=True):
            np.testing.assert_array_equal(count, wanted)
            at = np.flatnonzero(labels == label)
            np.testing.assert_array_equal(both, [image.flat[at], at] if len(at) else None)


@pytest.mark.filterwarnings("ignore:Having index")
@pytest.mark.parametrize("index", [None, 2, [9, 1], [[1, 2]]], ids=str)
def test_shapes_dtypes_ties_and_absent_labels_are_dask_images(index):
    theirs = pytest.importorskip("dask_image.ndmeasure")
    arguments = da.from_array(np.uint8([[4, 4, 1], [1, 7, 7]])), np.array([[1, 1, 2], [2, 2, 2]])
    for name in ["area", "mean", "median", "center_of_mass", "extrema"]:
        both = [getattr(module, name)(*arguments, index) for module in (nd, theirs)]
        for pair in zip(*both, strict=True) if name == "extrema" else [both]:
            np.testing.assert_array_equal(*computed(*pair), strict=True)
            assert pair[0].shape == pair[1].shape


def test_a_single_label_gives_its_value_alone():
    mean, counts = computed(nd.mean([1, 2]), nd.histogram([1, 2, 2], 0, 3, 2))
    assert (type(mean), counts.tolist()) == (np.float64, [1, 2])


def test_nan_spoils_only_its_own_object():
    image, labels = da.from_array(np.array([1, 5, np.nan, 2, np.nan, 0]), 2), [2, 1, 1, 2, 1, 1]
    for name in SCIPYS:
        spoiled, clean = getattr(nd, name)(image, labels, [1, 2]).compute(scheduler="sync")
        assert spoiled == 2 if "position" in name else np.isnan(spoiled)
        assert clean == getattr(ndimage, name)(*np.array([[1, 0, 0, 2], [1, 0, 0, 1]]), 1)


def test_labels_may_be_huge_negative_or_floats():
    image = da.from_array(np.array([1, 2, 4, 8]), 3)
    huge = np.array([2**64 - 1, 2**64 - 2, 1, 2**64 - 1], np.uint64)
    for labels, index, sums in [
        (huge, [2**64 - 1, 1, 2**64 - 3], [9, 4, 0]),
        (huge, [-1, 1], [0, 4]),
        (np.array([2**62, 2**62 + 1, -5, 0]), np.uint64([2**62 + 1, 2**64 - 5]), [2, 0]),
        (np.int8([-5, 1, 1, 0]), [-5, 257, 1.5], [1, 0, 0]),
        ([0.5, np.nan, 0.5, 3], [0.5, 3, np.nan], [5, 8, 0]),
        ([1, 1, 1, 1], [], []),
    ]:
        gathered = nd.labeled_comprehension(image, labels, index, sum, int, 0)
        for found in computed(nd.sum_labels(image, labels, index), gathered):
            assert found.tolist() == sums


def test_variance_keeps_its_digits_far_from_zero():
    image = 1e12 + np.random.default_rng(0).random(200)
    exact = float(pvariance(map(Fraction, image)))
    assert float(nd.variance(da.from_array(image, 7))) == pytest.approx(exact, rel=1e-13)


def test_an_index_of_unknown_length():
    labels = da.from_array(np.array([3, 3, 0, 8]), 2)
    table = nd.regionprops_table(labels)
    assert nd.area(labels, labels, da.unique(labels)).compute().tolist() == [1, 2, 1]
    assert nd.median([1, 2, 3, 4], labels, table["label"]).compute().tolist() == [1.5, 4]


def test_masks_names_and_units_are_honoured():
    xr, pint = pytest.importorskip("xarray"), pytest.importorskip("pint")
    masked = da.from_array(np.ma.array([1, 50, 3, 9], mask=[0, 1, 0, 1]), 3)
    assert nd.area(masked, [1, 1, 1, 2], [1, 2]).compute().tolist() == [2, 0]
    assert nd.median(masked).compute() == nd.mean([1, 7, 3, 7], masked > 0).compute() == 2
    image = xr.DataArray([[1, 2], [4, 8]], {"y": [0, 1], "x": [0, 1]})
    labels = xr.DataArray([[1, 1], [2, 1]], {"x": [0, 1], "y": [1, 0]})
    assert nd.sum(image, labels, [1, 2]).compute().tolist() == [7, 8]
    assert nd.sum(image, labels.isel(x=1), [1, 2]).compute().tolist() == [3, 12]
    table = nd.regionprops_table(labels, image, ["intensity_max", "centroid"]).compute()
    assert table.to_numpy()[1].tolist() == [8, 1, 0]
    metres = pint.Quantity(np.array([1.0, 3]), "m")
    assert nd.variance(metres).compute() == pint.Quantity(1, "m**2")


def test_one_pass_whatever_the_number_of_objects():
    labels = np.arange(40 * 40).reshape(40, 40) // 3
    for function in nd.variance, nd.median:
        image, reads = counted(labels * 1.0, 10)
        few, many = (function(image, labels, np.arange(n)) for n in (2, 500))
        assert len(few.dask) == len(many.dask)
        computed(many)
        assert len(reads) == 16
    reads.clear()
    nd.regionprops_table(labels, image, PROPERTIES).compute(scheduler="sync")
    computed(nd.area(image, labels, 1))
    assert len(reads) == 16


def test_a_median_never_gathers_the_image():
    labels = np.kron(np.arange(16 * 16).reshape(16, 16), np.ones((32, 32), "u1"))
    image = np.random.default_rng(0).random(labels.shape)
    with Inputs() as inputs:
        (found,) = computed(nd.median(da.from_array(image, 65), labels, np.arange(256)))
    assert found[77] == np.median(image[labels == 77])
    assert max(inputs.bytes.values()) < image.nbytes / 5


@pytest.mark.parametrize("channels", [(), (), (), (2,)])
def test_the_table_is_scikit_images(channels, request):
    rng = np.random.default_rng(list(request.node.name.encode()))
    shape = rng.integers(4, 12, rng.integers(2, 4))
    labels, image = rng.integers(0, 9, shape) ** 2, rng.random((*shape, *channels))
    table = nd.regionprops_table(chunked(rng, labels), chunked(rng, image, 2), PROPERTIES)
    expected = pd.DataFrame(measure.regionprops_table(labels, image, PROPERTIES))
    pd.testing.assert_frame_equal(table.compute(scheduler="sync"), expected, rtol=1e-12)
    assert table.dtypes.equals(expected.dtypes)


def test_no_objects_give_an_empty_table():
    blank = np.zeros((3, 4), int)
    expected = pd.DataFrame(measure.regionprops_table(blank, blank, PROPERTIES))
    for labels in da.from_array(blank, 2), blank[:0]:
        found = nd.regionprops_table(labels, labels, PROPERTIES).compute()
        pd.testing.assert_frame_equal(found, expected)


def test_boxes_are_scipys():
    labels = ndimage.label(np.random.default_rng(0).random((9, 8, 7)) < 0.3)[0]
    boxes = nd.find_objects(da.from_array(labels * 2**24, 4)).compute()
    assert list(boxes.itertuples(index=False, name=None)) == ndimage.find_objects(labels)
    assert list(boxes.index // 2**24) == list(range(1, labels.max() + 1))


X = np.eye(3, dtype=int)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: nd.mean(X, X[:2]), "shape"),
        (lambda: nd.mean(X * 1j, X), "real numbers"),
        (lambda: nd.mean(X, X, ["a"]), "numbers"),
        (lambda: nd.maximum(da.from_array(X).map_blocks(np.sin, dtype=int)).compute(), "declares"),
        (lambda: nd.histogram(X, 1, 0, 3), "in order"),
        (lambda: nd.histogram(X, 0, 1, 0), "at least 1"),
        (lambda: nd.labeled_comprehension(X, X, 1, "sum", int, 0), "function"),
        (lambda: nd.find_objects(X * 1.0), "integers"),
        (lambda: nd.regionprops_table(X, properties=["solidity"]), "'solidity'.*intensity_std"),
        (lambda: nd.regionprops_table(X, properties=["intensity_mean"]), "needs an image"),
        (lambda: nd.regionprops_table(X, X[:2]), "shape"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
