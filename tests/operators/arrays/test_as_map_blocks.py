"""What ``map_blocks`` takes, the wrapper takes with the same meaning."""

import dask
import dask.array as da
import numpy as np
import pytest

import cuttlefish_dask as cf

pytestmark = pytest.mark.filterwarnings("error")
X = np.random.default_rng(0).integers(0, 6, (6, 6))


def adaptive(function, *args, **kwargs):
    return cf.adaptive_map_blocks({"a": function, "b": function}, *args, **kwargs)


@pytest.mark.parametrize(
    ("indices", "chunks"), [(X, 3), (X, 1), (X[0], 2), (X[0], 1), (X[0, :2] % 2, 1)]
)
def test_a_lookup_table_in_one_chunk_arrives_whole(indices, chunks):
    table = np.arange(indices.shape[-1]) * 10
    result = adaptive(lambda i, t: t[i], da.from_array(indices, chunks), da.from_array(table))
    np.testing.assert_array_equal(result, table[indices])


def test_an_array_in_one_chunk_with_a_shape_of_its_own_arrives_whole():
    result = adaptive(lambda a, b: a + b.sum(), da.from_array(X, 2), da.ones(6))
    np.testing.assert_array_equal(result, X + 6)


@pytest.mark.parametrize("chunks", [1, 3])
@pytest.mark.parametrize("other", [X, X[0]])
def test_an_array_that_has_to_be_split_is_split_with_a_warning(other, chunks):
    arrays = da.from_array(X, chunks), da.from_array(other)
    with pytest.warns(UserWarning, match="argument 2.*align_arrays=True.*align_arrays=False"):
        np.testing.assert_array_equal(adaptive(np.add, *arrays), X + other)
    np.testing.assert_array_equal(adaptive(np.add, *arrays, align_arrays=True), X + other)


def test_an_array_of_the_same_shape_can_be_had_either_way():
    def job(**options):
        return adaptive(lambda a, b: a + b.sum(), da.zeros(4, chunks=2), da.ones(4), **options)

    with pytest.warns(UserWarning, match="align_arrays"):
        assert job().compute().tolist() == [2] * 4
    assert job(align_arrays=False).compute().tolist() == [4] * 4


def test_the_array_may_come_later_or_not_at_all():
    x = da.ones(4, chunks=2, dtype="f4")
    np.testing.assert_array_equal(
        adaptive(np.multiply, 2.0, x).compute(), 2 * x.compute(), strict=True
    )

    def positions(dtype, block_info=None):
        return np.arange(*block_info[None]["array-location"][0], dtype=dtype)

    made = adaptive(positions, "f4", chunks=((5, 3),), dtype="f4")
    np.testing.assert_array_equal(made, np.arange(8))


def test_a_depth_may_be_a_whole_float():
    assert adaptive(np.negative, da.ones(8, chunks=4), depth={0: np.ceil(1.5)}).sum() == -8
    with pytest.raises(ValueError, match="whole number"):
        adaptive(np.negative, da.ones(8, chunks=4), depth=1.5)


def test_a_halo_keeps_the_mask_of_a_neighbour():
    x = da.concatenate([da.ones(2), da.from_array(np.ma.masked_equal([-999.0, 1], -999))])
    result = adaptive(lambda block: np.roll(block, -1), x, depth=1, boundary="reflect")
    assert result.compute().tolist() == [1, None, 1, 1]


@pytest.mark.parametrize("boundary", [None, "none", "reflect", "periodic", "nearest", 0, 7])
def test_sparse_blocks(boundary):
    sparse = pytest.importorskip("sparse")

    def rolled(block):
        return np.roll(block, (1, -1), (0, 1))

    x, halo = (
        da.from_array(X, 3),
        {"depth": 2, "boundary": boundary} if boundary is not None else {},
    )
    result = adaptive(rolled, x.map_blocks(sparse.COO), verify=True, **halo).compute()
    np.testing.assert_array_equal(result.todense(), adaptive(rolled, x, **halo))


@pytest.mark.parametrize("lazy", [(), (0,), (1,), (0, 1)])
def test_several_data_arrays_go_together_by_their_labels(lazy):
    xr = pytest.importorskip("xarray")
    x = xr.DataArray(X[:4], dims=("y", "x"))
    for other in (x, x.T, x[0], x[:, 0]):
        pair = [each.chunk(2 + i) if i in lazy else each for i, each in enumerate((x, other))]
        np.testing.assert_array_equal(adaptive(np.add, *pair), x + other)


@pytest.mark.skipif(da.array_expr_enabled(), reason="Dask cannot do this with query planning")
def test_blocks_may_become_frames():
    pd = pytest.importorskip("pandas")
    result = adaptive(pd.Series, da.arange(4, chunks=2))
    assert dask.compute(result)[0].tolist() == [0, 1, 2, 3]
