"""With ``sort=True``, rows come in pandas' order."""

import numpy as np
import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.operators.join.frames import KEYS, OLD_PANDAS, S, with_values
from tests.operators.join.oracle import bag, partitions, plain, split


@pytest.mark.parametrize("how", ["inner", "outer"])
def test_sort(how):
    left, right = with_values([5, 3, 9, 1, 7, 4], "a"), with_values([9, 2, 4, 1, 8], "b")
    options = {"left_on": "k", "right_on": "key", "sort": True}
    right = right.rename(columns={"k": "key"})
    got = cf.merge(split(left, 3), split(right, 2), how, **options).compute()
    want = pd.merge(left, right, how, **options)
    pd.testing.assert_frame_equal(got.reset_index(drop=True), want)


def test_sort_puts_missing_text_last():
    left = with_values(S(["b", None, "a", "c"], dtype="string"), "a")
    got = cf.merge(split(left, 2), left[["k"]], on="k", sort=True).compute()
    assert got["a"].tolist() == [2, 0, 3, 1]


@pytest.mark.filterwarnings("ignore:The join rounds", "ignore:You are merging on int and float")
@pytest.mark.parametrize("case", KEYS)
def test_sort_by_any_keys(case):
    if OLD_PANDAS and case == "arrow times":
        pytest.skip("pandas 2 puts these missing times first, and pandas 3 last")
    left, right = map(with_values, KEYS[case], "ab")
    got = cf.merge(split(left, 3), split(right, 2), "outer", on="k", sort=True).compute()
    want = pd.merge(left, right, "outer", on="k", sort=True)
    assert bag(got) == bag(want)
    assert list(map(plain, got.k.astype(object))) == list(map(plain, want.k.astype(object)))


def test_sort_by_several_keys_and_unknown_categories():
    rng = np.random.default_rng(0)
    left = pd.DataFrame({0: rng.choice([*"zyx", None], 300), 1: rng.integers(0, 50, 300), "a": 0})
    right = left[[0, 1]].drop_duplicates()
    sides = split(left, 5).astype({0: "category"}), split(right, 2).astype({0: "category"})
    parts = partitions(cf.merge(*sides, on=[0, 1], sort=True))
    want = pd.merge(left, right, on=[0, 1], sort=True)
    assert pd.concat(parts)[1].tolist() == want[1].tolist()
    assert max(map(len, parts)) < 100
