"""The join among Dask's other operations."""

import asyncio
from itertools import cycle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from dask.dataframe.io.parquet.arrow import ArrowDatasetEngine
from distributed import Client
from pandas.errors import MergeError

import cuttlefish_dask as cf
from tests.operators.join.oracle import bag, expected, notes, partitions, split

LEFT = pd.DataFrame({"k": np.arange(60) % 20, "v": range(60), "a": [1.0, np.nan, 3.0] * 20, "p": 0})
RIGHT = pd.DataFrame({"k": range(5, 25), "v": range(20), "b": range(20), "q": 0})


@pytest.fixture
def stored(tmp_path):
    split(LEFT, 6).to_parquet(tmp_path / "left", write_index=False)
    split(RIGHT, 2).to_parquet(tmp_path / "right", write_index=False)
    return dd.read_parquet(tmp_path / "left"), dd.read_parquet(tmp_path / "right")


@pytest.fixture
def columns_read(monkeypatch):
    read, real = set(), ArrowDatasetEngine.read_partition

    def recording(fs, pieces, columns, *args, **kwargs):
        read.update(columns)
        return real(fs, pieces, columns, *args, **kwargs)

    monkeypatch.setattr(ArrowDatasetEngine, "read_partition", recording)
    return read


QUERIES = {
    "columns": (lambda m: m[["a", "b"]], "kab"),
    "suffixed": (lambda m: m[["v_y"]], "kv"),
    "assign": (lambda m: m.assign(z=m.a * m.b)[["z", "k"]], "kab"),
    "filter": (lambda m: m[(m.a > 1) & (m.b > 3) & (m.v_x > m.b)][["k"]], "kabv"),
    "not equal": (lambda m: m[m.a != 1][["a"]], "ka"),
    "missing": (lambda m: m[m.b.isna() | m.k.isin([5, 6])][["a"]], "kab"),
    "against the mean": (lambda m: m[(m.v_x > 5) & (m.b > m.b.mean())][["b"]], "kbv"),
    "groupby": (lambda m: m.groupby("k").b.sum().to_frame(), "kb"),
}


@pytest.mark.parametrize(("query", "how"), list(zip(QUERIES, cycle(["inner", "left"]))))
def test_only_the_columns_in_use_are_read(stored, columns_read, query, how):
    function, needed = QUERIES[query]
    got = function(cf.merge(*stored, how, on="k")).compute()
    assert bag(got) == bag(function(expected(LEFT, RIGHT, how, on="k")))
    assert columns_read == set(needed)


def test_columns_are_pruned_through_a_chain(stored, columns_read):
    last = pd.DataFrame({"b": range(10), "c": range(10)})
    result = cf.merge(cf.merge(*stored, on="k"), last, on="b")
    assert len(result) == 30
    assert columns_read == {"k", "b"}


def test_a_filter_after_the_join_does_not_hide_repeats_from_validate():
    result = cf.merge(split(LEFT, 2), split(RIGHT, 2), on="k", validate="1:1")
    with pytest.raises(MergeError, match="left"):
        result[result.v_x < 10].compute()


def test_one_small_parquet_partition_needs_no_measuring(stored, tmp_path):
    RIGHT.to_parquet(tmp_path / "one.parquet")
    result = cf.merge(stored[0], dd.read_parquet(tmp_path / "one.parquet"), on="k")
    assert bag(result.compute()) == bag(expected(LEFT, RIGHT, on="k"))
    assert "one partition (20 rows" in notes()


def test_partitions_are_as_many_as_declared(stored):
    result = cf.merge(*stored, on="k")[["a"]]
    assert len(partitions(result)) == 6
    assert sum(len(result.partitions[i].compute()) for i in range(6)) == 45
    assert len(result.head(2)) == 2
    assert len(partitions(cf.merge(split(RIGHT, 5), split(LEFT, 1), on="k", npartitions=3))) == 3


@pytest.mark.parametrize("where", ["here", "client"])
def test_writing_the_result(request, stored, tmp_path, where):
    scheduler = request.getfixturevalue("client") if where == "client" else "sync"
    result = cf.merge(*stored, "outer", on="k", indicator=True)
    want = bag(expected(LEFT, RIGHT, "outer", on="k", indicator=True))
    with dask.config.set(scheduler=scheduler):
        result.to_parquet(tmp_path / "out", write_index=False)
        files = result.to_csv(tmp_path / "csv", index=False)
    assert bag(pd.read_parquet(tmp_path / "out")) == want
    assert bag(pd.concat(map(pd.read_csv, files))) == want


def test_two_results_of_one_join_share_it():
    result = cf.merge(split(LEFT, 3), split(RIGHT, 2), on="k")
    first, second = dask.compute(result.a.sum(), result.b.max())
    assert (first, second) == (60, 14)
    assert cf.report().to_frame()["rounds"].sum() == 3


