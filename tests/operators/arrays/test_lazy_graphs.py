"""A filter's graph costs nothing until it is used, and then only what is wanted."""

import pickle
import warnings

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import wait
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters, ndmorph
from tests.helpers import peak_bytes, total_rounds

IMAGE = np.random.default_rng(0).integers(200, size=(96, 96)).astype("u1")


def watched(data, chunks):
    reads = []

    def read(block, block_id=None):
        reads.append(block_id)
        return block

    return da.from_array(data, chunks).map_blocks(read, meta=data), reads


def tasks(array):
    return dict(dask.optimize(array)[0].dask)


@pytest.mark.parametrize("chunk", [64, 512])
def test_filters_of_a_million_blocks_are_small_and_so_is_a_corner(chunk):
    def build(x):
        smooth = ndfilters.median_filter(cf.convolve(x, np.ones((3, 3))), 3)
        built.append(ndmorph.binary_opening(ndfilters.gaussian_filter(smooth, 2) > 1))

    built, x = [], da.ones((1000 * chunk,) * 2, chunks=chunk, dtype="f4")
    build(x[:9, :9])  # Imports are not counted.
    assert peak_bytes(lambda: build(x)) < 2**21
    assert len(pickle.dumps(built[-1].dask)) < 2**18


@pytest.mark.parametrize(
    ("index", "count"),
    [
        (np.s_[40:44, 40:44], 9),
        (np.s_[:4, :4], 4),
        (np.s_[10::40, 50], 27),
        (np.s_[8:24, 8:16], 24),
    ],
)
def test_a_slice_of_small_blocks_reads_only_what_it_needs(index, count):
    x, reads = watched(IMAGE, 4)
    result = ndfilters.maximum_filter(x, 3)[index].compute()
    np.testing.assert_array_equal(result, ndimage.maximum_filter(IMAGE, 3)[index])
    assert len(reads) == len(set(reads)) == count


def test_slices_that_share_blocks_can_be_computed_at_once(client):
    result = ndfilters.maximum_filter(da.from_array(IMAGE, 4), 3)
    places = np.s_[8:12, 8:12], np.s_[:, :], np.s_[4:20, 8:16], np.s_[8:12, 8:12]
    held = [result[place].persist() for place in places]
    wait(held, timeout=60)
    for part, place in zip(held, places, strict=True):
        np.testing.assert_array_equal(part, ndimage.maximum_filter(IMAGE, 3)[place])


def test_a_split_short_axis_beside_one_of_unknown_length():
    x = da.from_array(IMAGE[:, :3], (32, 1))
    result = ndfilters.maximum_filter(x[da.ones(96, chunks=32, dtype=bool)], (1, 7))
    np.testing.assert_array_equal(result.compute(), ndimage.maximum_filter(IMAGE[:, :3], (1, 7)))


@pytest.mark.parametrize("mapped", [False, True])
@pytest.mark.parametrize("mode", ["reflect", "mirror", "constant", "wrap"])
def test_an_array_in_memory_or_mapped_needs_no_exchange(mode, mapped, tmp_path):
    image = given = np.tile(IMAGE, (17, 17))
    if mapped:
        np.save(tmp_path / "image.npy", image)
        given = np.load(tmp_path / "image.npy", mmap_mode="r")
    result = ndfilters.maximum_filter(given, (4, 5), mode=mode, origin=(1, -2))
    assert result.npartitions == 4
    assert len(tasks(result)) == (12 if mode == "wrap" else 4)
    expected = ndimage.maximum_filter(image, (4, 5), mode=mode, origin=(1, -2))
    np.testing.assert_array_equal(result, expected)


def test_a_function_that_writes_into_its_block_spoils_no_neighbour():
    def in_place(block):
        block += 1
        return block

    result = cf.adaptive_map_blocks([in_place], np.zeros((1500, 1500), "u1"), depth=2)
    assert [result.max().compute() for _ in range(2)] == [1, 1]


class TestThinChunks:
    X = IMAGE.reshape(96, 8, 12)

    @staticmethod
    def widest(block):
        return ndimage.maximum_filter1d(block, 25, axis=0)

    def result(self, local=False, **options):
        operator = cf.Operator([self.widest], depth={0: 12}, boundary="reflect", local=local)
        result = cf.adaptive_map_blocks(operator, da.from_array(self.X, (1, 8, 12)), **options)
        np.testing.assert_array_equal(result, self.widest(self.X))
        return result

    @pytest.mark.parametrize(
        "options", [{"allow_rechunk": True}, {"local": True}, {"local": True, "verify": True}]
    )
    def test_are_joined_with_leave(self, options):
        self.result(**options)
        assert total_rounds() == 3

    def test_are_otherwise_kept_with_a_warning(self):
        with pytest.warns(da.PerformanceWarning, match="axis 0 .* allow_rechunk=True"):
            assert self.result().numblocks[0] == 96

    def test_or_silently_if_that_is_asked_for(self):
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert self.result(allow_rechunk=False).numblocks[0] == 96
