"""A join declares Dask's dtypes and computes pandas', and its result works when it is used."""

import dask
import dask.dataframe as dd
import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.operators.join.frames import KEYS, OLD_PANDAS, S, objects, with_values
from tests.operators.join.oracle import (
    HOWS,
    PLANS,
    bag,
    check,
    dtypes,
    partitions,
    planned,
    run,
    split,
)

ORDERS = pd.DataFrame({"k": [1, 2, 3, 1], "paid": [True, True, False, True], "n": [1, 2, 3, 4]})
PEOPLE = pd.DataFrame(
    {"k": [1, 2, 3], "vip": [True, False, False], "zip": S([7, 8, 9], dtype="i2")}
)
#: Each has a row that the other lacks.
WITH_GAPS = ORDERS.assign(k=[1, 2, 3, 5]), PEOPLE.assign(k=[1, 2, 4])
KEYED = {
    "columns": {"on": "k"},
    "right index": {"left_on": "k", "right_index": True},
    "left index": {"left_index": True, "right_on": "k"},
    "indexes": {"left_index": True, "right_index": True},
}


def keyed(left, right, keys):
    options = KEYED[keys]
    left = left.set_index("k").rename_axis(None) if options.get("left_index") else left
    right = right.set_index("k").rename_axis(None) if options.get("right_index") else right
    return left, right, options


@pytest.mark.parametrize("keys", KEYED)
@pytest.mark.parametrize("how", HOWS)
def test_the_whole_has_the_dtypes_of_pandas_with_gaps_and_without(how, keys):
    for turn, sides in enumerate([(ORDERS, PEOPLE), WITH_GAPS]):
        left, right, options = keyed(*sides, keys)
        plan = PLANS[(turn + HOWS.index(how) + list(KEYED).index(keys)) % 3]
        check(left, right, plan, how, (5, 2), index=keys == "indexes", **options)


@pytest.mark.parametrize("keys", ["columns", "indexes"])
@pytest.mark.parametrize("how", ["inner", "left", "right", "outer"])
def test_it_declares_what_dask_declares(how, keys):
    # Evenly spaced keys would make a RangeIndex, whose made-up rows Dask does not match.
    left, right, options = keyed(ORDERS, PEOPLE.assign(k=[1, 2, 7]), keys)
    sides = dd.from_pandas(left, 2), dd.from_pandas(right, 2)
    ours, theirs = (f(*sides, how, **options, indicator=True) for f in (cf.merge, dd.merge))
    assert dtypes(ours._meta, True) == dtypes(theirs._meta, True)


@pytest.mark.skipif(OLD_PANDAS, reason="pandas 2 has other rules for keys of two dtypes")
@pytest.mark.parametrize("keys", KEYED)
@pytest.mark.parametrize("case", ["widths", "masked with plain", "categories differ"])
def test_keys_of_two_dtypes(case, keys):
    left, right, options = keyed(*map(with_values, KEYS[case], "ab"), keys)
    for how in "left", "right", "right_anti":
        check(left, right, "broadcast right", how, (2, 1), index=keys == "indexes", **options)


@pytest.mark.parametrize("plan", PLANS)
def test_nullable_inputs_give_one_dtype_in_every_partition(plan):
    sides = [frame.convert_dtypes() for frame in WITH_GAPS]
    assert len({tuple(dtypes(part)) for part in run(*sides, plan, "outer", on="k")}) == 1


def test_only_the_partition_with_a_gap_widens():
    parts = run(WITH_GAPS[0], PEOPLE, "broadcast right", "left", (2, 1), on="k")
    assert [dtypes(part)[-2:] for part in parts] == [["bool", "int16"], ["object", "float64"]]


@pytest.mark.parametrize("plan", PLANS)
@pytest.mark.parametrize("keys", ["columns", "right index"])
def test_flags_and_integers_of_a_full_match_in_use(tmp_path, plan, keys):
    left, right, options = keyed(ORDERS, PEOPLE, keys)
    result = planned(split(left, 3), split(right, 2), plan, "outer", **options)
    assert result[~result.vip & result.paid].n.compute().tolist() == [2]
    assert result.zip.astype(str).min().compute() == "7"
    assert result.groupby("vip").n.sum().compute().to_dict() == {True: 5, False: 5}
    result.to_parquet(tmp_path, write_index=False)
    assert dtypes(pd.read_parquet(tmp_path)) == dtypes(pd.merge(left, right, **options))


