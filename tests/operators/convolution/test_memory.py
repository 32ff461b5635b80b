import dask.array as da
import numpy as np
import pytest
from dask.callbacks import Callback
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask.operators.convolution.dense import Dense
from cuttlefish_dask.operators.stencil import edges, memory
from tests.helpers import peak_bytes

rng = np.random.default_rng(0)


@pytest.mark.parametrize("dtype", ["u1", "f4"])
def test_a_round_stays_within_its_allowance(variant, dtype):
    x = (rng.random((1200, 1200), "f4") * 255).astype(dtype)
    if dtype == "f4":
        x[::97, ::89], x[:300, ::600], x[::400, 500:] = np.nan, np.inf, -1e30
    halo = edges.halo((3, 3), (0, 0), True, ["reflect"] * 2, 0, x.dtype)
    stage = Dense(
        "convolve", x.shape, x.dtype, halo, x.dtype, False, (0, 1), np.full((3, 3), 1 / 9)
    )
    run = cf.Convolution().variants[variant]
    run(x[:9, :9], stage)  # Imports are not counted.
    assert peak_bytes(lambda: run(x, stage)) < x.nbytes + memory.allowance(x.nbytes, 9)


def test_direct_is_not_eligible_for_a_large_kernel():
    x, weights = np.ones((130, 130)), rng.random((125, 125))
    result = cf.convolve(x, weights, variant="direct")
    assert peak_bytes(lambda: result.compute(scheduler="sync")) < memory.WORKING_BYTES
    assert cf.report().to_frame().query("rounds > 0").variant.tolist() == ["fft"]
    np.testing.assert_allclose(result, weights.sum())


def test_the_cache_is_bounded():
    built = []

    def get(key):
        memory.remembered(("test", key), lambda: built.append(key), memory.CACHE_BYTES // 3)

    for key in "abacab":
        get(key)
    assert built == ["a", "b", "c", "b"]


def test_zarr_to_zarr_holds_only_a_few_rows_of_blocks(tmp_path):
    pytest.importorskip("zarr")
    x, weights = rng.random((40 * 16, 3 * 16)), rng.random((5, 5))
    da.from_array(x, 16).to_zarr(tmp_path / "in")
    held = []

    def count(key, result, graph, state, worker):
        held.append(sum(v.size for v in state["cache"].values() if isinstance(v, np.ndarray)))

    result = cf.convolve(da.from_zarr(tmp_path / "in"), weights)
    with Callback(posttask=count):
        result.to_zarr(tmp_path / "out", compute=False).compute(scheduler="sync")
    assert 0 < max(held) <= x.size / 5
    np.testing.assert_allclose(da.from_zarr(tmp_path / "out"), ndimage.convolve(x, weights))
