"""The array wrapper. test_query_planning.py runs this file again on Dask's other backend."""

import dask
import dask.array as da
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import cuttlefish_dask as cf
from tests.operators.convolution.test_properties import chunkings

X = np.random.default_rng(0).random((24, 30))
PAD = {"reflect": "symmetric", "mirror": "reflect", "periodic": "wrap", "nearest": "edge"}


def lazy(array=X, chunks=(8, 10)):
    return da.from_array(array, chunks=chunks)


def double(block):
    return block * 2


def add_itself(block):
    return block + block


def smooth(block):
    return ndimage.uniform_filter(block, 5, mode="constant")


def smooth_by_weights(block):
    return ndimage.convolve(block, np.ones((5, 5)) / 25, mode="constant")


def rounds():
    return cf.report().to_frame().rounds.sum()


def test_each_block_is_one_round(client):
    result = cf.adaptive_map_blocks([smooth, smooth_by_weights], lazy(), depth=2)
    np.testing.assert_allclose(result.compute(), smooth(X))
    assert rounds() == 9


def test_convolve_on_a_cluster_from_persisted_blocks(client):
    weights = np.arange(20.0).reshape(4, 5)
    result = cf.convolve(lazy().persist() + 1, weights, mode="wrap")
    np.testing.assert_allclose(result.compute(), ndimage.convolve(X + 1, weights, mode="wrap"))
    assert rounds() == 9


def test_building_teaches_nothing_and_computes_nothing():
    with dask.config.set(scheduler=lambda *args, **kwargs: pytest.fail("computed")):
        results = [
            cf.adaptive_map_blocks([lambda b: b > 0.5, lambda b: ~(b <= 0.5)], lazy(), depth=1),
            cf.convolve(lazy(), lazy(X[:3, :3]), output="f4"),
            cf.convolve_bank(lazy(), np.ones((2, 3, 3))),
        ]
    assert [result.dtype for result in results] == [bool, "f4", "f8"]
    assert cf.report().to_frame().empty


@pytest.mark.parametrize("option", [{"dtype": "f4"}, {"meta": np.empty((0, 0), "f4")}])
def test_a_declared_result_spares_the_call_on_fake_data(option):
    calls = []
    assert (
        cf.adaptive_map_blocks({"note": lambda b: calls.append(b)}, lazy(), **option).dtype == "f4"
    )
    assert not calls


def test_the_dtype_of_a_stencil_is_inferred():
    assert cf.adaptive_map_blocks([lambda b: np.gradient(b)[0] > 0], lazy(), depth=1).dtype == bool
    with pytest.raises(ValueError, match=r"LinAlgError.*dtype="):
        cf.adaptive_map_blocks([np.linalg.inv], lazy())


def test_keys_are_deterministic_and_tell_jobs_apart():
    def names():
        variants = [smooth, smooth_by_weights]
        return [
            cf.adaptive_map_blocks(variants, lazy(), depth=2).name,
            cf.adaptive_map_blocks(variants, lazy(), depth=3).name,
            cf.adaptive_map_blocks(variants, lazy(), depth=2, boundary=0).name,
            cf.adaptive_map_blocks(variants, lazy(), depth=2, boundary=1).name,
            cf.adaptive_map_blocks(variants, lazy(), depth=2, verify=True, probe=True).name,
            cf.convolve(lazy(), X[:3, :3]).name,
            cf.convolve(lazy(), X[1:4, :3]).name,
            cf.correlate(lazy(), X[:3, :3]).name,
            cf.convolve(lazy(), X[:3, :3], variant="fft").name,
        ]

    assert names() == names()
    assert len(set(names())) == len(names())


