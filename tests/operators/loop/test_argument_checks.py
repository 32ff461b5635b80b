import warnings

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import cuttlefish_dask as cf

ARRAY = da.zeros(4, chunks=2)
SERIES = dd.from_pandas(pd.Series([0.0] * 4), 2)
both = pytest.mark.parametrize(
    ("wrapper", "data"), [(cf.adaptive_map_blocks, ARRAY), (cf.adaptive_map_partitions, SERIES)]
)


def plain(block):
    return block


def shifted(block, offset):
    return block + offset


@both
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda wrap, data: wrap(data, [plain]), "functions come first"),
        (lambda wrap, data: wrap(np.ones(3), [plain]), "functions come first"),
        (lambda wrap, data: wrap(plain, data), r"list of functions.*\[plain\]"),
        (lambda wrap, data: wrap({plain, abs}, data), "set has no order"),
        (lambda wrap, data: wrap(cf.Convolution, data), r"Convolution\(\)"),
        (lambda wrap, data: wrap([plain], data, verfy=True), "did you mean verify="),
        (lambda wrap, data: wrap([shifted], data, ofset=1), "did you mean offset="),
        (lambda wrap, data: wrap([shifted], data), "'shifted'.*missing.*'offset'"),
    ],
)
def test_a_mistake_is_named_with_its_fix(wrapper, data, call, words):
    with pytest.raises(TypeError, match=words):
        call(wrapper, data)


def test_mistakes_with_a_convolution():
    with pytest.raises(TypeError, match=r"Convolution.*missing.*'weights'"):
        cf.adaptive_map_blocks(cf.Convolution(), ARRAY)
    with pytest.raises(TypeError, match="weights"):
        cf.convolve(ARRAY)
    with pytest.raises(TypeError, match=r"Convolution\(mode='wrap'\)"):
        cf.adaptive_map_blocks(cf.Convolution(), ARRAY, [1], mode="wrap")
    with pytest.raises(TypeError, match="array is missing"):
        cf.adaptive_map_blocks([plain])


@both
@pytest.mark.parametrize(
    ("key", "value"), [("seed", 3), ("name", "abc"), ("context", [1, 2, 3]), ("meta", None)]
)
def test_a_keyword_that_the_reference_takes_too_can_be_sent_either_way(wrapper, data, key, value):
    def function(block, seed=None, name=None, context=None, meta=None):
        return block + sum(each is not None for each in (seed, name, context, meta))

    if value is not None:
        with pytest.warns(UserWarning, match=f"{key}= goes to cuttlefish.*variant_kwargs"):
            assert list(wrapper([function], data, **{key: value}).compute()) == [0] * 4
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        if value is not None:
            ours = wrapper([function], data, variant_kwargs={}, **{key: value})
            assert list(ours.compute()) == [0] * 4
        assert list(wrapper([function], data, variant_kwargs={key: 1}).compute()) == [1] * 4
