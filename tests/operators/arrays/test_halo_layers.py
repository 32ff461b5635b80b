"""The halo's layers must survive all that Dask does to a high-level graph."""

import dask
import dask.array as da
import numpy as np
import pytest
from dask.graph_manipulation import bind, clone
from distributed import wait
from scipy import ndimage

import cuttlefish_dask as cf

X = np.random.default_rng(0).random((40, 60))
W = np.arange(9.0).reshape(3, 3)
EXPECTED = ndimage.convolve(X, W, mode="wrap")


@pytest.fixture
def x():
    return da.from_array(X - 1, chunks=10) + 1


@pytest.fixture
def result(x):
    return cf.convolve(x, W, mode="wrap")


def test_a_block_takes_its_strips_and_one_more_task(result):
    def tasks(array):
        return len(dask.optimize(array.sum())[0].dask)

    result.dask.validate()
    x = da.ones(X.shape, chunks=10)
    # A plain sum is one task a block. Here a block takes its own, its strips, and one for the rest.
    assert tasks(cf.convolve(x, W)) == tasks(x) + 2 * 24


@pytest.mark.parametrize("fuse", [True, False])
@pytest.mark.parametrize(
    "use",
    [
        lambda a: a[12:15, 41:44],
        lambda a: (a.T * 2)[41:44, :5],
        lambda a: (a + np.ones((3, 1, 1)))[2, :5, 22:33],
        lambda a: a[:, :40] + a[:, :40].T,
        lambda a: a @ a.T,
        lambda a: a.sum(axis=0)[25:28],
    ],
)
def test_culling_after_fusion(result, use, fuse):
    with dask.config.set({"optimization.fuse.active": fuse}):
        np.testing.assert_allclose(use(result).compute(), use(EXPECTED))
    np.testing.assert_allclose(use(result).compute(optimize_graph=False), use(EXPECTED))


def test_a_slice_reads_only_the_blocks_around_it(x):
    read = []
    noted = x.map_blocks(lambda b, block_id=None: read.append(block_id) or b, meta=X[:0, :0])
    cf.convolve(noted, W)[:5, 25:28].compute()
    assert sorted(read) == [(i, j) for i in (0, 1) for j in (1, 2, 3)]


def test_twice_in_a_row_and_side_by_side(x, result):
    twice, both = dask.compute(cf.convolve(result, W)[:7], result - cf.correlate(x, W))
    np.testing.assert_allclose(twice, ndimage.convolve(EXPECTED, W)[:7])
    np.testing.assert_allclose(both, EXPECTED - ndimage.correlate(X, W), atol=1e-9)


@pytest.mark.parametrize("optimize_graph", [True, False])
def test_to_delayed(result, optimize_graph):
    block = result.to_delayed(optimize_graph)[1, 2]
    np.testing.assert_allclose(block.compute(), EXPECTED[10:20, 20:30])


def test_clone_and_bind(x, result):
    for copy in (
        clone(clone(result)),
        clone(result, omit=x),
        bind(result, result),
        bind(result, x, omit=x),
    ):
        np.testing.assert_allclose(copy[:5, :5].compute(), EXPECTED[:5, :5])


def test_annotated_layers_on_a_cluster(x, client):
    with dask.annotate(retries=1), dask.config.set({"optimization.fuse.active": False}):
        corner = cf.convolve(x, W, mode="wrap").T[:5, 15:25]
        np.testing.assert_allclose(corner.compute(), EXPECTED.T[:5, 15:25])


def scattered(client, owner):
    """``X`` on the cluster, with each block on the worker that ``owner(i, j)`` numbers."""
    workers = sorted(client.nthreads())

    def block(i, j):
        part = X[10 * i : 10 * i + 10, 10 * j : 10 * j + 10]
        [future] = client.scatter([part], workers=[workers[owner(i, j)]], hash=False)
        return future

    graph = {("scattered", i, j): block(i, j) for i in range(4) for j in range(6)}
    return da.Array(graph, "scattered", ((10,) * 4, (10,) * 6), X.dtype)


@pytest.mark.skipif(da.array_expr_enabled(), reason="builds an array from a graph")
def test_workers_that_the_user_names_come_first(client):
    x = scattered(client, lambda i, j: j % 2)
    chosen = min(client.nthreads())
    result = client.persist(cf.convolve(x, W), workers=[chosen])
    wait(result)
    holders = client.who_has(client.futures_of(result)).values()
    assert {worker for workers in holders for worker in workers} == {chosen}


@pytest.mark.parametrize("chunks", [10, -1])
@pytest.mark.parametrize("omit", [True, False])
def test_bind_makes_every_block_wait(chunks, omit):
    log, x = [], da.from_array(X, chunks) + 0
    parent = dask.delayed(lambda: log.append("parent"))()
    child = cf.adaptive_map_blocks([lambda b: log.append("block") or b], x, depth=1, meta=x._meta)
    bound = bind(child, parent, omit=x if omit else None)
    np.testing.assert_array_equal(bound[:5, :5].compute(scheduler="sync"), X[:5, :5])
    assert log == ["parent", "block"]


@pytest.mark.parametrize("depth", [1, {0: (1, 0)}])
def test_a_halos_key_means_one_thing_however_the_graph_is_culled(x, depth):
    result = cf.adaptive_map_blocks([np.negative], x, depth=depth)
    whole, *parts = (
        dict(dask.optimize(each)[0].dask) for each in (result, result[:8], result[15:, 15:25])
    )
    for part in parts:
        strips = [key for key in part if key[0].startswith("border_strips")]
        assert all(part[key] == whole[key] for key in strips)
    assert strips
