"""Random graphs give the same fused as unfused, and as SciPy on the whole array."""

import dask
import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask import ndfilters, ndmorph

MODES = ["reflect", "mirror", "nearest", "constant", "wrap"]


def filtering(rng, ndim):
    """A step of one array, as a function of the module to take it from. All are exact."""
    edges = {"mode": str(rng.choice(MODES, p=[0.25, 0.2, 0.2, 0.25, 0.1])), "cval": 3}
    size = rng.integers(1, 6, ndim).tolist()
    origin = [int(rng.integers(-(k // 2), (k + 1) // 2)) for k in size]
    weights, footprint = rng.integers(-2, 3, size), rng.random(size) < 0.7
    footprint.flat[0] = True
    return [
        lambda f, m, x: f.convolve(x, weights, origin=origin, **edges) % 97,
        lambda f, m, x: f.maximum_filter(x, footprint=footprint, origin=origin, **edges),
        lambda f, m, x: f.uniform_filter(x, size, origin=origin, **edges),
        lambda f, m, x: f.gaussian_filter(x, 0.6, **edges),
        lambda f, m, x: f.median_filter(x, 3, **edges),
        lambda f, m, x: m.white_tophat(x, size, **edges),
        lambda f, m, x: m.binary_closing(x % 3, iterations=2, mask=x > 9, brute_force=True) * 50,
        lambda f, m, x: own(x, edges["mode"]),
    ][rng.integers(8)]


def own(x, mode):
    def in_place(block):
        block[...] = ndimage.minimum_filter(block, 3, mode="nearest")
        return block

    if isinstance(x, np.ndarray):
        return ndimage.minimum_filter(x, 3, mode="wrap" if mode == "wrap" else "nearest")
    boundary = "periodic" if mode == "wrap" else "none"
    return cf.adaptive_map_blocks(
        cf.Operator([in_place], depth=1, boundary=boundary, local=True), x
    )


def less_its_least(x, chunks):
    """Depends on where the blocks are, so it must not be run on a halo."""
    lazy = x if isinstance(x, da.Array) else da.from_array(x, chunks)
    result = lazy.map_blocks(lambda block: block - block.min(), meta=lazy._meta)
    return result if lazy is x else result.compute(scheduler="sync")


def combining(rng, shape, chunks):
    row = rng.integers(9, size=shape[-1])
    return [
        lambda a, b: a + b,
        lambda a, b: np.where(a > b, a, 7).clip(2, 80),
        lambda a, b: np.maximum(a, b).astype("u1").astype(int) * row,
        lambda a, b: abs(a - b.max()),
        lambda a, b: a - b.min(axis=0, keepdims=True) // 2,
        lambda a, b: less_its_least(a, chunks),
        lambda a, b: a[::-1] // 2 + b,
    ][rng.integers(7)]


@pytest.mark.parametrize("seed", range(40))
def test_a_random_graph(seed):
    rng = np.random.default_rng(seed)
    shape = [(70,), (30, 26), (2, 40), (9, 1, 24), (60, 50)][seed % 5]
    cuts = [np.unique([0, n, *rng.integers(n, size=rng.choice([0, 1, 3, 9]))]) for n in shape]
    chunks = tuple(tuple(np.diff(each).tolist()) for each in cuts)
    image = rng.integers(100, size=shape)
    whole, lazy = [image], [da.from_array(image, chunks)]
    for _ in range(8):
        a, b = (max(len(whole) - int(rng.geometric(p)), 0) for p in (0.8, 0.4))
        if rng.random() < 0.6:
            step = filtering(rng, len(shape))
            whole.append(step(ndimage, ndimage, whole[a]))
            lazy.append(step(ndfilters, ndmorph, lazy[a]))
        else:
            step = combining(rng, shape, chunks)
            whole.append(step(whole[a], whole[b]))
            lazy.append(step(lazy[a], lazy[b]).rechunk(chunks))
    other, part = int(rng.integers(9)), tuple(slice(rng.integers(n), None, 2) for n in shape)
    both = cf.fuse(lazy[-1], lazy[other])
    assert [each.chunks for each in both] == [chunks, chunks]
    found = *dask.compute(*both, scheduler="sync"), cf.fuse(lazy[-1])[part].compute()
    for ours, theirs in zip(found, (whole[-1], whole[other], whole[-1][part]), strict=True):
        np.testing.assert_array_equal(ours, theirs, strict=True)
