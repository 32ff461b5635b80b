"""Compare a join with pandas' on the whole frames."""

import warnings
from collections import Counter
from itertools import pairwise
from unittest.mock import patch

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd

import cuttlefish_dask as cf
from cuttlefish_dask.operators.join.planning.planner import Planner
from cuttlefish_dask.operators.loop.identity import data_token

HOWS = ["inner", "left", "right", "outer", "leftsemi", "left_anti", "right_anti"]
PLANS = ["broadcast left", "broadcast right", "shuffle"]


def split(frame, npartitions):
    """A Dask frame with exactly these values and partitions, some of which may be empty."""
    bounds = np.linspace(0, len(frame), npartitions + 1).astype(int)
    parts = [frame.iloc[a:b] for a, b in pairwise(bounds)]
    return of_parts(parts, frame.iloc[:0])


def of_parts(parts, meta):
    name = f"parts-{data_token((parts, meta))}"
    layer = {(name, i): part for i, part in enumerate(parts)}
    return dd.from_graph(layer, meta, (None,) * (len(parts) + 1), list(layer), "input")


def expected(left, right, how="inner", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if how == "leftsemi":
            numbered = left.assign(row=range(len(left)))
            return left.iloc[np.unique(pd.merge(numbered, right, **options)["row"])]
        if how.endswith("_anti"):
            side = how.removesuffix("_anti")
            merged = pd.merge(left, right, side, **options, indicator="found")
            return merged[merged["found"] != "both"].drop(columns="found")
        return pd.merge(left, right, how, **options)


def bag(frame, index=False):
    columns = [frame.iloc[:, i] for i in range(frame.shape[1])]
    if index:
        columns += [frame.index.get_level_values(i) for i in range(frame.index.nlevels)]
    return Counter(zip(*(map(plain, column.astype(object)) for column in columns), strict=True))


def plain(value):
    if isinstance(value, list | np.ndarray):
        return type(value).__name__, tuple(value)
    return None if pd.isna(value) is True else value


def partitions(result, **options):
    """The computed partitions, each checked against the declared dtypes."""
    persisted = result.persist(**options)
    parts = dask.compute(*persisted.to_delayed(), **options)
    assert len(parts) == result.npartitions
    for part in parts:
        assert list(part.columns) == list(result.columns)
        assert list(map(str, part.dtypes)) == list(map(str, result.dtypes))
        assert part.index.names == result._meta.index.names
        assert part.index.dtype == result._meta.index.dtype
    return parts


def run(left, right, plan, how="inner", parts=(3, 2), method="tasks", **options):
    """The partitions of a join under a given plan."""
    if plan == "shuffle":
        options = {"broadcast": False, "shuffle_method": method, **options}
    sides = [
        split(frame, n) if isinstance(frame, pd.DataFrame) and n else frame
        for frame, n in zip((left, right), parts, strict=True)
    ]
    return partitions(planned(*sides, plan, how, **options))


def planned(left, right, plan, how="inner", **options):
    """A join whose planner prefers the given side. Its name keeps it apart from other plans."""
    wanted = 0 if plan == "broadcast left" else 1
    result = cf.merge(left, right, how, name=plan, **options)
    with (
        patch.object(Planner, "_single", return_value=None),
        patch.object(Planner, "_rank", lambda self, side: side != wanted),
    ):
        result.optimize()
    return result


def check(left, right, plan, how="inner", parts=(3, 2), variant=None, index=False, **options):
    got = run(left, right, plan, how, parts, variant=variant, **options)
    options.pop("method", None)
    want = expected(left, right, how, **options)
    assert list(got[0].columns) == list(want.columns)
    assert sum((bag(part, index) for part in got), Counter()) == bag(want, index)
    if index:
        assert got[0].index.names == want.index.names
    return got[0], want


def notes():
    return " ".join(str(cf.report()).split())
