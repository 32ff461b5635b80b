import inspect
import itertools

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage
from scipy.sparse import coo_array, csgraph
from skimage import morphology

import cuttlefish_dask as cf
from tests.helpers import rounds, total_rounds

from .cases import Inputs, chunked, computed, counted, mask, spiral, structure

label = cf.ndmeasure.label


def assert_labels(result, expected):
    labels, count = computed(*result)
    np.testing.assert_array_equal(labels, expected[0], strict=True)
    assert (count, result[0].dtype) == (expected[1], labels.dtype)


@pytest.mark.parametrize("variant", cf.variants("label"))
def test_labels_are_scipys_for_any_chunks_and_structure(variant):
    rng = np.random.default_rng(list(variant.encode()))
    for _ in range(30):
        x = mask(rng)
        touches = structure(rng, x.ndim)
        assert_labels(label(chunked(rng, x), touches, variant=variant), ndimage.label(x, touches))
    assert rounds()[variant] > 10


@pytest.mark.parametrize(("shape", "chunks"), [((300,), 1), ((19, 18), 1), ((5, 7, 9), (1, 1, 2))])
def test_tiny_chunks_make_a_deep_tree(shape, chunks):
    rng = np.random.default_rng(0)
    x, touches = rng.random(shape) < 0.9 / len(shape) ** 1.5, np.ones((3,) * len(shape))
    assert_labels(label(da.from_array(x, chunks), touches), ndimage.label(x, touches))


def test_a_spiral_through_every_block_is_one_object():
    x = spiral(61)
    assert ndimage.label(x)[1] == 1
    assert_labels(label(da.from_array(x, (7, 9))), (x.astype(np.int32), 1))
    x[30, :] = False
    assert_labels(label(da.from_array(x, (7, 9))), ndimage.label(x))


def on_a_torus(x, touches, axes):
    """From a graph with a node for each pixel."""
    at, edges = np.argwhere(x), [np.empty((2, 0), int)]
    for step in np.argwhere(touches) - 1:
        to = at + step
        to[:, axes] %= np.array(x.shape)[axes]
        inside = ((to >= 0) & (to < x.shape)).all(axis=1)
        ends = np.array([np.ravel_multi_index(each[inside].T, x.shape) for each in (at, to)])
        edges.append(ends[:, x.ravel()[ends[1]]])
    edges = np.hstack(edges)
    graph = coo_array((np.ones(edges.shape[1]), tuple(edges)), (x.size, x.size))
    parts, numbers = csgraph.connected_components(graph)[1].reshape(x.shape)[x], {}
    labels = np.zeros(x.shape, np.int32)
    labels[x] = [numbers.setdefault(part, len(numbers) + 1) for part in parts]
    return labels, len(numbers)


def test_wrapped_axes_join_their_ends_and_corners():
    rng = np.random.default_rng(1)
    for _ in range(30):
        x = mask(rng)
        touches, axes = structure(rng, x.ndim), np.flatnonzero(rng.random(x.ndim) < 0.7)
        result = label(chunked(rng, x, 8 if x.ndim < 3 else 3), touches, tuple(axes))
        assert_labels(result, on_a_torus(x, touches, axes))


@pytest.mark.parametrize(
    "x",
    [
        np.array([[np.nan, 0, -0.0], [0, -1e-300, np.inf]]),
        np.array([[256, 0, 1], [0, 2**14, 0]], ">i2").T,
        np.array([[2, 1, 0, 255]], np.uint8).view(bool),
        np.zeros((3, 0)),
        np.zeros((3, 4)),
        np.array(5),
    ],
    ids=["floats", "swapped", "bytes", "empty", "blank", "scalar"],
)
def test_any_array_of_numbers(x):
    for variant in cf.variants("label"):
        assert_labels(label(x, variant=variant), ndimage.label(x != 0))


def test_masked_pixels_are_background_and_empty_chunks_are_dropped():
    x = da.from_array(np.ma.array([1, 1, 1, 1], mask=[0, 1, 0, 0]), ((3, 0, 1),))
    assert_labels(label(x), (np.int32([1, 0, 2, 2]), 2))


def test_an_image_that_could_overflow_int32_gets_int64():
    labels, count = label(da.zeros((2**16, 2**15), chunks=2**14, dtype=bool))
    assert labels.dtype == count.dtype == np.int64


def test_named_dimensions():
    xr = pytest.importorskip("xarray")
    frames = xr.DataArray([[1, 0, 1], [1, 0, 0]], {"t": [5, 6]}, ["t", "x"], attrs={"units": "K"})
    labels, count = label(frames, axes="x", wrap_axes="x")
    assert labels.to_numpy().tolist() == [[1, 0, 1], [2, 0, 0]]
    assert (int(count), list(labels.t), labels.attrs) == (2, [5, 6], {})


def test_the_input_is_computed_once_and_every_block_is_a_round():
    x, reads = counted(spiral(40), 10)
    labels, count = label(x, name="nuclei", verify=True, context=lambda block, _: [block.mean()])
    areas = cf.ndmeasure.area(labels, labels, [1])
    assert not reads
    assert computed(labels, count, areas)[2] == spiral(40).sum()
    assert len(reads) == total_rounds("nuclei") == 16


def test_the_report_names_the_function():
    computed(cf.ndmorph.binary_fill_holes(spiral(9)))
    assert "binary_fill_holes 2d" in str(cf.report())


