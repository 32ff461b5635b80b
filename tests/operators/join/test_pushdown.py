"""Below users that are blind to order and labels, filters move and the plan is made again."""

import pickle
import random

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import cuttlefish_dask as cf
from cuttlefish_dask.operators.frames.expressions.conditions import Keep
from cuttlefish_dask.operators.join.sides.columns import Rows
from tests.operators.join.oracle import HOWS, expected, notes, split

RNG = np.random.default_rng(0)
DAY = pd.Timestamp("2020-01-01")
FACTS = pd.DataFrame(
    {
        "k": RNG.integers(0, 30, 120),
        "day": pd.array(np.arange(120) // 20, "Int64"),
        "v": RNG.permutation(120) / 4,
        "a": RNG.choice([0.1, 1, 2, np.nan], 120),
        "s": pd.array(RNG.choice(["ab", "b", "ca", None], 120), "string[pyarrow]"),
        "t": DAY + pd.to_timedelta(RNG.integers(0, 90, 120), "D"),
        "n": RNG.integers(0, 5, 120),
    }
)
SHOPS = pd.DataFrame(
    {
        "k": [*range(5, 35), 7, 7, 8],
        "w": RNG.choice([1, 2, 3, 4, np.nan], 33),
        "town": pd.array(RNG.integers(0, 6, 33), "Int64"),
        "m": RNG.integers(0, 5, 33),
    }
)
TOWNS = pd.DataFrame({"town": pd.array([0, 1, 2, 3, 3, 9], "Int64"), "z": np.arange(6.0)})


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("facts")
    facts = FACTS.assign(single=FACTS.a.astype("float32"))
    split(facts, 6).to_parquet(path / "flat", write_index=False)
    split(FACTS.astype({"day": int}), 1).to_parquet(path / "days", partition_on="day")
    return path


@pytest.fixture
def arrived(monkeypatch):
    """How many rows of each side the joins get."""
    counts, real = [0, 0], Rows.of

    def counting(frame, layout, side):
        counts[side] += len(frame)
        return real(frame, layout, side)

    monkeypatch.setattr(Rows, "of", counting)
    return counts


def joined(how="inner", **options):
    return cf.merge(split(FACTS, 6), split(SHOPS, 2), how, on="k", **options)


def rounds():
    return cf.report().to_frame()["rounds"].sum()


def assert_same(got, want, context=""):
    if isinstance(want, pd.Series | pd.DataFrame):
        got, want = pd.DataFrame(got), pd.DataFrame(want)
        assert got.index.tolist() == want.index.tolist(), context
        got, want = (f.astype("Float64").to_numpy(float, na_value=np.nan) for f in (got, want))
    elif pd.isna(want):
        got, want = pd.isna(got), True
    np.testing.assert_allclose(got, want, rtol=1e-9, err_msg=context)


#: Each has the columns that it needs, and works on Dask's frames and on pandas'.
TESTS = [
    ("day", lambda f: f.day >= 2),
    ("day", lambda f: f.day == 3),
    ("k", lambda f: f.k % 3 != 0),
    ("k", lambda f: f.k.between(4, 31)),
    ("a", lambda f: f.a != 1),
    ("a", lambda f: f.a.isna()),
    ("a", lambda f: ~(f.a > 1)),
    ("s", lambda f: f.s.str.contains("a")),
    ("s", lambda f: f.s.isin(["b", "ca"])),
    ("t", lambda f: f.t.dt.month == 2),
    ("t", lambda f: f.t < "2020-03-01"),
    ("n", lambda f: f.n > 0),
    ("v", lambda f: f.v > f.v.max() / 3),
    ("w", lambda f: f.w > 1),
    ("w", lambda f: f.w.isna()),
    ("w", lambda f: f.w.fillna(9) > 2),
    ("m", lambda f: f.m != 2),
    ("w", lambda f: f.w * 5 < f.v),
    ("z", lambda f: f.z != 3),
]
STEPS = [
    lambda f: f.assign(a=f.a.fillna(1) + 1),
    lambda f: f.assign(a=f.v.where(f.day > 2, 1), v=f.a),
    lambda f: f.rename(columns={"a": "v", "v": "a"}),
    lambda f: f.fillna({"a": 1}),
    lambda f: f.dropna(subset=["a"]),
]
BLIND = {
    "sum": lambda f: f.v.sum(),
    "mean": lambda f: (f.v * f.k).mean(),
    "size": lambda f: f.v.size,
    "extremes": lambda f: f[["v", "a"]].max(),
    "by a column": lambda f: f.groupby("day").v.sum(),
    "by a series": lambda f: f.v.groupby(f.k % 4).count(),
    "by two": lambda f: f.groupby(["day", "s"]).agg({"v": ["min", "mean"], "a": "count"}),
}
#: Each shows the order of rows, or their labels.
SEEING = {
    "rows": lambda f: f[["v"]],
    "first": lambda f: f.groupby("day").v.first().sum(),
    "first among others": lambda f: f.groupby("day").agg({"v": ["sum", "last"]}).sum().sum(),
    "cumsum": lambda f: f.v.fillna(0).cumsum().sum(),
    "labels": lambda f: f.reset_index()["index"].sum(),
    "by label": lambda f: f.v.groupby(f.index).sum().max(),
}


def random_mask(rng, columns, depth=2):
    if not depth or rng.random() < 0.3:
        return rng.choice([test for needs, test in TESTS if needs in columns])
    one, other = (random_mask(rng, columns, depth - 1) for _ in range(2))
    both = lambda f: one(f) & other(f)  # noqa: E731
    return rng.choice([both, both, lambda f: one(f) | other(f), lambda f: ~both(f)])


def random_query(rng, ours, theirs):
    """The same steps on both. Dask would run two filters in a row as one, so there is one."""
    mask, steps = random_mask(rng, theirs.columns), rng.sample(STEPS, rng.randint(0, 1))
    steps.insert(rng.randint(0, len(steps)), lambda f: f[mask(f)])
    for step in steps:
        ours, theirs = step(ours), step(theirs)
    return ours, theirs


def random_join(rng, folder):
    facts = split(FACTS, rng.randint(1, 4))
    if reader := rng.choice([None, "fsspec", "arrow"]):
        facts = dd.read_parquet(str(folder / "flat"), filesystem=reader, columns=list(FACTS))
    how, options = rng.choice([*HOWS, "inner", "inner", "left"]), {"shuffle_method": "tasks"}
    options |= rng.choice([{}, {}, {"broadcast": False}, {"npartitions": 2}])
    ours = cf.merge(facts, split(SHOPS, rng.randint(1, 2)), how, on="k", **options)
    theirs = expected(FACTS, SHOPS, how, on="k")
    if how != "leftsemi" and rng.random() < 0.5:
        if rng.random() < 0.5:
            ours, theirs = random_query(rng, ours, theirs)
        how, turn = rng.choice(["inner", "inner", "left", "right", "outer"]), rng.choice([1, -1])
        ours = cf.merge(*(ours, TOWNS)[::turn], how, on="town")
        theirs = expected(*(theirs, TOWNS)[::turn], how, on="town")
    return ours, theirs


@pytest.mark.parametrize("seed", range(20))
def test_random_joins_filters_and_users_agree_with_pandas(folder, seed):
    rng = random.Random(seed)
    ours, theirs = random_join(rng, folder)
    users = [rng.choice(list(BLIND)) for _ in range(rng.randint(1, 2))]
    queries = [random_query(rng, ours, theirs) for _ in users]
    results = [BLIND[user](query) for user, (query, _) in zip(users, queries, strict=True)]
    wanted = [BLIND[user](query) for user, (_, query) in zip(users, queries, strict=True)]
    if seed % 4 == 0:
        user = rng.choice(list(SEEING))
        seen, whole = random_query(rng, ours, ours.compute())
        # Dask's own answer on the partitions of the whole, for these depend on partitions too.
        if "label" not in user:
            assert_same(SEEING[user](seen).compute(), SEEING[user](whole), user)
        results.append(SEEING[user](seen))
        wanted.append(SEEING[user](seen.persist()).compute())
    for got, want in zip(dask.compute(*results), wanted, strict=True):
        assert_same(got, want, str(users))


@pytest.mark.parametrize(
    ("how", "filtered"),
    [
        *[(how, (True, True)) for how in ("inner", "cross")],
        *[(how, (True, False)) for how in ("left", "left_anti")],
        *[(how, (False, True)) for how in ("right", "right_anti")],
        ("outer", (False, False)),
    ],
)
def test_each_part_of_a_filter_goes_to_its_side_unless_that_would_leave_gaps(
    arrived, how, filtered
):
    def total(f):
        return f[(f.day.fillna(3) == 3) & (f.w.fillna(9) > 2) & ~(f.v < f.w)].v.count()

    on = None if how == "cross" else "k"
    got = total(cf.merge(split(FACTS, 6), SHOPS, how, on=on)).compute()
    assert got == total(expected(FACTS, SHOPS, how, on=on))
    kept = 20, (SHOPS.w.fillna(9) > 2).sum()
    assert arrived == np.where(filtered, kept, (120, 33)).tolist()


@pytest.mark.parametrize(
    ("total", "left", "right"),
    [
        (lambda f: f[f.k == 7].v.sum(), "k == 7", "k == 7"),
        (lambda f: f[f.day == 1].v.size, "day == 1", "k >= 0"),
        (lambda f: f[f.day == 1].v.sum() / f[f.day == 2].v.sum(), "1 <= day <= 2", "k >= 0"),
        (lambda f: f[f.day == 1].v.sum() / f.v.sum(), "k >= 0", "k >= 0"),
        (
            lambda f: f[(f.n == 1) & (f.m == 1) | (f.n == 2) & (f.w > 1)].v.sum(),
            "1 <= n <= 2",
            None,
        ),
        (lambda f: (g := f.assign(u=f.v * 2))[g.u > 40].w.sum(), "v > 20", "k >= 0"),
    ],
)
def test_the_rows_that_no_user_needs_stay_out_of_the_join(arrived, total, left, right):
    got = total(cf.merge(split(FACTS, 6), SHOPS, on="k")).compute()
    assert got == pytest.approx(total(FACTS.merge(SHOPS)))
    assert arrived == [len(FACTS.query(left)), len(SHOPS.query(right or "m == 1 or w > 1"))]


def test_a_filter_passes_through_a_chain_of_joins_and_len_is_blind(arrived):
    ours, theirs = cf.merge(TOWNS, joined(), on="town"), TOWNS.merge(FACTS.merge(SHOPS))
    assert len(ours[ours.day == 3]) == (theirs.day == 3).sum()
    assert arrived == [20 + 6, 33 + len(FACTS[FACTS.day == 3].merge(SHOPS))]


def test_the_plan_is_made_from_the_rows_that_remain_and_only_once():
    facts = split(FACTS, 6)
    with dask.config.set({"cuttlefish.merge.broadcast-limit": "1 kB"}):
        result = cf.merge(facts, facts, on="k")
    total = result[result.n_y == 0].v_x.sum()
    assert total.compute() == FACTS.merge(FACTS[FACTS.n == 0], on="k").v_x.sum()
    assert "broadcast the right" in notes()
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("sampled again")):
        total.optimize()


