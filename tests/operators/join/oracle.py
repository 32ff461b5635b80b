"""Compare a join with pandas' on the whole frames."""

import warnings
from collections import Counter
from itertools import pairwise
from unittest.mock import patch

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from dask.dataframe.dispatch import concat

import cuttlefish_dask as cf
from cuttlefish_dask.operators.join.planning.planner import Planner
from cuttlefish_dask.operators.loop.identity import data_token
from tests.operators.join.frames import OLD_PANDAS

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
        if how.endswith("_anti") and OLD_PANDAS:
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
    """The computed partitions, each with the declared labels."""
    persisted = result.persist(**options)
    parts = dask.compute(*persisted.to_delayed(), **options)
    assert len(parts) == result.npartitions
    for part in parts:
        assert list(part.columns) == list(result.columns)
        assert part.index.names == result._meta.index.names
    return parts


def whole(parts):
    """As ``compute`` puts them together."""
    return concat([part for part in parts if len(part)] or parts[:1], uniform=True)


def dtypes(frame, index=False):
    levels = [frame.index.get_level_values(i) for i in range(frame.index.nlevels * index)]
    return [*map(str, frame.dtypes), *(str(level.dtype) for level in levels)]


def check_widening(parts, meta):
    """A partition has the declared dtypes unless it has a gap."""
    for part in parts:
        if not (part.isna().any(axis=None) or part.index.to_frame().isna().any(axis=None)):
            assert dtypes(part, True) == dtypes(meta, True), (part.dtypes, meta.dtypes)


def run(left, right, plan, how="inner", parts=(3, 2), method="tasks", **options):
    """The partitions of a join under a given plan."""
    if plan == "shuffle":
        options = {"broadcast": False, "shuffle_method": method, **options}
    sides = [
        split(frame, n) if isinstance(frame, pd.DataFrame) and n else frame
        for frame, n in zip((left, right), parts, strict=True)
    ]
    result = planned(*sides, plan, how, **options)
    got = partitions(result)
    # A sort deals out rows that are widened already.
    if not options.get("sort"):
        check_widening(got, result._meta)
    return got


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
    got = whole(run(left, right, plan, how, parts, variant=variant, **options))
    options.pop("method", None)
    want = expected(left, right, how, **options)
    assert list(got.columns) == list(want.columns)
    assert bag(got, index) == bag(want, index)
    if index:
        assert got.index.names == want.index.names
    # Before pandas 3 there is no anti join to take dtypes from.
    if not (OLD_PANDAS and how.endswith("_anti")):
        loose = _unsettled_keys(left, right, want, options)
        found, wanted = (dtypes(frame.drop(columns=loose), index) for frame in (got, want))
        assert found == wanted, (found, wanted)
    return got, want


def _unsettled_keys(left, right, want, options):
    """Keys of two dtypes, where pandas' choice turns on there being no match or no row at all."""
    keys = np.atleast_1d(options.get("on", [])).tolist()
    mixed = [k for k in keys if k in left and k in right and left[k].dtype != right[k].dtype]
    return mixed if mixed and (want.empty or expected(left, right, on=keys).empty) else []


def notes():
    return " ".join(str(cf.report()).split())
