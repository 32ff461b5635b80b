"""The corners in which join libraries disagree with pandas."""

from decimal import Decimal

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.operators.join.frames import DAYS, KEYS, LEFT, RIGHT, S, objects, with_values
from tests.operators.join.oracle import PLANS, bag, check, expected, of_parts, run, split
from tests.pairs import every_pair


@pytest.mark.parametrize("plan", ["broadcast left", "shuffle"])
@pytest.mark.parametrize("case", KEYS)
def test_keys(case, plan):
    """The next two tests broadcast the right side."""
    left, right = map(with_values, KEYS[case], "ab")
    check(left, right, plan, "outer", (2, 2), on="k")


@pytest.mark.parametrize("case", KEYS)
def test_dtype_of_the_key(case):
    left, right = map(with_values, KEYS[case], "ab")
    got, want = check(left, right, "broadcast right", parts=(1, 1), on="k")
    assert got["k"].dtype == want["k"].dtype


@pytest.mark.parametrize("variant", cf.variants("merge"))
def test_keys_on_every_variant(variant):
    for keys in KEYS.values():
        left, right = map(with_values, keys, "ab")
        got = cf.merge(left, right, "outer", on="k", variant=variant).compute()
        assert bag(got) == bag(expected(left, right, "outer", on="k"))


PAYLOAD = pd.DataFrame(
    {
        "k": [1, 2],
        "big": [2**53 + 1, 1],
        "masked": S([1, None], dtype="Int64"),
        "flag": [True, False],
        "lists": [[1], [2, 3]],
        "nothing": [None, None],
        "text objects": objects("a", None),
        "decimal": [Decimal("0.1"), Decimal("2.50")],
        "tokyo": DAYS[:2].tz_localize("Asia/Tokyo"),
        "period": DAYS[:2].to_period("M"),
        "ordered": pd.Categorical(["z", "a"], ["z", "unused", "a"], ordered=True),
        "seconds": DAYS[:2].as_unit("s"),
        "complex": [1j, 2],
        "v": [1, 2],
        "V": [3, 4],
        7: [5, 6],
    }
)


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("how", ["inner", "left"])
def test_other_columns_keep_their_types(plan, how):
    got, want = check(pd.DataFrame({"k": [1, 2, 3], "v": 0}), PAYLOAD, plan, how, on="k")
    assert got.dtypes.to_dict() == want.dtypes.to_dict()


def test_other_columns_survive_p2p(client):
    left = pd.DataFrame({"k": [1, 2, 3], "v": 0})
    got, want = check(left, PAYLOAD, "shuffle", "left", on="k", method="p2p")
    assert got.dtypes.to_dict() == want.dtypes.to_dict()


@pytest.mark.parametrize("plan", PLANS)
def test_left_join_of_integer_categories_matches_all(plan):
    left, right = (with_values(pd.Categorical(range(64)), name) for name in "ab")
    got = pd.concat(run(left, right, plan, "left", (32, 2), on="k"))
    assert len(got) == 64
    assert (got["a"] == got["b"]).all()


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("values", [[*"abcdab"], [1, 2, 3, 4, 1, 2]])
def test_unknown_categories(plan, values):
    left, right = with_values(values, "a"), with_values(values[2:5], "b").assign(c=values[:3])
    sides = split(left, 3).astype({"k": "category"}), split(right, 2).astype({"c": "category"})
    for other in sides[1], sides[1].astype({"k": "category"}):
        broadcast = plan != "shuffle"
        result = cf.merge(sides[0], other, "outer", on="k", broadcast=broadcast, npartitions=7)
        assert bag(result.compute()) == bag(expected(left, right, "outer", on="k"))
        run(sides[0], other, plan, "outer", on="k")


@every_pair(plan=PLANS, how=["inner", "outer", "leftsemi"], empty=["left", "right", "both"])
def test_empty_sides(plan, how, empty):
    left, right = with_values(["a", "b"], "a"), with_values(["b", "c"], "b")
    left = left if empty == "right" else left.iloc[:0]
    check(left, right if empty == "left" else right.iloc[:0], plan, how, on="k")


@pytest.mark.parametrize("plan", PLANS[:2])
def test_cross(plan):
    check(LEFT, RIGHT, plan, "cross", indicator="origin")


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("parts", [(0, 2), (2, 0), (0, 0)])
def test_pandas_on_either_side(plan, parts):
    left = with_values(objects(1, "1", None), "a").set_axis(["x", None, "y"])
    check(left, with_values(objects(1, "x", None), "b"), plan, "outer", parts, on="k")


def test_pandas_side_is_taken_as_it_was():
    right = RIGHT.copy()
    result = cf.merge(split(LEFT, 2), right, on="k")
    right.loc[:, "v"] = 99
    assert bag(result.compute()) == bag(expected(LEFT, RIGHT, on="k"))