def test_tasks_grow_with_the_blocks_and_each_sees_a_small_part():
    tile, seen = np.random.default_rng(0).random((64, 64)) < 0.3, []
    for side in 8, 16:
        with Inputs() as inputs:
            label(da.from_array(np.tile(tile, (side, side)), 64))[0].persist(scheduler="sync")
        painting = [n for key, n in inputs.bytes.items() if key[0].startswith("paint")]
        assert len(painting) == side**2
        seen.append((len(inputs.bytes) / side**2, max(painting)))
    assert max(np.divide(seen[1], seen[0])) < 1.1
    assert max(inputs.bytes.values()) < tile.size * side**2 / 4


def test_from_zarr_to_zarr_on_a_cluster(client, tmp_path):
    zarr = pytest.importorskip("zarr")
    x = np.random.default_rng(0).random((90, 100)) < 0.55
    da.from_array(x, 32).to_zarr(tmp_path / "in")
    labels, _ = label(da.from_zarr(tmp_path / "in"))
    labels.to_zarr(tmp_path / "out")
    expected = ndimage.label(x)[0]
    np.testing.assert_array_equal(zarr.open(tmp_path / "out")[:], expected)
    table = cf.ndmeasure.regionprops_table(labels.persist(), properties=["area"]).compute()
    assert table["area"].tolist() == np.bincount(expected.ravel())[1:].tolist()


def test_holes_and_propagation_are_scipys():
    rng = np.random.default_rng(2)
    for border_value in [0, 1] * 12:
        x = mask(rng)
        touches, seeds = structure(rng, x.ndim), rng.random(x.shape) < 0.05
        touches[(1,) * x.ndim] = True
        filled, reached = computed(
            cf.ndmorph.binary_fill_holes(chunked(rng, x), touches),
            cf.ndmorph.binary_propagation(chunked(rng, seeds), touches, x, None, border_value),
        )
        np.testing.assert_array_equal(filled, ndimage.binary_fill_holes(x, touches), strict=True)
        expected = ndimage.binary_propagation(seeds, touches, x, None, border_value)
        np.testing.assert_array_equal(reached, expected, strict=True)


def test_a_seed_follows_a_spiral_and_planes_are_filled_one_by_one():
    x, seed = spiral(41), np.zeros((41, 41))
    seed[0, 0] = 1
    reached = cf.ndmorph.binary_propagation(da.from_array(seed, 6), mask=x)
    np.testing.assert_array_equal(reached, x)
    assert cf.ndmorph.binary_propagation(seed).all()
    tube = np.ones((3, 2, 3), bool)
    tube[1, :, 1] = False
    assert cf.ndmorph.binary_fill_holes(tube, axes=(0, 2)).all()
    assert not cf.ndmorph.binary_fill_holes(tube).all()


def test_small_objects_go_from_masks_and_from_labels():
    rng = np.random.default_rng(3)
    for size, as_labels in itertools.product([0, 1, 2, 3, 5, 9, 20, 64], [False, True]):
        x = mask(rng)
        reach = int(rng.integers(1, x.ndim + 1))
        parts = ndimage.label(x, ndimage.generate_binary_structure(x.ndim, reach))[0]
        if as_labels:
            x = parts = (x * rng.integers(1, 30, x.shape)).astype(np.uint16)
        expected = x * (np.bincount(parts.ravel()) > size)[parts]
        options = {"max_size": size} if size % 2 else {"min_size": size + 1}
        found = cf.ndmorph.remove_small_objects(chunked(rng, x), connectivity=reach, **options)
        np.testing.assert_array_equal(*computed(found), expected, strict=True)
    x = rng.random((60, 60)) < 0.55
    found = cf.ndmorph.remove_small_objects(da.from_array(x, 9))
    # Before it had max_size, scikit-image kept objects of just 64 pixels.
    is_new = "max_size" in inspect.signature(morphology.remove_small_objects).parameters
    expected = morphology.remove_small_objects(x, **({} if is_new else {"min_size": 65}))
    np.testing.assert_array_equal(found, expected)


X = np.eye(3, dtype=bool)
SPARSE = da.from_array(X[0], 2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: label(X, np.tri(3)), "symmetric"),
        (lambda: label(X, np.ones((5, 5))), "3 or 1 long"),
        (lambda: label(X, [1, 1, 1]), "1 dimensions for 2 axes"),
        (lambda: label(X, wrap_axes=(2,)), "out of range"),
        (lambda: label(X * 1j), "real numbers"),
        (lambda: label(SPARSE[SPARSE]), "compute_chunk_sizes"),
        (lambda: label(X, variant="fft"), "choose from"),
        (lambda: label(X, output=int), "unexpected keyword"),
        (lambda: cf.ndmorph.binary_fill_holes(X, ~X), "centre"),
        (lambda: cf.ndmorph.binary_fill_holes(X, origin=1), "origin must be 0"),
        (lambda: cf.ndmorph.binary_fill_holes(X, output=X), "lazy"),
        (lambda: cf.ndmorph.binary_fill_holes(np.ma.array(X, mask=X)), "masked"),
        (lambda: cf.ndmorph.binary_propagation(X, mask=X[1:]), "shape"),
        (lambda: cf.ndmorph.remove_small_objects(X * 1.0), "integer labels"),
        (lambda: cf.ndmorph.remove_small_objects(X, 1, max_size=1), "not both"),
        (lambda: cf.ndmorph.remove_small_objects(X * 1, axes=0), "for booleans"),
        (lambda: cf.ndmorph.remove_small_objects(X * -1).compute(), "negative"),
    ],
)
def test_bad_arguments_are_named(call, words):
    with pytest.raises((ValueError, TypeError), match=words):
        call()