def test_a_moved_filter_does_not_make_a_large_partition_pass_for_small():
    with dask.config.set({"cuttlefish.merge.broadcast-limit": "100 B"}):
        result = cf.merge(split(FACTS, 6), SHOPS, on="k", shuffle_method="tasks")
    assert result[result.m >= 0].v.sum().compute() == FACTS.merge(SHOPS).v.sum()
    assert "shuffle: both sides are over the limit" in notes()


UNMOVED = {
    **SEEING,
    "head": lambda f: f.head(3, compute=False).v.sum(),
    "idxmax": lambda f: f.v.idxmax(),
    "apply": lambda f: f.v.apply(abs, meta=("v", float)).sum(),
    "a partition": lambda f: f.partitions[3].v.sum(),
    "text strung together": lambda f: f.groupby("n").s.sum(),
    "categories as they come": lambda f: f.s.astype("category").value_counts(),
    "filled by label": lambda f: f.a.fillna({0: 5.0}).sum(),
    "lined up by label": lambda f: (f.v + f[f.v > 9].a).sum(),
    "given other labels": lambda f: (f.v + f.reset_index(drop=True).a).sum(),
    "widened by a choice": lambda f: f.n.where(f.v > 3).sum(),
    "joined by label": lambda f: cf.merge(f, TOWNS, left_index=True, right_index=True).z.sum(),
    "with another that sees": lambda f: f.v / f.v.sum(),
}