@settings(max_examples=60)
@given(data=st.data(), shape=st.lists(st.integers(1, 12), min_size=1, max_size=3))
def test_every_block_gets_the_halo_of_the_padded_array(data, shape):
    x = np.arange(np.prod(shape)).reshape(shape)
    chunks = data.draw(chunkings(shape))
    sides = st.sampled_from([1, 0, 2, 15] if len(shape) < 3 else [1, 0, 2])
    depth = tuple(data.draw(st.tuples(sides, sides)) for _ in shape)
    boundary = tuple(data.draw(st.sampled_from([*PAD, "none", -1, -2])) for _ in shape)
    whole = x
    for axis, (pair, kind) in enumerate(zip(depth, boundary, strict=True)):
        width = [pair if n == axis else (0, 0) for n in range(x.ndim)]
        fill = {} if kind in PAD else {"constant_values": -9 if kind == "none" else kind}
        whole = np.pad(whole, width, PAD.get(kind, "constant"), **fill)
    seen = {}

    def keep(block, block_id):
        seen[block_id] = block
        return block

    result = cf.adaptive_map_blocks(
        [keep], lazy(x, chunks), depth=depth, boundary=boundary, dtype=int
    )
    np.testing.assert_array_equal(result.compute(scheduler="sync"), x)
    assert result.chunks == chunks
    for block_id in np.ndindex(result.numblocks):
        index = []
        for i, sizes, (before, after), kind in zip(block_id, chunks, depth, boundary, strict=True):
            start, stop = sum(sizes[:i]), sum(sizes[: i + 1]) + before + after
            if kind == "none":
                start, stop = max(start, before), min(stop, before + sum(sizes))
            index.append(slice(start, stop))
        np.testing.assert_array_equal(seen[block_id], whole[tuple(index)])


@pytest.mark.parametrize("boundary", [None, "none", "reflect", "periodic", "nearest", 7, {1: 3}])
@pytest.mark.parametrize("depth", [2, (1, 3), {0: 2}])
def test_agrees_with_map_overlap(depth, boundary):
    options = {"depth": depth, "boundary": boundary}
    expected = da.map_overlap(smooth, lazy(), **options).compute(scheduler="sync")
    np.testing.assert_array_equal(
        cf.adaptive_map_blocks([smooth], lazy(), **options).compute(), expected
    )


def test_a_halo_takes_few_tasks_and_moves_only_strips():
    x = da.ones((400, 400), chunks=100)
    result = cf.convolve(x, np.ones((5, 5)))
    graph = dict(result.__dask_graph__())
    assert len(graph) == 3 * 16  # ones, strips, round
    strips = [key for key in graph if key[0].startswith("border_strips")]
    assert len(strips) == 16
    for rim in dask.get(graph, strips):
        assert all(strip.base is None and strip.size == 200 for strip in rim.strips.values())
    for task in graph.values():
        assert sum(key[0] == x.name for key in task.dependencies) <= 1


def test_without_trimming_the_function_drops_the_halo():
    options = {"depth": 1, "boundary": "reflect", "trim": False}
    result = cf.adaptive_map_blocks([lambda b: b[2:, 1:-1]], lazy(), **options)
    assert result.chunks == lazy().chunks
    np.testing.assert_array_equal(result.compute()[:-1], X[1:])


def test_several_arrays_are_aligned_and_other_arguments_arrive_whole():
    def weighted(a, b, kernel, scale):
        return ndimage.convolve(a + b, kernel) * scale

    kernel, row = X[:3, :3], X[0]
    result = cf.adaptive_map_blocks([weighted], lazy(), lazy(row, 7), kernel, scale=3, depth=1)
    np.testing.assert_allclose(result.compute(), weighted(X, row, kernel, 3))


def test_each_array_may_have_its_own_depth():
    variants = [lambda a, b: a + b[2:, 1:-1]]
    result = cf.adaptive_map_blocks(variants, lazy(), lazy(), depth=[0, 1], boundary=0, dtype=float)
    np.testing.assert_array_equal(result.compute()[:-1], X[:-1] + X[1:])


def test_large_arrays_in_memory_are_split_alike():
    x = np.ones((2000, 1500), "u1")
    result = cf.adaptive_map_blocks([np.add], x, x * 2)
    assert np.prod(result.numblocks) > 1
    assert (result.compute() == 3).all()


def test_masks_survive_the_halo():
    x = np.ma.masked_less(X, 0.3)
    options = {"depth": 1, "boundary": "periodic", "dtype": float}
    result = cf.adaptive_map_blocks([lambda b: np.roll(b, 1, 0)], lazy(x), **options).compute()
    np.testing.assert_array_equal(result.mask, np.roll(x.mask, 1, 0))


