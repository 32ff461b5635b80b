"""One call has one order of rows, through Dask's other operations and out by every route."""

import pickle
import random
import subprocess
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.operators.join.oracle import bag, expected, notes, partitions, split

pytestmark = pytest.mark.filterwarnings("ignore:Computing mixed collections")

RNG = np.random.default_rng(0)
#: In the order of t, so that Dask finds some plans sorted already. No two rows share t, or r.
EVENTS = pd.DataFrame(
    {"t": range(240), "k": np.minimum(RNG.integers(0, 70, 240), 35), "r": RNG.permutation(240)}
).assign(**dict.fromkeys("abcdef", 1))
LOOKUP = pd.DataFrame({"k": range(3, 40), "w": RNG.permutation(37)})
FORCED = {"broadcast": False}


def stored(frame, count, folder):
    split(frame, count).to_parquet(folder, write_index=False)
    return dd.read_parquet(folder)


def opaque(frame, count):
    return split(frame, count).map_partitions(pd.DataFrame.copy)


def by_key(frame, count):
    return dd.from_pandas(frame.set_index("k"), count)


#: The sides, the options, and what the report must say.
PLANS = {
    "right": lambda _: (opaque(EVENTS, 5), opaque(LOOKUP, 2), {}, "broadcast the right"),
    "left": lambda _: (split(LOOKUP, 6), opaque(EVENTS, 3), {}, "broadcast the left"),
    "Parquet": lambda path: (stored(EVENTS, 6, path), LOOKUP, {}, "broadcast the right"),
    "shuffle": lambda _: (opaque(EVENTS, 4), split(LOOKUP, 3), FORCED, "key(s) spread"),
    "shuffled Parquet": lambda path: (stored(EVENTS, 6, path), LOOKUP, FORCED, "shuffle"),
    "sorted side": lambda _: (split(EVENTS, 4).sort_values("r"), LOOKUP, {}, "broadcast the right"),
    "sort": lambda _: (split(EVENTS, 4), split(LOOKUP, 3), {"sort": True}, "broadcast the right"),
    "aligned": lambda _: (by_key(EVENTS, 4), by_key(LOOKUP, 3), {}, "aligned"),
}


def indexed(frame):
    frame = frame.assign(u=frame.t).set_index("u")
    return frame.sort_index() if isinstance(frame, pd.DataFrame) else frame


def with_cumsum(frame):
    return frame[["t", "r"]].assign(w=frame.w.cumsum())


def with_totals(frame):
    totals = frame[[*"trw"]].assign(g=frame.r % 7).groupby("g").max().reset_index(drop=True)
    return totals.sort_values("t")


#: Each works on Dask's frames and on pandas', and leaves the columns t, r and w.
STEPS = {
    "sort": lambda f: f.sort_values("t"),
    "sort back": lambda f: f.sort_values("r", ascending=False),
    "set_index": indexed,
    "loc": lambda f: indexed(f).loc[30:200],
    "assign": lambda f: f.assign(w=f.w + f.r),
    "filter": lambda f: f[f.w % 3 != 1],
    "filter by the mean": lambda f: f[f.r > f.r.mean() / 2],
    "select": lambda f: f[["w", "t", "r"]],
    "cumsum": with_cumsum,
    "groupby": with_totals,
}


def from_files(paths, read):
    return np.concatenate([read(path).to_numpy().reshape(-1, 3) for path in paths])


def through_json(frame, folder):
    paths = frame.to_json(str(folder / "*.json"))
    return from_files(paths, lambda path: pd.read_json(path, lines=True))


def through_parquet(frame, folder):
    frame.to_parquet(folder, write_index=False, name_function="{:03}.parquet".format)
    return from_files(sorted(folder.iterdir()), pd.read_parquet)


def beside(other):
    return lambda f, _: np.column_stack(dask.compute(f.t, f.r, f.w, other)[:3])


ROUTES = {
    "compute": lambda f, _: f.compute(),
    "column by column": lambda f, _: np.column_stack([f[c].compute() for c in f.columns]),
    "persist": lambda f, _: f.persist().compute(),
    "to_delayed": lambda f, _: pd.concat(dask.compute(*f.to_delayed())),
    "unoptimized": lambda f, _: pd.concat(dask.compute(*f.to_delayed(optimize_graph=False))),
    "to_dask_array": lambda f, _: np.column_stack(
        dask.compute(*(f[c].to_dask_array(lengths=True) for c in f.columns))
    ),
    "values": lambda f, _: f.values.compute(),
    "itertuples": lambda f, _: list(f.itertuples(index=False)),
    "to_json": through_json,
    "to_parquet": through_parquet,
    "beside an array": beside(da.ones(3)),
    "beside a delayed": beside(dask.delayed(0)),
    "pickle": lambda f, _: pickle.loads(pickle.dumps(f)).compute(),
}

ON_THE_CLUSTER = [
    "beside a delayed",
    "to_dask_array",
    "to_parquet",
    "column by column",
    "to_delayed",
    "unoptimized",
    "persist",
    "beside an array",
]


def joined(plan, folder):
    left, right, options, note = PLANS[plan](folder / "input")
    result = cf.merge(left, right, on="k", **options)
    whole = result.compute()
    assert note in notes()
    assert bag(whole[[*"trw"]]) == bag(expected(EVENTS, LOOKUP, on="k")[[*"trw"]])
    return result, whole