@pytest.mark.parametrize("how", ["outer", "left_anti", "right_anti"])
def test_gaps_can_be_written(tmp_path, how):
    result = cf.merge(split(WITH_GAPS[0], 3), split(WITH_GAPS[1], 2), how, on="k")
    result.to_parquet(tmp_path, write_index=False)
    assert bag(pd.read_parquet(tmp_path)) == bag(result.compute())


@pytest.mark.parametrize("broadcast", [None, False])
@pytest.mark.parametrize("key", ["zip", "vip"])
def test_a_second_join_on_a_column_with_gaps(key, broadcast):
    last = PEOPLE[[key]].drop_duplicates().assign(w=1)
    first = cf.merge(split(WITH_GAPS[0], 2), PEOPLE, "left", on="k")
    got = cf.merge(first, last, "left", on=key, broadcast=broadcast).compute()
    want = WITH_GAPS[0].merge(PEOPLE, "left", on="k").merge(last, "left", on=key)
    assert (bag(got), dtypes(got)) == (bag(want), dtypes(want))


TOWNS = pd.DataFrame({"k": objects("a", "b"), "town": objects("Ely", None), "odd": objects(1, "1")})


@pytest.mark.parametrize("by_index", [False, True])
@pytest.mark.parametrize("rows", [2, 0])
def test_text_objects_in_a_pandas_frame_work_as_in_dask(tmp_path, rows, by_index):
    facts = dd.from_pandas(pd.DataFrame({"k": [*"abca"], "v": [1, 2, 3, 4]}), 2)
    towns = TOWNS[["k", "town"]][:rows]
    towns = towns.set_axis(pd.Index(towns.k, object))[["town"]] if by_index else towns
    for sides in (facts, towns), (towns, facts):
        result = cf.merge(*sides, "outer", on="k")
        assert result.k.dtype == result.town.dtype == facts.k.dtype
        assert result[result.town.str.startswith("E")].v.sum().compute() == (5 if rows else 0)
        result.to_parquet(tmp_path, write_index=False, overwrite=True)
        assert bag(pd.read_parquet(tmp_path)) == bag(result.compute())


def test_other_objects_stay_and_so_does_text_if_dask_keeps_it():
    assert cf.merge(TOWNS, TOWNS[["k"]]).odd.compute().tolist() == [1, "1"]
    with dask.config.set({"dataframe.convert-string": False}):
        assert dtypes(cf.merge(TOWNS, TOWNS[["k"]]).compute()) == ["object"] * 3
    assert dtypes(TOWNS) == ["object"] * 3


class Survey(pd.DataFrame):
    _metadata = ["datum"]  # noqa: RUF012

    @property
    def _constructor(self):
        return Survey


@pytest.mark.parametrize("sort", [False, True])
@pytest.mark.parametrize("plan", PLANS)
def test_the_class_and_metadata_of_the_left_side_are_kept(plan, sort):
    left = Survey(WITH_GAPS[0])
    left.datum = "WGS 84"
    result = planned(split(left, 3), split(WITH_GAPS[1], 2), plan, "outer", on="k", sort=sort)
    for frame in result._meta, *partitions(result), *partitions(result[["zip"]]):
        assert (type(frame), frame.datum) == (Survey, "WGS 84")
    assert type(result.compute()) is Survey


def test_class_and_attrs_follow_pandas():
    left, right = ORDERS.copy(), Survey(PEOPLE)
    for left.attrs, right.attrs in ({"unit": "m"}, {"unit": "m"}), ({"unit": "m"}, {"unit": "ft"}):
        got, want = cf.merge(left, right).compute(), pd.merge(left, right)
        assert (type(got), got.attrs) == (type(want), want.attrs)
