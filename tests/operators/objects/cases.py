"""Random masks, chunks and structures, and a graph's tasks as they run."""

import dask
import dask.array as da
import numpy as np
from dask.callbacks import Callback
from dask.sizeof import sizeof


def computed(*collections):
    return dask.compute(*collections, scheduler="sync")


def chunked(rng, x, most=4):
    """In up to ``most`` uneven chunks along each axis."""
    cuts = ([0, *rng.integers(0, n, rng.integers(most)), n] for n in x.shape)
    return da.from_array(x, tuple(tuple(np.diff(np.unique(each)).tolist()) for each in cuts))


def mask(rng):
    ndim = rng.choice([1, 2, 2, 2, 3, 3, 4])
    shape = rng.integers(1, [40, 24, 9, 5][ndim - 1], ndim)
    return rng.random(shape) < rng.choice([0.1, 0.3, 0.5, 0.7, 0.95])


def structure(rng, ndim):
    """Any symmetric one, and often a usual one."""
    if rng.random() < 0.5:
        return np.abs(np.indices((3,) * ndim) - 1).sum(axis=0) <= rng.integers(1, ndim + 1)
    half = rng.random((3,) * ndim) < 0.5 / ndim
    return half | np.flip(half)


def spiral(side):
    """One line that winds from a corner to the middle."""
    x = np.zeros((side, side), bool)
    for ring in range(0, side // 2, 2):
        last = side - 1 - ring
        x[ring, max(ring - 2, 0) : last + 1] = x[last, ring : last + 1] = True
        x[ring:last, last] = x[ring + 2 : last, ring] = True
    return x


def counted(x, chunks):
    """An array, and a list that grows whenever one of its blocks is computed."""
    reads = Reads()
    return da.from_array(x, chunks).map_blocks(reads.block, meta=x[:0]), reads


class Reads(list):
    def block(self, block):
        self.append(block.shape)
        return block

    def __dask_tokenize__(self):
        return id(self)


class Inputs(Callback):
    """For each task that ran, the bytes that it was given."""

    def __init__(self):
        self.bytes = {}

    def _pretask(self, key, graph, state):
        self.bytes[key] = sum(sizeof(state["cache"][each]) for each in state["dependencies"][key])
