"""Known divisions are kept wherever Dask's merge keeps them."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.operators.join.oracle import bag, expected, partitions

NUMBERS = np.array([0, 1, 1, 2, 3, 5, 5, 5, 8, 9, 11, 12]), np.array([2, 2, 4, 5, 7, 9, 13, 14])
INDEXES = {
    "integers": NUMBERS,
    "floats": [n / 2 for n in NUMBERS],
    "integers with floats": [NUMBERS[0], NUMBERS[1] * 1.0],
    "text": [[f"{i:02}" for i in n] for n in NUMBERS],
    "times": [
        pd.to_datetime(n, unit="D").as_unit(u) for n, u in zip(NUMBERS, ["s", "ns"], strict=True)
    ],
    "categories": [pd.CategoricalIndex(n, range(15), ordered=True) for n in NUMBERS],
}
KEYS = {
    "indexes": {"left_index": True, "right_index": True},
    "level": {"on": "i"},
    "level and column": {"on": ["k", "i"]},
    "left column": {"left_on": "k", "right_index": True},
    "right column": {"left_index": True, "right_on": "k"},
}


def frames(kind):
    return [
        pd.DataFrame(
            {"k": np.arange(len(index)) % 3 + 1, name: range(len(index))}, pd.Index(index, name="i")
        )
        for index, name in zip(INDEXES[kind], "ab", strict=True)
    ]


def check_divisions(result, want):
    parts = partitions(result)
    assert bag(pd.concat(parts), index=True) == bag(want, index=True)
    for part, low, high in zip(parts, result.divisions, result.divisions[1:], strict=False):
        labels = part.index.dropna()
        assert labels.is_monotonic_increasing
        assert (labels >= low).all()
        assert (labels <= high if part is parts[-1] else labels < high).all()


@pytest.mark.parametrize("counts", [(3, 2), (3, 1), (1, 2), (1, 1), (3, 0)])
@pytest.mark.parametrize("keys", KEYS)
def test_as_many_are_known_as_in_dask(keys, counts):
    whole = frames("integers")
    sides = [dd.from_pandas(f, n) if n else f[::-1] for f, n in zip(whole, counts, strict=True)]
    for how in "inner", "left", "right", "outer":
        # With a pandas side's column, Dask makes an index that is not pandas'.
        if dd.merge(*sides, how, **KEYS[keys]).known_divisions and (keys, counts[1]) != (
            "right column",
            0,
        ):
            check_divisions(
                cf.merge(*sides, how, **KEYS[keys]), expected(*whole, how, **KEYS[keys])
            )


@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize("kind", INDEXES)
def test_kinds_of_index(kind, sort):
    left, right = frames(kind)
    result = cf.merge(
        dd.from_pandas(left, 3), dd.from_pandas(right, 2), "outer", sort=sort, **KEYS["indexes"]
    )
    check_divisions(result, expected(left, right, "outer", **KEYS["indexes"]))


def test_missing_labels_are_not_lost():
    left, right = (frame.reset_index() for frame in frames("floats"))
    left.loc[3, "i"] = right.loc[1, "i"] = np.nan
    sides = (
        dd.from_pandas(f, 2).set_index("i", divisions=d)
        for f, d in [(left, [0, 2, 6]), (right, [1, 6.5, 7])]
    )
    want = expected(left.set_index("i"), right.set_index("i"), "outer", on="i")
    check_divisions(cf.merge(*sides, "outer", on="i"), want)


def test_resampling_after_a_lookup():
    hours = pd.DataFrame({"k": [0, 1, 2] * 32}, index=pd.date_range("2024", periods=96, freq="h"))
    lookup = pd.DataFrame({"w": [1, 2, 4]}, [0, 1, 1])
    result = cf.merge(dd.from_pandas(hours, 4), lookup, "left", left_on="k", right_index=True)
    assert result.w.resample("D").sum().compute().tolist() == [56] * 4
