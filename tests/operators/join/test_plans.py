"""Which plan runs, and what measuring may and may not do."""

import gc
import weakref
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client

import cuttlefish_dask as cf
from cuttlefish_dask.operators.join.shuffle import routing
from cuttlefish_dask.operators.join.variants import table
from tests.conftest import local_cluster
from tests.helpers import until
from tests.operators.join.oracle import HOWS, bag, expected, notes, partitions, split

RNG = np.random.default_rng(0)
FACTS = pd.DataFrame({"k": RNG.integers(0, 4000, 8000), "j": np.arange(8000) % 7, "a": range(8000)})
KEYS = pd.DataFrame({"k": RNG.permutation(5000), "b": range(5000)})
WEEK = pd.DataFrame({"j": range(6), "c": range(6)})
SMALL_WORKERS = {"cuttlefish.merge.broadcast-limit": "40 kB", "dataframe.shuffle.method": "tasks"}


@pytest.fixture(autouse=True)
def small_workers(request):
    settings = dict(SMALL_WORKERS)
    if "client" in request.fixturenames:
        del settings["dataframe.shuffle.method"]
    with dask.config.set(settings):
        yield


def logged(frame, npartitions, log):
    """An input that writes a line for every partition it computes."""

    def expensive(part):
        with open(log, "a") as file:
            file.write(f"{part.index[0]}\n")
        return part

    return split(frame, npartitions).map_partitions(expensive, meta=frame.iloc[:0])


def runs(log):
    return sorted(Counter(log.read_text().split()).values())


def once(count):
    """The runs of a side of which four partitions were sampled."""
    return [1] * (count - 4) + [2] * min(count, 4)


def refuse(*args, **kwargs):
    raise AssertionError("something was computed")


def test_building_and_looking_compute_nothing(tmp_path):
    left, right = logged(FACTS, 8, tmp_path / "log"), logged(KEYS, 4, tmp_path / "log")
    with dask.config.set(scheduler=refuse):
        result = cf.merge(cf.merge(left, right, on="k"), WEEK, "left", on="j")
        assert "npartitions=8" in repr(result) and "npartitions=8" in result._repr_html_()
        assert result.npartitions == 8
        assert result.dtypes["c"] == "int64" and not result.known_divisions
        cf.merge(left.set_index("a"), right.sort_values("b"), on="k")
        cf.merge(result[result.a > 0], right, on="k", sort=True)
    assert not (tmp_path / "log").exists()
    assert cf.report().to_frame().empty


def test_keys_are_deterministic():
    first, again, other = (
        cf.merge(split(FACTS, 4), split(KEYS, 2), how, on="k") for how in ["inner", "inner", "left"]
    )
    assert first.__dask_keys__() == again.__dask_keys__() != other.__dask_keys__()


def test_a_graph_made_without_computing_still_joins():
    parts = dask.compute(*cf.merge(split(FACTS, 4), split(KEYS, 2), on="k").to_delayed())
    assert bag(pd.concat(parts)) == bag(expected(FACTS, KEYS, on="k"))
    assert "shuffle: both sides are over the limit" in notes()


def test_a_side_is_measured_after_its_filter():
    right = split(KEYS, 8)
    got = cf.merge(split(FACTS, 8), right[right.b < 100], on="k").compute()
    assert bag(got) == bag(expected(FACTS, KEYS[:100], on="k"))
    assert "broadcast the right side: about 800 rows" in notes()