def test_dask_strings_with_pandas_strings():
    left, right = with_values(["a", None, "b"], "a"), with_values(["b", None], "b")
    result = cf.merge(dd.from_pandas(left, 2), right, on="k")
    assert bag(result.compute()) == bag(expected(left, right, on="k"))


@pytest.mark.parametrize("plan", PLANS)
def test_partitions_that_break_their_declared_dtype(plan):
    """Parquet does this to integers with missing values."""
    parts = [with_values([1, 2], "a"), with_values([2.0, np.nan, 2.5], "a")]
    right = with_values([2, 3], "b")
    options = {"on": "k", "broadcast": plan != "shuffle"}
    left = of_parts(parts, parts[0].iloc[:0])
    got = cf.merge(left, split(right, 2), "left", **options).compute()
    assert bag(got) == bag(expected(pd.concat(parts), right, "left", on="k"))
    got = cf.merge(left, split(right, 2), **options).compute()
    assert got.k.tolist() == [2, 2] and got.k.dtype == pd.concat(parts).k.dtype


@pytest.mark.parametrize("sort", [False, True])
def test_equal_suffixes(sort):
    check(LEFT, RIGHT, "shuffle", "outer", on="k", suffixes=("_x", "_x"), sort=sort)


@pytest.mark.parametrize("parts", [0, 1])
@pytest.mark.parametrize("how", ["inner", "left", "outer"])
def test_any_keys_meet_an_empty_frame(how, parts):
    days, empty = with_values(DAYS, "a"), pd.DataFrame(columns=["k", "note"])
    with dask.config.set({"dataframe.convert-string": False}):
        got, _ = check(days, empty, "shuffle", how, (2, parts), on="k")
    assert got.k.dtype == days.k.dtype
    assert len(cf.merge(days, dd.from_pandas(empty, 1), "left", on="k")) == 12


@pytest.mark.parametrize("options", [{"on": "k"}, {"left_index": True, "right_index": True}])
def test_dates_in_objects_do_not_just_fail_to_match_times(options):
    left, right = (with_values(key, "a").set_axis(key) for key in (DAYS, DAYS.date))
    with pytest.raises(ValueError, match="does not compare"):
        cf.merge(split(left, 2), split(right, 2), **options).compute()


@pytest.mark.parametrize("other", [DAYS.astype(object), pd.Index([1, 2]), pd.Index(["1", "2"])])
def test_indexes_of_different_kinds(other):
    left, right = (pd.DataFrame({"v": range(len(index))}, index) for index in (DAYS, other))
    check(left, right, "shuffle", "left", left_index=True, right_index=True)


def test_categories_of_intervals():
    bins = pd.interval_range(0, 3)
    check(with_values(pd.Categorical(bins), "a"), with_values(bins[1:], "b"), "shuffle", on="k")


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("parts", [(2, 2), (1, 4), (4, 1)])
def test_each_partition_has_a_fresh_index(plan, parts):
    left, right = with_values(range(8), "a"), with_values(range(4, 12), "b")
    for part in run(left, right, plan, "outer", parts, on="k"):
        assert part.index.equals(pd.RangeIndex(len(part)))


def test_a_broadcast_keeps_the_order_of_the_other_side():
    left, right = with_values([3, np.nan, 1, 2, 1], "a"), with_values([1, np.nan, 1], "b")
    got = cf.merge(split(left, 2), right, "left", on="k").compute()
    pd.testing.assert_frame_equal(got.reset_index(drop=True), left.merge(right, "left", on="k"))


def test_hash_collisions_change_nothing(monkeypatch):
    monkeypatch.setattr("cuttlefish_dask.operators.join.keys.hashing._mix", _two_values)
    monkeypatch.setattr("cuttlefish_dask.operators.join.keys.codes._RADIX", 0)
    left = pd.DataFrame({"k": [*"abcab"], "j": [1, 2, 3, 1, 1], "a": range(5)})
    right = pd.DataFrame({"k": [*"abdda"], "j": [1, 1, 3, 3, 2], "b": range(5)})
    for plan in PLANS:
        for how in "outer", "leftsemi":
            check(left, right, plan, how, on=["k", "j"])
    run(left.iloc[:3], right.iloc[:3], "shuffle", on=["k", "j"], validate="1:1")


def _two_values(words):
    return words.view(np.uint64) & np.uint64(1)


def test_result_does_not_share_memory_with_its_input():
    left = split(pd.DataFrame({"k": [1, 2], "a": [1.0, 2.0]}), 2)

    def overwrite(part):
        part.loc[:, "a"] = 0.0
        return part

    result = cf.merge(left, with_values([1], "b"), "left", on="k")
    assert result.map_partitions(overwrite)["a"].sum().compute() == 0
    assert left["a"].sum().compute() == 3
