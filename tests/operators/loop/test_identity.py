"""Data that Dask's own token takes for the same is told apart by every operator."""

from functools import partial

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import ndimage

import cuttlefish_dask as cf
from cuttlefish_dask.operators.loop.identity import data_token

TEXT = pd.DataFrame({"t": pd.array(list("abcd"), "string[pyarrow]")})
SQUARE = np.arange(16.0).reshape(4, 4)
TWINS = {
    "Arrow slices": [TEXT[i : i + 2].reset_index(drop=True) for i in (0, 2)],
    "swapped columns": [
        pd.DataFrame({"t": [1, 2], "u": [3.0, 4.0], "v": [5, 6]}),
        pd.DataFrame({"t": [1, 2], "u": [5, 6], "v": [3.0, 4.0]}),
    ],
    "joined strings": [pd.DataFrame({"t": t}, dtype=object) for t in (["a-b", "c"], ["a", "b-c"])],
    "large nullable integers": [
        pd.DataFrame({"t": pd.array([2**60 + i, None], "Int64")}) for i in (1, 2)
    ],
}


def second(part, whole):
    return whole


FRAME_USES = {
    "merge": lambda f: cf.merge(f, pd.DataFrame({"z": [0]}), "cross").drop(columns="z"),
    "partitions": lambda f: cf.adaptive_map_partitions([pd.DataFrame.copy], f),
    "argument": lambda f: cf.adaptive_map_partitions([second], TEXT, f, meta=f[:0]),
    "keyword": lambda f: cf.adaptive_map_partitions([second], TEXT, whole=f, meta=f[:0]),
    "partial": lambda f: cf.adaptive_map_partitions([partial(second, whole=f)], TEXT, meta=f[:0]),
}


@pytest.mark.parametrize("use", FRAME_USES)
@pytest.mark.parametrize("case", TWINS)
def test_frames(case, use):
    with dask.config.set({"dataframe.convert-string": False}):
        results = dask.compute(*map(FRAME_USES[use], TWINS[case]))
    for got, want in zip(results, TWINS[case], strict=True):
        pd.testing.assert_frame_equal(got, want)


def test_text_columns():
    results = dask.compute(*(cf.regex.count(f.t, "[ab]") for f in TWINS["Arrow slices"]))
    assert [counts.sum() for counts in results] == [2, 0]


ARRAY_USES = {
    "blocks": lambda a: cf.adaptive_map_blocks([np.copy], a),
    "second array": lambda a: cf.adaptive_map_blocks([second], np.ones((4, 4)), a),
    "argument": lambda a: cf.adaptive_map_blocks([second], da.ones((4, 4)), a, dtype=float),
    "convolve": lambda a: cf.convolve(a, [[1.0]]),
}


@pytest.mark.parametrize("use", ARRAY_USES)
def test_an_array_and_its_transpose(use):
    results = dask.compute(*map(ARRAY_USES[use], [SQUARE, SQUARE.T]))
    np.testing.assert_array_equal(results, [SQUARE, SQUARE.T])


def test_banks_of_transposed_images_and_filters():
    filters = np.arange(9.0).reshape(1, 3, 3)
    pairs = [(SQUARE, filters), (SQUARE.T, filters), (SQUARE, filters.transpose(0, 2, 1))]
    bags = [cf.convolve_bank([image], bank) for image, bank in pairs]
    for [got], (image, bank) in zip(dask.compute(*bags, scheduler="sync"), pairs, strict=True):
        np.testing.assert_allclose(got[..., 0], ndimage.convolve(image, bank[0]))


def test_equal_data_has_one_token():
    def frame():
        return pd.DataFrame({"k": [1, 2], "t": ["a", None], "d": pd.date_range("2020", periods=2)})

    lazy = dd.from_pandas(frame(), 2)
    assert cf.merge(lazy, frame())._name == cf.merge(lazy, frame())._name


def test_data_that_cannot_be_pickled_is_never_taken_for_other_data():
    first, other = (np.array([(i for i in [n])]) for n in (1, 2))
    assert data_token(first) != data_token(other)
