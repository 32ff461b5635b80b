"""What is fused, what is not, and that the result is an array like any other."""

import dask
import dask.array as da
import numpy as np
import pytest
from dask.graph_manipulation import bind, clone
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters, ndmorph

IMAGE = np.random.default_rng(0).integers(1000, size=(64, 96)).astype("u2")
BLOCKS = 6


@pytest.fixture
def x():
    return da.from_array(IMAGE, 32)


def segment(x, f=ndfilters, m=ndmorph):
    smooth = f.gaussian_filter(f.median_filter(x, 3).astype("f4"), 2)
    return m.binary_opening(smooth > 500, iterations=2)


def blobs(x, f=ndfilters, m=None):
    dog = f.gaussian_filter(x.astype("i4"), 2) - f.gaussian_filter(x.astype("i4"), 3.2)
    return (f.maximum_filter(dog, 5) == dog) & (dog > 1)


def deconvolve(x, f=ndfilters, m=None):
    estimate = image = x.astype(float) + 1
    psf = np.outer([1, 2, 3, 2, 1], [1, 2, 4, 1, 1]) / 81
    for _ in range(3):
        estimate = estimate * f.correlate(image / f.convolve(estimate, psf), psf)
    return estimate


def tasks_a_block(*arrays):
    graph = {k: v for array in dask.optimize(*arrays) for k, v in array.dask.items()}
    return sum(not key[0].startswith("array-") for key in graph) / BLOCKS


def explained(capsys, *arrays):
    cf.fuse(*arrays, explain=True)
    return capsys.readouterr().out


@pytest.mark.parametrize("pipeline", [segment, blobs, deconvolve])
def test_a_pipeline_is_two_tasks_a_block(x, pipeline):
    fused = cf.fuse(pipeline(x))
    fused.dask.validate()
    assert tasks_a_block(fused) == 2 < tasks_a_block(pipeline(x))
    np.testing.assert_allclose(fused, pipeline(IMAGE, ndimage, ndimage), rtol=1e-8)


def test_each_stage_keeps_its_tuner_and_its_pin_and_a_shared_one_runs_once(x):
    def rounds(y):
        cf.reset()
        y.compute()
        return cf.report().to_frame().groupby("tuner").rounds.sum().to_dict()

    y = blobs(ndfilters.median_filter(x, 3, variant="sort", name="clean"))
    unfused = rounds(y)
    assert rounds(cf.fuse(y)) == unfused
    assert list(unfused.values()) == [BLOCKS] * 4
    assert cf.report("clean").to_frame().query("rounds > 0").variant.tolist() == ["sort"]


def test_chains_are_found_on_both_sides_of_what_ends_them(x, capsys):
    def job(x, *modules):
        return blobs(segment(x, *modules).cumsum(axis=0), *modules).sum(axis=1)

    np.testing.assert_array_equal(cf.fuse(job(x)), job(IMAGE, ndimage, ndimage))
    lines = explained(capsys, job(x)).splitlines()
    assert lines[0].startswith("median_filter, astype, gaussian_filter, gt, binary_opening: one")
    assert lines[0].endswith("13 x 13")
    assert lines[3] == "  starts from cumsum: it is not known to be a filter or pointwise"


def test_no_source_block_and_no_shared_stage_is_computed_twice(x):
    reads = []
    source = x.map_blocks(lambda block: reads.append(1) or block, meta=IMAGE)
    shared = ndfilters.minimum_filter(source, 3, name="shared")
    dask.compute(*cf.fuse(segment(shared), blobs(shared), source + 1))
    assert len(reads) == cf.report("shared").to_frame().rounds.sum() == BLOCKS


def annotated(x):
    with dask.annotate(retries=2):
        return ndfilters.sobel(x)


LARGE = da.zeros((4096, 4096), chunks=1024, dtype="f4")
OWN = cf.Operator([np.negative], depth=1)


