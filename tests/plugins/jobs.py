"""Small adaptive jobs, and ways to look into a cluster."""

import uuid

import dask.array as da
import numpy as np

import cuttlefish_dask as cf


def added(block):
    return block + block


def scaled(block):
    return block * 2


def doubling(variants=(added, scaled), blocks=24, name="job", **options):
    """Twice 0, 1, 2... under keys that no earlier job has had."""
    x = da.from_array(np.arange(blocks * 10), chunks=10, name=f"x-{uuid.uuid4().hex}")
    return cf.adaptive_map_blocks(variants, x, name=name, dtype=x.dtype, **options)


def check(result):
    np.testing.assert_array_equal(result, np.arange(len(result)) * 2)


def on(client, worker, function, *args, **kwargs):
    return client.submit(function, *args, workers=[worker], pure=False, **kwargs).result()


def addresses(client):
    return sorted(client.nthreads())
