"""The ways to name keys: columns, indexes and their levels."""

import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.operators.join.frames import LEFT, OLD_PANDAS, RIGHT
from tests.operators.join.oracle import bag, check, expected, split

SPELLINGS = {
    "common columns": (LEFT, RIGHT, {}),
    "two keys": (LEFT, RIGHT, {"left_on": ["k", "j"], "right_on": ["k", "i"]}),
    "other names": (LEFT, RIGHT, {"left_on": "k", "right_on": "v", "suffixes": (None, "_r")}),
    "indexes": (LEFT, RIGHT, {"left_index": True, "right_index": True}),
    "named indexes": (
        LEFT.set_index("k"),
        RIGHT.rename_axis("n"),
        {"left_index": True, "right_index": True},
    ),
    "column with index": (LEFT, RIGHT[["i"]], {"left_on": "k", "right_index": True}),
    "suffixed column with index": (LEFT, RIGHT, {"left_on": "k", "right_index": True}),
    "index with column": (LEFT[["j"]], RIGHT, {"left_index": True, "right_on": "k"}),
    "levels": (LEFT.set_index("k"), RIGHT.set_index("k"), {"on": "k"}),
    "level with column": (LEFT.set_index("k"), RIGHT, {"on": "k"}),
    "columns with levels": (
        LEFT,
        RIGHT.set_index(["k", "i"]),
        {"left_on": ["k", "j"], "right_index": True},
    ),
}


@pytest.mark.parametrize("how", ["inner", "left", "right", "outer"])
@pytest.mark.parametrize("case", SPELLINGS)
def test_ways_to_name_keys(case, how):
    left, right, options = SPELLINGS[case]
    if OLD_PANDAS and case == "named indexes":
        right = right.rename_axis("k")  # Given two names, it picks one by the order of the rows.
    index = case == "levels" or any(name.endswith("_index") for name in options)
    # Here pandas gives an unmatched right row the index of the last left row.
    index &= not (case == "columns with levels" and how in ("right", "outer"))
    plan = "shuffle" if how in ("left", "outer") else "broadcast right"
    check(left, right, plan, how, index=index, indicator=True, **options)


def test_semi_join_on_an_index_keeps_it():
    got = cf.merge(split(LEFT, 2), RIGHT, "leftsemi", left_index=True, right_on="k").compute()
    pd.testing.assert_frame_equal(got.sort_values("v"), LEFT.iloc[:3])


def test_series_and_frames_without_common_columns():
    got = cf.merge(split(LEFT, 2)["j"], RIGHT["i"]).compute()
    want = expected(LEFT[["j"]], RIGHT[["i"]], left_index=True, right_index=True)
    assert bag(got, index=True) == bag(want, index=True)


NESTED = pd.DataFrame(
    {"v": [5, 6, 7]}, pd.MultiIndex.from_tuples([(1, 1), (1, 2), (2, 1)], names=["shop", "day"])
)
FLAT = pd.DataFrame({"total": [11, 9]}, pd.Index([1, 3], name="shop"))


@pytest.mark.parametrize("how", ["inner", "left", "right", "outer"])
@pytest.mark.parametrize("flat", [FLAT, FLAT.set_axis(pd.MultiIndex.from_arrays([FLAT.index]))])
def test_a_multiindex_with_one_of_its_levels(how, flat):
    for plan, sides in [("shuffle", (NESTED, flat)), ("broadcast left", (flat, NESTED))]:
        check(*sides, plan, how, index=True, indicator=True, left_index=True, right_index=True)


def test_a_column_that_cannot_be_traced_is_refused(monkeypatch):
    monkeypatch.setattr(
        "cuttlefish_dask.operators.join.exactness.schema._joined_as_level", lambda *_: None
    )
    with pytest.raises(pd.errors.MergeError, match="column 'total'"):
        cf.merge(NESTED, FLAT, left_index=True, right_index=True)


@pytest.mark.parametrize("sort", [False, True])
def test_keys_among_multiindex_columns(sort):
    frame = pd.DataFrame({"id": [2, 1, 1], "v": [5, 6, 7]})
    low, high = (frame.groupby("id").agg({"v": [how]}).reset_index() for how in ("min", "max"))
    check(low, high, "shuffle", "outer", (2, 2), on="id", sort=sort)