@pytest.mark.parametrize(
    ("first", "options", "reason"),
    [
        (lambda x: ndfilters.sobel(x).persist(), {}, "not known"),
        (lambda x: ndfilters.sobel(x).T, {}, "not known"),
        (lambda x: ndfilters.sobel(x).map_blocks(np.add, np.arange(32)), {}, "not known"),
        (lambda x: ndfilters.sobel(x).map_blocks(np.add, 1, where=True), {}, "not known"),
        (lambda x: x.map_blocks(np.frompyfunc(abs, 1, 1), meta=x._meta), {}, "not known"),
        (lambda x: cf.adaptive_map_blocks(OWN, x), {}, "not known"),
        (lambda x: clone(ndfilters.sobel(x)), {}, "not known"),
        (annotated, {}, "other annotations"),
        (ndfilters.sobel, {"mode": "wrap"}, "wrapped around"),
        (lambda x: x * (x + 1).persist() * (x + 2).persist(), {}, "each need a halo"),
        (lambda x: ndfilters.sobel(LARGE), {"size": 801}, "would cost more"),
        (lambda x: ndfilters.median_filter(LARGE, 31), {"size": 31}, "would cost more"),
    ],
)
def test_where_a_chain_stops(x, capsys, first, options, reason):
    y = ndfilters.maximum_filter(first(x), **{"size": 3, **options})
    *_, chain, stop = explained(capsys, y).splitlines()
    assert chain.startswith("maximum_filter:")
    assert reason in stop


def test_a_task_waits_for_only_a_few_blocks(capsys):
    total = sum(ndfilters.sobel(da.full_like(LARGE, n)) for n in range(30))
    assert "would hold too much" in explained(capsys, total)
    plans = (getattr(layer, "plan", None) for layer in cf.fuse(total).dask.layers.values())
    assert max(len(plan.sources) for plan in plans if plan) <= 6


def test_annotations_stay_with_their_chain(x):
    with dask.annotate(retries=2):
        y = segment(x)
    with dask.annotate(priority=1):
        layers = cf.fuse(y).dask.layers
    assert [layer.annotations for layer in layers.values()] == [None, *[{"retries": 2}] * 2]


def test_a_local_operator_joins(x):
    variants = [lambda b, k: b + np.roll(b, k, 0), lambda b, k: np.roll(b, k, 0) + b]
    operator = cf.Operator(variants, depth=2, boundary="periodic", local=True)
    y = cf.fuse(segment(cf.adaptive_map_blocks(operator, x, 2)))
    assert tasks_a_block(y) == 2
    np.testing.assert_array_equal(y, segment(variants[0](IMAGE, 2), ndimage, ndimage))


def test_lazy_weights_masks_and_missing_values(x):
    holes = da.ma.masked_less(x, 20).astype("f8")
    y = ndfilters.gaussian_filter(cf.convolve(holes, da.ones((2, 2))), 1, nan_policy="omit")
    y = ndfilters.minimum_filter(da.where(y > 1500, y, 0) + holes, 3)
    fused, plain = cf.fuse(y).compute(), y.compute()
    np.testing.assert_array_equal(fused.mask, plain.mask)
    np.testing.assert_allclose(fused.compressed(), plain.compressed(), rtol=1e-8)
    assert 0 < plain.count() < plain.size


def test_an_array_in_memory_is_one_task_a_block():
    image = np.tile(IMAGE, (24, 16))
    y = cf.fuse(ndfilters.minimum_filter(ndfilters.maximum_filter(image, 3) + 1, 4))
    assert len(dask.optimize(y)[0].dask) == y.npartitions > 1
    np.testing.assert_array_equal(
        y, ndimage.minimum_filter(ndimage.maximum_filter(image, 3) + 1, 4)
    )


def test_labels_are_kept(x):
    xr = pytest.importorskip("xarray")
    image = xr.DataArray(x, {"y": np.arange(64) / 2}, ("y", "x"), "cells", {"units": "K"})
    y = ndfilters.maximum_filter(ndfilters.median_filter(image, 3).clip(100, 900), {"x": 3})
    fused, in_memory = cf.fuse(y, image.compute())
    assert tasks_a_block(fused.data) == 2
    xr.testing.assert_identical(fused, y)
    xr.testing.assert_identical(in_memory, image)
    assert tasks_a_block(cf.fuse(y.to_dataset()).cells.data) == 2


def test_the_result_is_used_like_any_other(x, client, tmp_path):
    y, expected = cf.fuse(segment(x)), segment(IMAGE, ndimage, ndimage)
    for each in y.persist(), clone(y), bind(y, x), cf.fuse(y), y & segment(x):
        np.testing.assert_array_equal(each.T[40:, :9], expected.T[40:, :9])
    again = cf.fuse(ndmorph.binary_dilation(y))
    assert tasks_a_block(again) == 2
    da.to_npy_stack(tmp_path, again)
    np.testing.assert_array_equal(da.from_npy_stack(tmp_path), ndimage.binary_dilation(expected))


@pytest.mark.parametrize("given", [(), ([LARGE],), (IMAGE,), (dask.delayed(1),)])
def test_anything_but_lazy_arrays_is_refused(given):
    with pytest.raises(TypeError, match="fuse"):
        cf.fuse(*given)