def test_dropped_and_new_axes():
    def column_sums(block):
        return np.gradient(block, axis=1).sum(axis=0)

    summed = cf.adaptive_map_blocks([column_sums], lazy(), depth={1: 1}, drop_axis=0, dtype=float)
    np.testing.assert_allclose(summed.compute(), column_sums(X))
    grown = cf.adaptive_map_blocks([lambda b: smooth(b)[None]], lazy(), depth=2, new_axis=0)
    np.testing.assert_allclose(grown.compute(), smooth(X)[None])
    halved = cf.adaptive_map_blocks([lambda b: b[::2]], lazy(), chunks=(4, 10))
    assert halved.shape == (12, 30)
    np.testing.assert_array_equal(halved.compute(), X[::2])


def test_block_info_reaches_the_variants():
    def first_row(block, block_info=None):
        return np.full(block.shape, block_info[0]["array-location"][0][0])

    result = cf.adaptive_map_blocks([first_row], lazy(), dtype=int).compute()
    assert result[:, 0].tolist() == [0] * 8 + [8] * 8 + [16] * 8


def test_an_operator_brings_its_halo():
    operator = cf.Operator([smooth, smooth_by_weights], depth=2, boundary="reflect")
    result = cf.adaptive_map_blocks(operator, lazy())
    np.testing.assert_allclose(result.compute(), ndimage.uniform_filter(X, 5))


def test_a_name_and_a_pinned_variant_reach_the_report():
    cf.adaptive_map_blocks(
        [double, add_itself], lazy(), name="twice", variant="add_itself"
    ).compute()
    frame = cf.report().to_frame().query("rounds > 0")
    assert frame[["tuner", "variant", "rounds"]].values.tolist() == [["twice", "add_itself", 9]]


def test_context_sees_the_variants_arguments():
    result = cf.adaptive_map_blocks(
        [np.multiply], lazy(), 2, context=lambda block, factor: [block.mean(), factor], seed=0
    )
    np.testing.assert_array_equal(result.compute(), X * 2)
    assert rounds() == 9


def test_probes_run_on_a_corner_of_every_array():
    shapes = set()

    def first(a, b):
        shapes.add((a.shape, b.shape))
        return a + b

    x = da.ones((512, 2048), chunks=512)
    variants = {"first": first, "second": lambda a, b: first(b, a)}
    result = cf.adaptive_map_blocks(variants, x, x + 1, depth=1, probe=True, dtype=float)
    assert result.sum().compute(scheduler="sync") == 3 * x.size
    assert all(a == b for a, b in shapes)
    assert min(shapes)[0][0] < 128
    assert rounds() == 4


def test_verify_ignores_the_halo_and_nothing_else():
    def other_edges(block):
        return ndimage.uniform_filter(block, 5, mode="nearest")

    def run(boundary):
        options = {"depth": 2, "boundary": boundary, "verify": 9, "name": boundary}
        x = lazy(chunks=(24, 3))
        return cf.adaptive_map_blocks([smooth, other_edges], x, **options).compute(scheduler="sync")

    np.testing.assert_allclose(run("reflect"), ndimage.uniform_filter(X, 5))
    with pytest.raises(cf.VerificationError, match="other_edges"):
        run("none")


@pytest.mark.parametrize(
    ("x", "options", "error", "message"),
    [
        (X, {"depth": -1}, ValueError, "depth"),
        (X, {"depth": 1.5}, ValueError, "depth"),
        (X, {"depth": [1, 1]}, ValueError, "tuple"),
        (X, {"depth": 1, "boundary": "wrap"}, ValueError, "periodic"),
        (X, {"variant": "triple"}, ValueError, "triple"),
        (lazy(), {"depth": 1, "drop_axis": 0}, ValueError, "one chunk"),
        ("image.png", {}, TypeError, "expected an array"),
    ],
)
def test_bad_input_is_refused_at_once(x, options, error, message):
    with pytest.raises(error, match=message):
        cf.adaptive_map_blocks([double], x, **options)


def test_lazy_weights_and_banks():
    result = cf.convolve(lazy(), lazy(X[:4, :3], 2))
    np.testing.assert_allclose(result.compute(), ndimage.convolve(X, X[:4, :3]))
    large = np.ones((400, 400))
    np.testing.assert_allclose(cf.convolve(lazy() * 0 + 1, large).compute(), large.size)
    bank = cf.convolve_bank(lazy(), X[None, :4, :3])
    np.testing.assert_allclose(bank.compute()[..., 0], ndimage.convolve(X, X[:4, :3]))
