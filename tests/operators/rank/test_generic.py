import ctypes

import dask.array as da
import numpy as np
import pytest
from scipy import LowLevelCallable, ndimage

from cuttlefish_dask import ndfilters
from tests.operators.rank.cases import same

X = np.random.default_rng(0).integers(200, size=(13, 11), dtype="u1")


def weighted(values, weights, offset=0):
    return values @ weights + offset


@pytest.mark.parametrize("mode", ["reflect", "wrap", "constant"])
@pytest.mark.parametrize("output", [None, "f4"])
def test_it_is_scipys(mode, output):
    options = {
        "footprint": [[1, 0], [1, 1], [0, 1]],
        "origin": (1, -1),
        "extra_arguments": (np.array([0.1, 0.2, -0.3, 0.9]),),
        "extra_keywords": {"offset": 2},
        "mode": mode,
        "cval": -0.5,
        "output": output,
    }
    result = ndfilters.generic_filter(da.from_array(X, 4), weighted, **options)
    same(result, ndimage.generic_filter(X, weighted, **options))


def test_the_function_is_called_once_for_each_pixel():
    seen = []
    ndfilters.generic_filter(da.from_array(X, 4), lambda v: seen.append(v[4]) or 0, 3).compute()
    assert sorted(seen) == sorted(X.flat)


def test_missing_values():
    x = np.array([1, np.nan, np.nan, np.nan, 5, 7])
    omitted = np.array([1, 1, np.nan, 5, 6, 19 / 3])
    same(ndfilters.generic_filter(x, np.mean, 3, nan_policy="omit"), omitted)
    same(ndfilters.generic_filter(x, len, 3), np.full(6, 3.0))
    masked = ndfilters.generic_filter(np.ma.masked_invalid(x), np.max, 3).compute()
    assert masked.tolist() == [None] * 5 + [7]


def test_an_edited_function_or_argument_computes_anew(client):
    x, cell = da.from_array(X, 7), {"__name__": "__main__"}
    exec("def f(values, a): return values[0] * scale * a[0, 1]", cell)
    held, a = [], np.array([[1, 2], [3, 4]])
    for cell["scale"], given in (1, a), (2, a), (2, a.T):
        result = ndfilters.generic_filter(x, cell["f"], 1, extra_arguments=[given], output=float)
        held.append(result.persist())
        np.testing.assert_array_equal(held[-1].compute(), X * float(cell["scale"] * given[0, 1]))


def test_a_low_level_callable():
    doubles = ctypes.POINTER(ctypes.c_double)

    @ctypes.CFUNCTYPE(ctypes.c_int, doubles, ctypes.c_ssize_t, doubles, ctypes.c_void_p)
    def last(values, count, result, _):
        result[0] = values[count - 1]
        return 1

    result = ndfilters.generic_filter(da.from_array(X, 5), LowLevelCallable(last), 3)
    same(result, ndimage.generic_filter(X, lambda values: values[-1], 3))