@pytest.mark.parametrize("user", UNMOVED)
def test_a_user_that_sees_gets_the_one_plan_of_the_call(user):
    result = cf.merge(split(FACTS, 6), SHOPS, on="k")
    query = UNMOVED[user](result[result.day > 0]).optimize(fuse=False)
    assert not list(query.expr.find_operations(Keep))


def test_a_blind_user_does_not():
    result = cf.merge(split(FACTS, 6), SHOPS, on="k")
    assert list(result[result.day > 0].v.sum().optimize(fuse=False).expr.find_operations(Keep))


@pytest.mark.parametrize(
    "users",
    [
        lambda f: [f.v / f.v.sum()],
        lambda f: [f[f.day == 1].v.sum(), f.groupby("town").a.mean(), f.w.size],
        lambda f: [f[f.v > f.v.mean()].w.sum(), f[f.n > 1][["a"]]],
    ],
)
def test_a_join_with_several_users_runs_once(folder, arrived, users):
    dask.compute(*users(cf.merge(dd.read_parquet(folder / "flat"), SHOPS, on="k")))
    assert arrived == [120, 33]


def test_validate_sees_the_rows_that_a_filter_drops():
    result = cf.merge(joined(validate="m:1"), TOWNS, on="town")
    with pytest.raises(pd.errors.MergeError, match="right"):
        result[(result.k > 8) & (result.town < 3)].v.sum().compute()