def test_empty_samples_do_not_make_a_side_small():
    right = split(KEYS, 10).map_partitions(lambda part: part[part.b // 500 % 3 > 0])
    cf.merge(split(FACTS, 8), right, on="k").compute()
    assert "shuffle: no side is known to be small" in notes()


def test_long_text_counts_for_its_length(tmp_path):
    wide = WEEK.assign(text="x" * 10_000)
    split(wide, 2).to_parquet(tmp_path)
    made = split(WEEK, 2).assign(text="x" * 10_000)
    for right in dd.read_parquet(tmp_path), made, wide, wide.astype({"text": object}):
        cf.reset()
        cf.merge(split(FACTS, 2), right, on="j")[["a", "text"]].count().compute()
        assert "shuffle: both sides are over the limit" in notes()


def test_a_join_that_multiplies_rows_is_not_taken_for_a_small_side():
    many = cf.merge(split(FACTS[:300], 6), FACTS[:300][["j"]], on="j")
    cf.merge(split(KEYS, 4), many, on="k").compute()
    assert "shuffle: both sides are over the limit" in notes()


@pytest.mark.parametrize(
    "source", ["pandas", "one partition", "Parquet", "persisted", "grouped", "joined"]
)
def test_free_facts_need_no_sample(tmp_path, source):
    split(KEYS[:900], 3).to_parquet(tmp_path / "keys")
    KEYS[:900][["b"]].to_parquet(tmp_path / "serial")
    right = {
        "joined": cf.merge(
            dd.read_parquet(tmp_path / "keys"), dd.read_parquet(tmp_path / "serial")
        ),
        "pandas": KEYS[:900],
        "one partition": logged(KEYS[:900], 1, tmp_path / "log"),
        "Parquet": dd.read_parquet(tmp_path / "keys"),
        "persisted": dd.from_pandas(KEYS[:900], 3).persist(),
        "grouped": dd.from_pandas(KEYS[:900], 3).groupby("k").sum(split_out=2).reset_index(),
    }[source]
    with dask.config.set(scheduler=refuse):
        result = cf.merge(logged(FACTS, 8, tmp_path / "log"), right, on="k").optimize()
    assert bag(result.compute()) == bag(expected(FACTS, KEYS[:900], on="k"))
    assert "broadcast the right side" in notes()


def test_persisted_sizes_on_a_cluster_need_no_sample(client):
    left, right = (
        split(f, 3).map_partitions(pd.DataFrame.copy).persist() for f in (FACTS, KEYS[:900])
    )
    result = cf.merge(left, right, on="k")
    with dask.config.set(scheduler=refuse):
        result.optimize()
    assert len(result) == len(expected(FACTS, KEYS[:900], on="k"))
    assert "broadcast the right side" in notes()


def test_workers_that_have_not_arrived_are_taken_to_be_small():
    side = dd.from_pandas(pd.DataFrame({"k": np.arange(1_700_000), "b": 0}), 2)
    with (
        dask.config.set({"cuttlefish.merge.broadcast-limit": "1 GB"}),
        local_cluster(n_workers=0, processes=False) as cluster,
        Client(cluster),
    ):
        result = cf.merge(side, side, on="k")
    with dask.config.set(scheduler="sync"):
        assert (result.b_x + result.b_y).count().compute() == 1_700_000
    assert "over the limit of 25.60 MiB" in notes()


def test_large_sides_are_shuffled():
    got = cf.merge(split(FACTS, 8), split(KEYS, 8), on="k").compute()
    assert bag(got) == bag(expected(FACTS, KEYS, on="k"))
    assert "shuffle: both sides are over the limit" in notes()


def test_the_limit_is_a_share_of_worker_memory(client):
    memory = min(w["memory_limit"] for w in client.scheduler_info()["workers"].values())
    with dask.config.set({"cuttlefish.merge.memory-share": 10_000.5 / memory}):
        cf.merge(split(FACTS, 2), split(KEYS[:1000], 2), on="k").compute()
    assert "over the limit of 9.77 kiB" in notes()


def test_a_tuner_is_named_after_the_shape_of_the_join_and_not_its_data(tmp_path):
    for rows in FACTS[:10], FACTS[10:30]:
        split(rows, 2).to_parquet(tmp_path, overwrite=True)
        cf.merge(dd.read_parquet(tmp_path), WEEK[: len(rows) // 5], on="j").compute()
    assert cf.report().to_frame().groupby("tuner")["rounds"].sum().tolist() == [4]
    assert cf.report("merge").to_frame().tuner[0].startswith("merge-on-j-")


def test_an_earlier_join_is_taken_to_have_what_remains_of_its_larger_input():
    facts = split(FACTS, 8)
    with dask.config.set({"cuttlefish.merge.broadcast-limit": "100 kB"}):
        few = cf.merge(facts[facts.a % 20 == 0], split(KEYS, 8), on="k")
        cf.merge(facts, few, on="a").compute()
    assert "broadcast the right side: perhaps 400 rows" in notes()


def test_each_join_has_its_own_tuner_and_counts_each_partition_once():
    cf.merge(cf.merge(split(FACTS, 8), KEYS[:50], on="k"), WEEK, on="j", name="week").persist()
    rounds = cf.report().to_frame().groupby("tuner")["rounds"].sum()
    assert rounds.tolist() == [8, 8] and "week" in rounds


@pytest.mark.parametrize("variant", cf.variants("merge"))
def test_a_pinned_variant_runs_and_builds_its_table_once(variant, monkeypatch):
    built, real = [], table.VARIANTS[variant]
    counting = real._replace(build=lambda codes: built.append(len(codes)) or real.build(codes))
    monkeypatch.setitem(table.VARIANTS, variant, counting)
    result = cf.merge(split(FACTS, 8), split(KEYS[:500], 2), on="k", variant=variant)
    result.compute(scheduler="threads")
    assert built == [500]
    assert cf.report().to_frame().set_index("variant")["rounds"][variant] == 8


def test_the_reference_stands_in_for_a_pinned_variant_that_does_not_suit():
    frame = pd.DataFrame({"k": [0, 10**12]})
    assert len(cf.merge(frame, frame, variant="direct").compute()) == 2
    assert cf.report().to_frame().set_index("variant")["rounds"]["hash"] == 1


@pytest.mark.parametrize("rows", [100, 5000])
@pytest.mark.parametrize("shuffled_before", [False, True])
def test_only_a_few_partitions_run_twice_and_only_once(tmp_path, rows, shuffled_before):
    left, right = logged(FACTS, 8, tmp_path / "left"), logged(KEYS[:rows], 6, tmp_path / "right")
    result = cf.merge(left, right.shuffle("b") if shuffled_before else right, on="k")
    assert bag(result.compute()) == bag(expected(FACTS, KEYS[:rows], on="k"))
    assert runs(tmp_path / "left") == ([1] * 8 if rows == 100 and not shuffled_before else once(8))
    assert runs(tmp_path / "right") == ([1] * 6 if shuffled_before else once(6))
    (tmp_path / "left").unlink()
    result[result.a > 9][["b"]].compute()
    assert runs(tmp_path / "left") == [1] * 8


@pytest.mark.parametrize(
    "prepare",
    [
        lambda side: side.set_index("b").reset_index(),
        lambda side: side.sort_values("b"),
        lambda side: side.drop_duplicates("k", split_out=6),
        lambda side: side[side.b >= side.b.min()],
        lambda side: dd.from_delayed(side.shuffle("b").to_delayed(), side._meta),
    ],
)
def test_a_side_that_rests_on_all_of_its_input_runs_no_more_than_under_dask(tmp_path, prepare):
    for merge in cf.merge, dd.merge:
        right = prepare(logged(KEYS, 6, tmp_path / merge.__module__))
        assert len(merge(split(FACTS, 8), right, on="k")[["a"]].compute()) == 8000
    ours, theirs = (runs(tmp_path / merge.__module__) for merge in (cf.merge, dd.merge))
    assert ours == theirs


def test_an_input_that_both_sides_and_others_use_runs_once(tmp_path):
    facts = logged(FACTS, 8, tmp_path / "log")
    result = cf.merge(facts, facts[facts.a < 20], on="k")
    result.optimize()
    (tmp_path / "log").unlink()
    before, got, after = dask.compute(facts.a.max(), result, facts.j.sum())
    assert bag(got) == bag(expected(FACTS, FACTS[:20], on="k"))
    assert (before, after) == (7999, FACTS.j.sum())
    assert runs(tmp_path / "log") == [1] * 8
    assert "broadcast the right side: about 160 rows" in notes()


def test_sides_that_share_delayed_objects(tmp_path):
    parts, meta = logged(KEYS, 2, tmp_path / "log").to_delayed(), KEYS.iloc[:0]
    left, right = (dd.from_delayed(parts, meta, prefix=name) for name in ["first", "second"])
    result = cf.merge(left, right, on="k")
    result.optimize()
    (tmp_path / "log").unlink()
    assert len(result.compute()) == 5000
    assert runs(tmp_path / "log") == [1, 1]


def test_sides_that_share_the_values_of_isin():
    left, right = (side[side.k.isin([1, 2])] for side in (split(KEYS, 3), split(KEYS[::-1], 2)))
    assert len(cf.merge(left, right, on="k").compute()) == 2
    assert "2 rows in" in notes()


@pytest.mark.parametrize("shuffled_before", [False, True])
def test_a_large_input_is_not_held_in_memory(tmp_path, shuffled_before):
    alive, most = [], []

    def watched(part):
        part = part.copy()
        alive.append(weakref.ref(part))
        most.append(sum(ref() is not None for ref in alive))
        return part

    right = split(KEYS, 16).shuffle("b") if shuffled_before else split(KEYS, 16)
    right = right.map_partitions(watched, meta=KEYS.iloc[:0], enforce_metadata=False)
    with dask.config.set({"temporary-directory": str(tmp_path)}):
        assert len(cf.merge(split(FACTS, 4), right, on="k").compute()) == 8000
    assert len(most) == (16 if shuffled_before else 20) and max(most) <= 6
    gc.collect()
    assert not list(tmp_path.iterdir())


@pytest.fixture
def arrivals(monkeypatch):
    """The rows that reach each partition of a shuffle, by side."""
    found = [], []

    def collect(pieces, layout, side):
        rows, copies = routing.collect(pieces, layout, side)
        found[side].append(rows.length)
        return rows, copies

    monkeypatch.setattr("cuttlefish_dask.operators.join.planning.tasks.collect", collect)
    return found


@pytest.mark.parametrize("how", HOWS)
def test_rows_that_cannot_match_are_not_shuffled(arrivals, how):
    right = KEYS[:400]
    got = cf.merge(split(FACTS, 6), split(right, 2), how, on="k", broadcast=False).compute()
    assert bag(got) == bag(expected(FACTS, right, how, on="k"))
    needed = how in ("left", "outer", "left_anti")
    assert sum(arrivals[0]) == 8000 if needed else sum(arrivals[0]) < 2000
    assert ("cannot match are dropped" in notes()) != needed


@pytest.mark.parametrize("how", ["inner", "outer", "leftsemi", "right_anti"])
@pytest.mark.parametrize("side", [0, 1])
def test_a_common_key_is_spread(arrivals, how, side):
    keys = RNG.choice([7, -1, np.nan, 0], 3000, p=[0.5, 0.2, 0.2, 0.1])
    skewed = pd.DataFrame({"k": np.where(keys == 0, np.arange(3000), keys), "a": range(3000)})
    other = pd.DataFrame({"k": [7, 7, np.nan, *range(1500, 3500)], "b": range(2003)})
    left, right = (skewed, other) if side == 0 else (other, skewed)
    got = cf.merge(split(left, 8), split(right, 8), how, on="k", broadcast=False).compute()
    assert bag(got) == bag(expected(left, right, how, on="k"))
    assert max(arrivals[side]) < 750


def test_a_copied_row_is_not_reported_where_its_key_did_not_spread():
    """The key is common in the sample only because one partition holds little else."""
    left = pd.DataFrame({"k": [7, *range(100, 139)] * 3, "a": range(120)})
    left.loc[40:79, "k"] = 7
    right = pd.DataFrame({"k": [7, 8], "b": [1, 2]})
    options = {"on": "k", "broadcast": False, "npartitions": 48}
    got = cf.merge(split(left, 3), split(right, 2), "outer", **options).compute()
    assert bag(got) == bag(expected(left, right, "outer", on="k"))
    assert "1 common key(s) spread" in notes()


@pytest.mark.parametrize("how", ["inner", "outer", "leftsemi"])
def test_sides_partitioned_by_the_key_stay_in_place(how):
    left, right = FACTS.set_index("k").sort_index(), KEYS[:900].set_index("k").sort_index()
    result = cf.merge(dd.from_pandas(left, 4), dd.from_pandas(right, 3), how, on="k")
    want = expected(left, right, how, on="k")
    assert bag(pd.concat(partitions(result)), index=True) == bag(want, index=True)
    assert result.known_divisions and "aligned" in notes()
    assert bag(result.loc[100:900].compute()) == bag(want.sort_index().loc[100:900])


@pytest.mark.parametrize("scheduler", ["threads", "processes"])
def test_local_schedulers(scheduler):
    left = split(FACTS, 3).map_partitions(lambda part: part)
    with dask.config.set({"dataframe.shuffle.method": None}):
        result = cf.merge(left, split(KEYS, 3), on="k")
        if scheduler == "processes":
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                got = result.compute(scheduler=scheduler, pool=pool)
        else:
            got = result.compute(scheduler=scheduler)
    assert bag(got) == bag(expected(FACTS, KEYS, on="k"))


@pytest.mark.parametrize("how", ["compute", "client.persist"])
def test_a_chain_on_a_cluster_samples_once_and_leaves_nothing(client, tmp_path, how):
    frames = {"facts": (FACTS, 6), "keys": (KEYS, 5), "week": (WEEK, 2)}
    facts, keys, week = (logged(*frames[name], tmp_path / name) for name in frames)
    more = KEYS.rename(columns={"k": "b", "b": "d"})
    result = cf.merge(cf.merge(facts, keys, on="k"), split(more, 3), on="b")
    result = cf.merge(result, week, "outer", on="j")
    if how == "client.persist":
        persisted = client.persist(result)
        got = persisted.compute()
        until(lambda: sum(map(len, client.has_what().values())) == 6)
        del persisted
    else:
        got = result.compute()
    want = expected(FACTS.merge(KEYS, on="k").merge(more, on="b"), WEEK, "outer", on="j")
    assert bag(got) == bag(want)
    assert {name: runs(tmp_path / name) for name in frames} == {
        name: once(count) for name, (_, count) in frames.items()
    }
    assert notes().count("shuffle: both") == 2 and "broadcast the right side: 6 rows" in notes()
    until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


def test_an_error_in_an_input_reaches_the_caller(client):
    def broken(part):
        raise OSError("disk on fire")

    right = split(WEEK, 2).map_partitions(broken, meta=WEEK.iloc[:0])
    with pytest.raises(OSError, match="disk on fire"):
        cf.merge(split(FACTS, 8), right, on="j").compute()


@pytest.mark.parametrize("where", ["here", "client"])
def test_a_second_compute_sees_changed_files_and_keeps_its_plan(request, tmp_path, where):
    scheduler = request.getfixturevalue("client") if where == "client" else "sync"
    files = [tmp_path / f"{i}.csv" for i in range(2)]
    right = dd.from_map(pd.read_csv, files, meta=KEYS.iloc[:0])
    result = cf.merge(split(FACTS, 4), right, on="k")
    for rows in KEYS[:10], KEYS[10:20], KEYS:
        rows[::2].to_csv(files[0], index=False)
        rows[1::2].to_csv(files[1], index=False)
        with dask.config.set(scheduler=scheduler):
            assert bag(result.compute()) == bag(expected(FACTS, rows, on="k"))
        assert "broadcast the right side: 10 rows" in notes()
