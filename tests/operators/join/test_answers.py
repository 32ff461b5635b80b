"""The corners in which join libraries disagree with pandas."""

import datetime
import uuid
from decimal import Decimal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import cuttlefish_dask as cf
from tests.helpers import until
from tests.operators.join.oracle import (
    PLANS,
    bag,
    check,
    expected,
    of_parts,
    partitions,
    plain,
    run,
    split,
)

DAYS = pd.date_range("2020-01-01", periods=12)
S = pd.Series
OLD_PANDAS = int(pd.__version__.split(".")[0]) < 3
#: pandas 2 cannot sort text with a NUL in it, which its outer join needs to.
NUL = "\1" if OLD_PANDAS else "\0"


def objects(*values):
    return S(list(values), dtype=object)


def arrow(values, kind):
    return S(values, dtype=pd.ArrowDtype(kind))


KEYS = {
    "missing floats": (S([1, np.nan, np.nan, 0]), S([1, np.nan, 2.5])),
    "missing strings": (S(["a", None, "b", ""]), S(["a", None, "c"])),
    "missing objects": (objects("a", None, np.nan, ""), objects("a", np.nan, "c")),
    "missing masked": (S([0, None, 2], dtype="Int64"), S([None, 0, 3], dtype="Int64")),
    "all missing": (objects(None, None), objects("a", None)),
    "signed zero": (S([0.0, 0.5, np.inf]), S([-0.0, 1.5, np.inf])),
    "mixed objects": (objects(1, "1", 2.0, 2.5), objects(1, "x", 2, "1")),
    "tuples": (objects((1, "a"), (2, "b")), objects((1.0, "a"), (2, "c"))),
    "objects with ints": (objects(*range(12)), S(range(3, 15))),
    "int with float": (S([1, 2, 3]), S([1.0, 2.5, np.nan])),
    "huge int with float": (S([2**53 + 1, 5, 2**60]), S([2.0**53, 5.0, 0.5])),
    "huge ints": (S([2**63 - 1, -(2**63), 2**62 + 1]), S([2**63 - 1, 2**62, -(2**63)])),
    "unsigned": (S([2**64 - 1, 1, 2], dtype="u8"), S([1, 2**64 - 1, 2**63], dtype="u8")),
    "bool with int": (S([True, False, True]), S([1, 2])),
    "widths": (S([1, 2, 3], dtype="int32"), S([3, 1, 2**40])),
    "masked with plain": (S([1, None, 3], dtype="Int32"), S([3, 1, 0], dtype="int32")),
    "resolutions": (S(DAYS.as_unit("ns")), S(DAYS[2:].as_unit("us").insert(0, pd.NaT))),
    "zones": (S(DAYS.tz_localize("UTC")), S(DAYS[3:].tz_localize("UTC").tz_convert("Asia/Tokyo"))),
    "durations": (S(DAYS - DAYS[0]), S((DAYS[::2] - DAYS[1]).as_unit("s"))),
    "categories differ": (S([*"abb"], dtype="category"), S([*"bc"], dtype="category")),
    "categories reordered": (
        S(pd.Categorical(["a", "b", None], ["a", "b"])),
        S(pd.Categorical(["b", None], ["b", "a"])),
    ),
    "category with string": (S(["a", "b", None], dtype="category"), S(["b", "c", None])),
    "category with int": (S([1, 2, 3], dtype="category"), S([3, 4])),
    "long text": (
        S(["x" * 40 + "a", "x" * 40 + "b", "é" * 8, f"a{NUL}b", f"a{NUL}"]),
        S(["x" * 40 + "b", "é" * 8, f"a{NUL}c", "a"]),
    ),
    "surrogates": (objects("a", "\ud800", 1), objects("a", "c", 2, "\ud800")),
    "decimals": (objects(Decimal("1.0"), Decimal("0.1")), objects(Decimal("1.00"), Decimal(2))),
    "dates": (objects(*DAYS.date), objects(*DAYS.date[::3], datetime.date.max)),
    "uuids": (objects(uuid.UUID(int=1), uuid.UUID(int=2)), objects(uuid.UUID(int=2))),
    "periods": (S(DAYS.to_period("D")), S(DAYS[4:].to_period("D"))),
    "arrow ints": (arrow([1, None, 0], pa.int32()), arrow([None, 1, 7], pa.int64())),
    "arrow text": (arrow(["a", None, ""], pa.string()), arrow([None, "a", "b"], pa.string())),
    "arrow times": (arrow([0, None, 5], pa.timestamp("s")), arrow([5, None], pa.timestamp("s"))),
    "repeats": (S([3, 1, 2, 1]), S([1, 4, 3, 1])),
}


