"""The index is part of the answer, and text is the same in every string dtype."""

import warnings
from collections import Counter

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import cuttlefish_dask as cf

FRAME = pd.DataFrame({"x": np.arange(1600.0), "k": np.arange(1600)[::-1] % 5})
PARTS = dd.from_pandas(FRAME, 8)


@pytest.fixture(autouse=True)
def in_order():
    with dask.config.set(scheduler="sync"):
        yield


def lost(function):
    return lambda p: function(p).reset_index(drop=True)


def doubled(p):
    return p * 2


def filtered(p):
    return p[p.k > 0]


def late(p):
    return p[p.x > 900]


def early(p):
    return p[(p.x < 100) | (p.x > 300)]


def grouped(p):
    return p.groupby("k").sum()


WRONG = {
    "lost": (doubled, lost(doubled), "set_axis"),
    "not reset": (lost(doubled), doubled, "reset_index"),
    "reversed": (doubled, lambda p: doubled(p)[::-1], "order"),
    "renamed": (doubled, lambda p: doubled(p).rename_axis("row"), "rename_axis"),
    "floats": (doubled, lambda p: doubled(p).set_axis(p.index * 1.0), "index of dtype float64"),
    "filter": (filtered, lost(filtered), "set_axis"),
    "empty at first": (late, lost(late), "set_axis"),
    "a head at first": (early, lost(early), "set_axis"),
    "groups": (grouped, lambda p: p.groupby("k", sort=False).sum(), "index"),
}


@pytest.mark.parametrize("options", [{}, {"variant": "odd"}, {"variant": "odd", "probe": True}])
@pytest.mark.parametrize("case", WRONG)
def test_another_index_is_never_passed_on(case, options):
    reference, odd, cure = WRONG[case]
    lazy = cf.adaptive_map_partitions({"right": reference, "odd": odd}, PARTS, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert_frame_equal(lazy.compute(), PARTS.map_partitions(reference).compute())
    # An unpinned variant may not be chosen again after a partition that hid its fault.
    assert [cure in str(w.message) for w in caught] == [True] or not (options or caught)


def test_a_worker_does_not_trust_what_matched_by_chance_on_another(client):
    variants = {"right": lost(doubled), "odd": doubled}
    lazy = cf.adaptive_map_partitions(variants, PARTS, variant="odd")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        client.compute(lazy.partitions[0]).result()
        assert client.compute(lazy).result().index.tolist() == [*range(200)] * 8


@pytest.mark.parametrize("function", [doubled, lost(doubled), filtered, lost(filtered), grouped])
def test_a_sound_variant_soon_runs_alone(function):
    calls = Counter()
    variants = {n: lambda p, n=n: (calls.update(n), function(p))[1] for n in "ab"}
    lazy = cf.adaptive_map_partitions(variants, dd.from_pandas(FRAME, 32), variant="b")
    calls.clear()
    lazy.compute()
    assert calls["b"] == 32
    assert calls["a"] <= 4


def test_probes_spare_the_reference_a_whole_partition():
    lengths = []

    def slow(p):
        lengths.append(len(p))
        return p.apply(lambda row: row.x * row.k, axis=1)

    frame = dd.from_pandas(pd.concat([FRAME] * 50, ignore_index=True), 4)
    cf.adaptive_map_partitions([slow, lambda p: p.x * p.k], frame, probe=True).compute()
    assert max(lengths) < 20_000


@pytest.mark.parametrize("case", ["lost", "not reset", "reversed", "renamed", "filter"])
def test_verify_says_that_it_is_the_index(case):
    reference, odd, cure = WRONG[case]
    lazy = cf.adaptive_map_partitions([reference, odd], PARTS.partitions[1:], verify=True)
    with pytest.raises(cf.VerificationError, match=f"index.*{cure}"):
        lazy.compute()


TEXT = [object, "string[python]", "string[pyarrow]", pd.ArrowDtype(pa.string())]


@pytest.mark.parametrize("declared", TEXT, ids=str)
@pytest.mark.parametrize("given", TEXT, ids=str)
def test_text_has_the_declared_dtype(declared, given, no_variant_fails):
    def spelled(dtype):
        def variant(p):
            words = pd.Series([None if k else "a" for k in p.k], dtype=dtype)
            labels = pd.Index([f"r{x}" for x in p.x], dtype=dtype)
            return pd.DataFrame({"w": words, "n": 1}).set_axis(labels)

        return variant

    variants = {"a": spelled(declared), "b": spelled(given)}
    some = PARTS.partitions[:3]
    frame = cf.adaptive_map_partitions(variants, some, variant="b", verify=True)
    got = frame.compute()
    # Joining partitions, pandas infers a dtype for an index of objects.
    one = dask.compute(frame.to_delayed()[1])[0]
    assert (one.w.dtype, one.index.dtype) == (frame.w.dtype, frame.index.dtype)
    assert got.w.isna().tolist() == (FRAME.k[:600] > 0).tolist()
    columns = {name: lambda p, f=f: f(p).w for name, f in variants.items()}
    series = cf.adaptive_map_partitions(columns, some, variant="b")
    assert_series_equal(series.compute(), got.w)


def test_text_in_a_level_or_a_mapped_index(no_variant_fails):
    def levels(dtype):
        return lambda p: p.set_index([p.k.astype(str).astype(dtype), "x"])

    lazy = cf.adaptive_map_partitions(
        {"a": levels("string"), "b": levels(object)}, PARTS, variant="b"
    )
    assert lazy.compute().index.dtypes.iloc[0] == "string"
    words = {"a": lambda i: i.astype("string"), "b": lambda i: i.astype(str).astype(object)}
    assert cf.adaptive_map_partitions(words, PARTS.index, variant="b").compute().dtype == "string"


def test_numbers_are_not_text():
    variants = {"text": lambda p: p.k.astype("string"), "numbers": lambda p: p.k.astype(object)}
    with pytest.warns(RuntimeWarning, match="dtype object"):
        cf.adaptive_map_partitions(variants, PARTS, variant="numbers").compute()
