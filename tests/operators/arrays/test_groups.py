"""Filters work on groups of blocks that are small, and give the input's chunks back."""

import dask
import dask.array as da
import numpy as np
import pytest
from dask.graph_manipulation import bind, clone
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters
from tests.helpers import total_rounds

FRAMES = np.random.default_rng(0).integers(100, size=(120, 6, 5)).astype(float)
LONG = np.arange(31.0).reshape(-1, 1, 1)


def test_a_long_window_over_frames_takes_few_rounds_and_few_dependencies():
    x = da.from_array(FRAMES, (1, 6, 5))
    result = cf.convolve(x, LONG, mode="wrap")
    assert result.chunks == x.chunks
    assert sum(map(len, dask.core.get_deps(dict(result.dask))[0].values())) <= 3 * len(FRAMES)
    np.testing.assert_array_equal(result, ndimage.convolve(FRAMES, LONG, mode="wrap"))
    assert total_rounds() == 4


def test_many_small_blocks_share_tasks_unless_the_work_is_slow():
    image = np.random.default_rng(1).integers(256, size=(64, 64), dtype="u1")
    x, expected = da.from_array(image, 4), ndimage.maximum_filter(image, 3)
    np.testing.assert_array_equal(ndfilters.maximum_filter(x, 3).compute(), expected)
    assert total_rounds() == 32
    np.testing.assert_array_equal(ndfilters.generic_filter(x, max, 3).compute(), expected)
    assert total_rounds() == 32 + 256


@pytest.mark.parametrize("seed", range(8))
def test_uneven_blocks(seed):
    rng = np.random.default_rng(seed)
    cuts = [np.unique([0, n, *rng.integers(n, size=n // 2)]) for n in FRAMES.shape]
    x = da.from_array(FRAMES, tuple(tuple(np.diff(each).tolist()) for each in cuts))
    options = {"mode": "constant", "cval": 7, "output": "i4"}
    result = ndfilters.gaussian_filter(x, (4, 1, 0.5), **options)
    expected = da.from_array(ndimage.gaussian_filter(FRAMES, (4, 1, 0.5), **options), x.chunks)
    for ours, theirs in zip(
        *dask.compute(*(list(a.to_delayed().flat) for a in (result, expected))), strict=True
    ):
        np.testing.assert_array_equal(ours, theirs, strict=True)


def test_one_frame_reads_only_the_frames_around_it():
    read = []
    x = da.from_array(FRAMES, (1, 6, 5)).map_blocks(lambda b: read.append(1) or b, meta=FRAMES[:0])
    np.testing.assert_array_equal(cf.convolve(x, LONG)[3], ndimage.convolve(FRAMES, LONG)[3])
    assert len(read) == 3 + 1 + 15


def test_one_block_of_a_group_with_a_mask_or_another_dtype():
    parts = [da.ones(1, dtype="u1")] * 20

    def with_odd(block):
        odd = da.from_delayed(dask.delayed(block), (1,), "u1")
        return cf.convolve(da.concatenate([*parts[:3], odd, *parts]), np.ones(5))

    assert with_odd(np.ma.masked_all(1, "u1")).compute().mask.sum() == 5
    with pytest.raises(TypeError, match="declared uint8"):
        with_odd(np.full(1, 0.5)).compute()


def test_clone_bind_and_a_cluster(client):
    x = da.from_array(FRAMES[:40], (1, 6, 5))
    result, expected = cf.convolve(x, LONG), ndimage.convolve(FRAMES[:40], LONG)
    for copy in result.persist(), clone(result), bind(result, x, omit=x):
        np.testing.assert_array_equal(copy[5:9], expected[5:9])


def test_a_large_array_in_memory_is_taken_as_it_is_at_the_call():
    image = np.zeros((1500, 1500), "u1")
    before = ndfilters.maximum_filter(image, 3)
    image[5, 5] = 1
    assert dask.compute(before.sum(), ndfilters.maximum_filter(image, 3).sum()) == (0, 9)