def with_values(key, name):
    return pd.DataFrame({"k": key, name: range(len(key))})


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("case", KEYS)
def test_keys(case, plan):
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


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("how", ["inner", "outer", "leftsemi"])
@pytest.mark.parametrize("empty", ["left", "right", "both"])
def test_empty_sides(plan, how, empty):
    left, right = with_values(["a", "b"], "a"), with_values(["b", "c"], "b")
    left = left if empty == "right" else left.iloc[:0]
    check(left, right if empty == "left" else right.iloc[:0], plan, how, on="k")


LEFT = pd.DataFrame({"k": [1, 2, 2, 5], "j": [*"abbc"], "v": range(4)}, pd.Index([2, 3, 3, 9]))
RIGHT = pd.DataFrame({"k": [2, 3, 5], "i": [*"bbx"], "v": range(3)}, pd.Index([1, 2, 3]))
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


def test_series_and_frames_without_common_columns():
    got = cf.merge(split(LEFT, 2)["j"], RIGHT["i"]).compute()
    want = expected(LEFT[["j"]], RIGHT[["i"]], left_index=True, right_index=True)
    assert bag(got, index=True) == bag(want, index=True)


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
    assert len(pd.concat(run(left, right, plan, on="k"))) == 2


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
        "cuttlefish_dask.operators.join.promise.schema._joined_as_level", lambda *_: None
    )
    with pytest.raises(pd.errors.MergeError, match="column 'total'"):
        cf.merge(NESTED, FLAT, left_index=True, right_index=True)


@pytest.mark.parametrize("sort", [False, True])
def test_keys_among_multiindex_columns(sort):
    frame = pd.DataFrame({"id": [2, 1, 1], "v": [5, 6, 7]})
    low, high = (frame.groupby("id").agg({"v": [how]}).reset_index() for how in ("min", "max"))
    check(low, high, "shuffle", "outer", (2, 2), on="id", sort=sort)


@pytest.mark.parametrize("sort", [False, True])
def test_equal_suffixes(sort):
    check(LEFT, RIGHT, "shuffle", "outer", on="k", suffixes=("_x", "_x"), sort=sort)


@pytest.mark.parametrize("parts", [0, 1])
@pytest.mark.parametrize("how", ["inner", "left", "outer"])
def test_any_keys_meet_an_empty_frame(how, parts):
    days, empty = with_values(DAYS, "a"), pd.DataFrame(columns=["k", "note"])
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


HUGE = pd.DataFrame({"k": [1, 2, 3], "id": [2**60 + 1, 2**60, 5]})


@pytest.mark.parametrize("keys", [[1, 2], [1, 9]])
@pytest.mark.parametrize("where", ["here", "client"])
def test_integers_are_not_rounded_without_a_warning(request, where, keys):
    scheduler = request.getfixturevalue("client") if where == "client" else "sync"
    result = cf.merge(split(pd.DataFrame({"k": keys}), 1), HUGE, "left", on="k")
    with pytest.warns(UserWarning, match="'id'.*Int64") as seen:
        result.compute(scheduler=scheduler)
        until(lambda: seen)


def test_keys_and_labels_that_are_rounded_are_named_too():
    with pytest.warns(UserWarning, match="'id'.*Int64"):
        cf.merge(HUGE, pd.DataFrame({"id": [0.5]}), "outer", on="id").compute()
    with pytest.warns(UserWarning, match="the index.*Int64"):
        cf.merge(
            HUGE.set_index(HUGE.id.to_numpy()), RIGHT, "right", left_on="k", right_index=True
        ).compute()


@pytest.mark.filterwarnings("error")
def test_integers_that_keep_their_value_raise_no_warning():
    left = pd.DataFrame({"k": [2, 3, 9]})
    assert cf.merge(left, HUGE, "left", on="k").id.max().compute() == 2**60
    exact = cf.merge(left - 1, HUGE.astype("Int64"), "left", on="k")
    assert exact.id.max().compute() == 2**60 + 1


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
