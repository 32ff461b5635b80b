import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask import ndmorph
from tests.operators.rank import cases
from tests.operators.rank.cases import pick, same


@pytest.mark.parametrize("variant", cases.FOR_EXTREMES)
def test_any_structure_gives_scipys_answer(variant):
    rng = np.random.default_rng(0)
    for _ in range(40):
        ndim = int(rng.integers(1, 4))
        shape = rng.integers([12, 8, 5][ndim - 1], [80, 30, 10][ndim - 1], ndim)
        x = cases.values(rng, shape, "?") * pick(rng, [True, np.uint8(2), 0.5])
        structure, origin = cases.window(rng, ndim, variant, True)
        options = {
            "structure": structure & (rng.random() < 0.95),
            "iterations": int(rng.integers(1, 4)),
            "mask": pick(rng, [None, rng.random(shape) < 0.7]),
            "border_value": int(rng.integers(2)),
            "origin": origin,
        }
        name = "binary_" + pick(rng, ["closing", "dilation", "erosion", "opening"])
        result = getattr(ndmorph, name)(cases.chunked(rng, x), variant=variant, **options)
        same(result, getattr(ndimage, name)(x, brute_force=True, **options))
    assert cases.ran(variant) > 0.8


def test_many_iterations_under_a_lazy_mask_take_few_halos():
    rng = np.random.default_rng(1)
    seeds, land = rng.random((2, 500, 400)) < [[[1e-4]], [[0.7]]]
    result = ndmorph.binary_dilation(da.from_array(seeds, 250), None, 300, da.from_array(land, 170))
    assert sum(name.startswith("border_strips-") for name in result.dask.layers) <= 3
    same(result, ndimage.binary_dilation(seeds, None, 300, land))


def test_an_opening_of_each_frame_is_one_round_a_block():
    x = np.random.default_rng(2).random((4, 30, 30)) < 0.8
    result = ndmorph.binary_opening(da.from_array(x, (4, 15, 30)), iterations=2, axes=(1, 2))
    same(result, np.stack([ndimage.binary_opening(frame, iterations=2) for frame in x]))
    assert cf.report().to_frame().rounds.sum() == 2


def test_a_structure_with_nothing_in_it(caplog):
    x, nothing = np.eye(5, dtype=bool), np.zeros((3, 3))
    same(ndmorph.binary_erosion(x, nothing), ndimage.binary_erosion(x, nothing))
    assert not caplog.records


def test_a_masked_pixel_masks_all_that_it_could_change():
    x = np.ma.masked_equal([0, 0, 0, 9, 0, 0, 0, 1], 9)
    result = ndmorph.binary_dilation(da.from_array(x, 3), iterations=2, mask=np.arange(8) != 4)
    assert result.compute().tolist() == [False, None, None, None, False, True, True, True]


def test_booleans_whose_bytes_are_not_one():
    x = (np.random.default_rng(3).integers(2, size=(30, 30), dtype="u1") * 254).view(bool)
    plain = x.view("u1") != 0
    same(
        ndmorph.binary_erosion(da.from_array(x, 10), variant="bits"), ndimage.binary_erosion(plain)
    )
    median = cf.ndfilters.median_filter(da.from_array(x, 10), 5, variant="count")
    same(median, ndimage.median_filter(plain, 5))


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"iterations": 0}, ValueError, "until nothing changes"),
        ({"iterations": -1}, NotImplementedError, "give the number"),
        ({"iterations": 10**6}, ValueError, "the limit is 10,000"),
        ({"iterations": 1.5}, TypeError, "iterations"),
        ({"mask": np.ones(4)}, ValueError, "the mask has the shape"),
        ({"structure": np.ones(3)}, ValueError, "structure has 1 dimensions"),
        ({"border_value": "a"}, TypeError, "border_value"),
    ],
)
def test_bad_arguments_are_refused_at_once(options, error, words):
    with pytest.raises(error, match=words):
        ndmorph.binary_dilation(da.ones((4, 4)), **options)