@pytest.mark.parametrize("where", ["here", "client"])
@pytest.mark.parametrize("plan", PLANS)
def test_steps_and_routes_agree_with_pandas(request, tmp_path, plan, where):
    scheduler = request.getfixturevalue("client") if where == "client" else "threads"
    rng = random.Random(f"{plan} {where}")
    # Every route meets one plan here, and every plan one more route on the cluster.
    turn = list(PLANS).index(plan)
    routes = sorted(ROUTES)[turn :: len(PLANS)] if where == "here" else [ON_THE_CLUSTER[turn]]
    with dask.config.set(scheduler=scheduler):
        result, whole = joined(plan, tmp_path)
        for n, route in enumerate(routes):
            got, want = result, whole
            # Beside other collections, Dask returns the tasks that these leave unused as results.
            unfit = {"cumsum", "loc"} if route.startswith("beside") else set()
            for step in (steps := rng.sample(sorted(STEPS.keys() - unfit), rng.randint(0, 2))):
                got, want = STEPS[step](got), STEPS[step](want)
            found = ROUTES[route](got[[*"trw"]], tmp_path / str(n))
            np.testing.assert_array_equal(found, want[[*"trw"]], f"{steps} by {route}")


@pytest.mark.parametrize("plan", PLANS)
def test_selections_have_the_partitions_and_labels_of_the_whole(tmp_path, plan):
    result, _ = joined(plan, tmp_path)
    parts = partitions(result)
    for select in (lambda f: f[["w"]], lambda f: f[f.r < 100][["t"]], lambda f: f[f.w > 9]):
        for got, whole in zip(partitions(select(result)), parts, strict=True):
            pd.testing.assert_frame_equal(got, select(whole))
    if plan != "aligned":
        assert all(part.index.equals(pd.RangeIndex(len(part))) for part in parts)


@pytest.mark.parametrize("plan", PLANS)
def test_random_split_keeps_features_with_their_labels(tmp_path, plan):
    result, whole = joined(plan, tmp_path)
    train, test = result.random_split([0.7, 0.3], random_state=0)
    times, values = train.t.compute(), train.r.to_dask_array(lengths=True).compute()
    np.testing.assert_array_equal(EVENTS.r[times], values)
    assert sorted([*times, *test.t.compute()]) == sorted(whole.t)


@pytest.mark.parametrize("plan", ["right", "shuffle"])
def test_a_cluster_and_this_process_agree(client, tmp_path, plan):
    result, whole = joined(plan, tmp_path)
    pd.testing.assert_frame_equal(result.compute(scheduler="sync"), whole)
    got = client.persist(result.set_index("t")).compute()
    pd.testing.assert_frame_equal(got, whole.set_index("t").sort_index())
    assert len(result.set_index("r").loc[10:99].compute()) == whole.r.between(10, 99).sum()
    assert dask.compute(result.w.sum(), dask.delayed(0)) == (whole.w.sum(), 0)


@pytest.mark.parametrize("plan", PLANS)
def test_set_index_has_the_divisions_that_it_declares(tmp_path, plan):
    result = joined(plan, tmp_path)[0].set_index("r")
    assert result.divisions == result.optimize().divisions == result[["w"]].optimize().divisions


def test_another_process_with_other_settings_works_out_the_same_plan(tmp_path):
    result = cf.merge(opaque(EVENTS, 5), opaque(LOOKUP, 2), on="k")
    (tmp_path / "join").write_bytes(pickle.dumps(result))
    code = (
        "import dask, pickle; dask.config.set({'cuttlefish.merge.broadcast-limit': 0});"
        "pickle.load(open('join', 'rb')).compute().to_pickle('rows')"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
    pd.testing.assert_frame_equal(pd.read_pickle(tmp_path / "rows"), result.compute())


def test_the_cell_is_run_again_with_other_settings():
    """Dask remembers by name that a column was sorted, so another plan must have another name."""
    for limit, note in [("1 MB", "broadcast"), (0, "shuffle")]:
        with dask.config.set({"cuttlefish.merge.broadcast-limit": limit}):
            result = cf.merge(split(EVENTS, 4), split(LOOKUP, 2), on="k")
        assert result.sort_values("t").compute().t.is_monotonic_increasing
        assert note in notes()


def test_a_total_reads_narrow_parquet_in_fewer_tasks(tmp_path):
    result, whole = joined("Parquet", tmp_path)
    cf.reset()
    totals = result[result.r > 9].groupby("w").t.sum().compute()
    pd.testing.assert_series_equal(totals.sort_index(), whole[whole.r > 9].groupby("w").t.sum())
    assert cf.report().to_frame()["rounds"].sum() == 2


@pytest.mark.parametrize(
    "total",
    [
        lambda f: f.reset_index()["index"].sum(),
        lambda f: f.t.groupby(f.index).sum().max(),
        lambda f: f[["t"]].groupby(lambda label: label % 7).sum().t.max(),
        lambda f: f.t.idxmax(),
        lambda f: f[f.t >= f.t.max()].index.max(),
    ],
)
def test_a_total_that_looks_at_the_index_sees_the_declared_partitions(tmp_path, total):
    result, whole = joined("Parquet", tmp_path)
    assert total(result).compute() == total(whole)


def test_a_filter_that_skips_files_does_so_on_every_route(tmp_path):
    split(EVENTS.assign(day=EVENTS.t // 40), 1).to_parquet(tmp_path, partition_on="day")
    events = dd.read_parquet(tmp_path, filesystem="arrow")
    result = cf.merge(events[(events.day == 3) | (events.day == 4)], LOOKUP, on="k")[[*"trw"]]
    alone, (together, _) = result.compute(), dask.compute(result, events.t.sum())
    pd.testing.assert_frame_equal(alone, together)
    pd.testing.assert_frame_equal(alone, pd.concat(dask.compute(*result.to_delayed(False))))