@pytest.mark.filterwarnings("ignore:Computing mixed collections")
@pytest.mark.parametrize("broadcast", [None, False])
def test_computing_next_to_an_array(broadcast):
    result = cf.merge(split(LEFT, 6), split(RIGHT, 2), "outer", on="k", broadcast=broadcast)
    assert dask.compute(result.a.sum(), da.ones(3).sum()) == (80, 3)


def test_other_operations_around_the_join():
    totals = split(LEFT, 3).groupby("k").v.sum().reset_index()
    result = cf.merge(totals, split(RIGHT, 2), on="k").set_index("b").merge(RIGHT[["k"]], on="k")
    want = LEFT.groupby("k").v.sum().reset_index().merge(RIGHT, on="k").drop(columns="b")
    assert bag(result.compute()) == bag(want)


def test_arrays_have_the_lengths_they_declare_and_line_up():
    result = cf.merge(split(LEFT, 3), split(RIGHT, 2), on="k")
    keys, values = (result[name].to_dask_array(lengths=True) for name in "kb")
    assert tuple(len(block.compute()) for block in keys.blocks) == keys.chunks[0]
    assert ((keys - values).compute() == 5).all()


def test_setting_an_index_after_its_divisions_were_looked_at():
    result = cf.merge(split(LEFT, 3), split(RIGHT, 2), on="k").set_index("v_x")
    assert result.known_divisions
    want = expected(LEFT, RIGHT, on="k").set_index("v_x")
    pd.testing.assert_frame_equal(result.compute(), want)
    pd.testing.assert_frame_equal(result.loc[10:30].compute(), want.loc[10:30])


def test_an_asynchronous_client_is_not_blocked():
    async def main():
        options = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": None}
        async with Client(processes=False, asynchronous=True, **options) as client:
            return await client.compute(cf.merge(split(LEFT, 3), split(RIGHT, 2), on="k"))

    assert bag(asyncio.run(main())) == bag(expected(LEFT, RIGHT, on="k"))


BAD = [
    ({"how": "sideways"}, ValueError, "choose from inner"),
    ({"on": "nowhere"}, KeyError, "nowhere"),
    ({"on": []}, MergeError, "names no key"),
    ({"left_on": "k"}, MergeError, "right_on"),
    ({"left_on": ["k", "v"], "right_on": "k"}, ValueError, "must equal"),
    ({"on": "k", "how": "cross"}, MergeError, "Can not pass on"),
    ({"on": LEFT.k}, TypeError, "assign the key to a column"),
    ({"on": "k", "suffixes": (None, None)}, ValueError, "overlap"),
    ({"on": "k", "indicator": "a"}, ValueError, "existing column"),
    ({"validate": "2:2"}, ValueError, "1:1"),
    ({"variant": "quantum"}, ValueError, "sort_merge"),
    ({"npartitions": 0}, ValueError, "positive"),
    ({"shuffle_method": "post"}, ValueError, "p2p"),
    ({"broadcast": "yes"}, TypeError, "broadcast"),
    ({"match_missing": "no"}, TypeError, "match_missing"),
    ({"right": [1]}, TypeError, "right must be"),
    ({"right": pd.Series([1])}, ValueError, "without a name"),
    ({"right": RIGHT[["k", "b", "b"]]}, ValueError, "several columns"),
]


@pytest.mark.parametrize(("options", "error", "message"), BAD)
def test_bad_arguments_fail_at_once(options, error, message):
    with pytest.raises(error, match=message):
        cf.merge(**{"left": split(LEFT, 2), "right": RIGHT, **options})


DAY = pd.to_datetime(["2020-01-01"])


@pytest.mark.parametrize(
    ("left", "right"),
    [
        ([1], pd.Series(["01"], dtype="string")),
        ([1], pd.Series(["01"], dtype=object)),
        (DAY, DAY.tz_localize("UTC")),
        (DAY, [1]),
        (DAY, DAY - DAY),
    ],
)
def test_keys_that_pandas_refuses_fail_at_once(left, right):
    left, right = pd.DataFrame({"k": left}), pd.DataFrame({"k": right})
    with pytest.raises(ValueError):
        pd.merge(left, right)
    with pytest.raises(ValueError, match=r"'k'.*does not compare"):
        cf.merge(split(left, 1), right)


@pytest.mark.parametrize(("key", "value"), [("memory-share", 2), ("broadcast-limit", "lots")])
def test_bad_settings_are_named(key, value):
    with dask.config.set({f"cuttlefish.merge.{key}": value}), pytest.raises(ValueError, match=key):
        cf.merge(LEFT, RIGHT)