def test_a_column_that_a_gap_widens_is_widened_whatever_the_filter():
    small = SHOPS.astype({"m": "int8"})
    ours, theirs = cf.merge(FACTS, small, "left"), FACTS.merge(small, "left")
    got, want = ((f[f.k >= 5].m * 100).sum() for f in (ours, theirs))
    assert got.compute() == want > 0


def test_a_moved_filter_does_not_fail_on_rows_that_the_join_drops():
    left = pd.DataFrame({"k": [1, 2, 3], "code": ["4", "15", "n/a"]})
    result = cf.merge(left, pd.DataFrame({"k": [1, 2]}))
    assert result[(result.code.astype(int) > 9) & (result.k > 0)].k.sum().compute() == 2


@pytest.mark.parametrize(
    ("test", "read"),
    [
        (lambda f: (f.n == 3) & (f.w > 1), "('n', '==', 3)"),
        (lambda f: f.s >= "b", "('s', '>=', 'b')"),
        (lambda f: f.t > DAY + pd.Timedelta(days=40), "('t', '>', Timestamp"),
        (lambda f: f.a < 1.5, "('a', '<', 1.5)"),
        (lambda f: f.a != 1, None),
        (lambda f: f.single <= 0.1, None),
        (lambda f: f.t > "2020-02-01", None),
    ],
)
def test_a_test_reaches_the_read_where_arrow_answers_as_pandas(folder, test, read):
    given = [("v", ">", 2)]
    facts = dd.read_parquet(str(folder / "flat"), filesystem="arrow", filters=given)
    ours, theirs = cf.merge(facts, SHOPS), facts.compute().merge(SHOPS)
    total = ours[test(ours)].v.sum()
    assert total.compute() == theirs[test(theirs)].v.sum() > 0
    assert (read or f"filters={given}") in total.optimize(fuse=False).expr.tree_repr()


