import mmap
import platform

import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask.operators.arrays import recycling

SHAPE = (300, 400)


@pytest.fixture(autouse=True)
def nothing_free():
    recycling._free.clear()


def test_memory_is_used_again_once_it_is_free():
    address = recycling.empty(SHAPE, "f4").ctypes.data
    assert recycling._free[0].ctypes.data == address
    assert recycling.empty((400, 290), "i4").ctypes.data == address
    assert recycling.empty((200, 300), "f4").ctypes.data != address


@pytest.mark.parametrize(
    "view", [lambda a: a, lambda a: a[5:].T, lambda a: a.view("u1"), memoryview]
)
def test_any_view_keeps_the_memory(view):
    kept = view(recycling.empty(SHAPE, "f4"))
    assert not np.may_share_memory(np.asarray(kept), recycling.empty(SHAPE, "f4"))


def test_few_buffers_are_kept():
    arrays = [recycling.empty([recycling.LARGEST], "u1") for _ in range(12)]
    arrays.append(recycling.empty([recycling.LARGEST + 1], "u1"))
    del arrays
    assert [len(buffer) for buffer in recycling._free] == [recycling.LARGEST] * 4


def test_results_and_halos_that_are_kept_stay_intact():
    x, weights = np.random.default_rng(0).random((800, 800)), np.ones((3, 3))
    blocks = da.from_array(x, 200)
    result = cf.convolve(blocks, weights).persist(scheduler="threads")
    views = cf.adaptive_map_blocks([np.asarray], blocks, depth=1).persist(scheduler="threads")
    cf.convolve(-blocks, weights).sum().compute(scheduler="threads")
    np.testing.assert_allclose(result, ndimage.convolve(x, weights))
    np.testing.assert_array_equal(views, x)


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="other allocators keep memory")
def test_room_in_the_heap_spares_a_worker_page_faults(client):
    def faults():
        import resource
        from concurrent.futures import ThreadPoolExecutor

        def count():
            before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
            for _ in range(50):
                np.ones(2**20, "u1")
            return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

        with ThreadPoolExecutor(1) as thread:
            thread.submit(recycling.keep_room).result()
            return thread.submit(count).result()

    # Without room, each of the 50 arrays costs a fault for each of its pages.
    assert client.submit(faults).result() < 3 * 2**20 / mmap.PAGESIZE