@pytest.mark.parametrize("day", [3, 99])
def test_a_filter_skips_files_even_all_of_them(folder, day):
    result = cf.merge(dd.read_parquet(str(folder / "days"), filesystem="arrow"), SHOPS, on="k")
    assert (
        result[result.day == day].v.sum().compute() == FACTS[FACTS.day == day].merge(SHOPS).v.sum()
    )
    assert day == 99 or rounds() == 1


def test_groups_have_one_order_whichever_plan_ran():
    with dask.config.set({"cuttlefish.merge.broadcast-limit": "600 B"}):
        result = joined(shuffle_method="tasks")
    totals = result[result.n > 0].groupby("t").agg({"v": "sum", "w": "max"}).reset_index()
    counts = result.t.value_counts(sort=True)
    beside_the_rows = dask.compute(totals, counts, result)
    assert "shuffle" in notes()
    pd.testing.assert_series_equal(counts.compute(), beside_the_rows[1])
    assert "broadcast" in notes()
    for column in totals.columns:
        pd.testing.assert_series_equal(totals[column].compute(), beside_the_rows[0][column])


def test_the_extremes_of_integers_are_exact_though_partitions_are_empty():
    result = cf.merge(split(FACTS.assign(n=FACTS.n + 2**60), 6), SHOPS, on="k")
    some, none = result[result.day == 3], result[result.day == 9]
    extremes = some.n.max(split_every=2), some[["n"]].min(), none.n.min(), none[["n"]].max()
    greatest, least, *missing = dask.compute(*extremes)
    assert (int(greatest), int(least.n)) == (2**60 + 4, 2**60)
    assert np.isnan(missing[0]) and missing[1].isna().to_dict() == {"n": True}
    assert some[["n", "k"]].max(axis=None).compute() == 2**60 + 4


def test_totals_keep_the_partitions_that_they_declare(folder):
    result = cf.merge(dd.read_parquet(folder / "flat"), SHOPS, on="k")
    counts = result.k.value_counts()
    assert counts.optimize().npartitions == counts.npartitions == 6
    totals = result[result.n > 0].groupby("k").v.sum(split_out=3).reset_index().set_index("v")
    assert totals.divisions == totals.optimize().divisions
    want = FACTS[FACTS.n > 0].merge(SHOPS).groupby("k").v.sum()
    assert totals.loc[30:70].compute().index.tolist() == sorted(want[want.between(30, 70)])


def test_totals_can_be_joined_back_and_the_sides_can_be_indexed():
    def query(merge, facts, shops):
        rows = merge(facts, shops, on="k")
        totals = rows[rows.n > 1].groupby("k").v.sum().to_frame("total")
        again = merge(facts, totals, on="k")
        return again[again.day < 4].total.sum()

    sides = FACTS.set_index("k").sort_index(), SHOPS.set_index("k")
    got = query(cf.merge, *(dd.from_pandas(side, 3) for side in sides))
    assert got.compute() == query(pd.merge, *sides)


def test_on_a_cluster_by_every_route(client, folder):
    result = cf.merge(dd.read_parquet(folder / "flat"), split(SHOPS, 2), on="k")
    ours, want = (
        f[f.s.isin(["b"]) & (f.w > 1)].groupby("n").v.sum() for f in (result, FACTS.merge(SHOPS))
    )
    routes = client.compute(ours).result(), client.persist(ours).compute(), ours.persist().compute()
    for got in (*routes, pickle.loads(pickle.dumps(ours)).compute()):
        pd.testing.assert_series_equal(got, want)
