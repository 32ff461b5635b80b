"""Random frames against pandas, under every plan and variant."""

from collections import Counter

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.errors import MergeError

import cuttlefish_dask as cf
from cuttlefish_dask.operators.join.keys.hashing import hash_objects, hash_text
from cuttlefish_dask.operators.join.variants.table import VARIANTS
from tests.operators.join.oracle import HOWS, PLANS, bag, check, expected, run

COLUMNS = [
    (st.integers(-2, 3), ["int64", "int8", "Int32", "float32", object]),
    (st.sampled_from([None, 0, 1, 2]), ["Int64", "float64", "Float64"]),
    (st.sampled_from([None, 0.0, -0.0, 0.5, 1.0]), ["float64", "float32"]),
    (st.sampled_from([None, "", "a", "abcdefgh", "abcdefghi"]), [object, "string", "category"]),
    (st.sampled_from([None, "2020-01-01", "1960-05-05"]), ["M8[ns]", "M8[s]"]),
]


@st.composite
def frames(draw):
    kinds = draw(st.lists(st.sampled_from(COLUMNS), min_size=1, max_size=2))
    sides = []
    for name in "ab":
        length = draw(st.sampled_from([0, 1, 4, 8, 12]))
        columns = {
            f"k{i}": pd.Series(
                draw(st.lists(values, min_size=length, max_size=length)),
                dtype=draw(st.sampled_from(dtypes)),
            )
            for i, (values, dtypes) in enumerate(kinds)
        }
        sides.append(pd.DataFrame(columns).assign(**{name: np.arange(length)}))
    return *sides, list(columns)


common = {
    "sides": frames(),
    "how": st.sampled_from(HOWS),
    "plan": st.sampled_from(PLANS),
    "parts": st.tuples(st.integers(1, 3), st.integers(1, 3)),
}


@settings(max_examples=60)
@given(**common, variant=st.sampled_from([None, *cf.variants("merge")]))
def test_same_as_pandas(sides, how, plan, parts, variant):
    left, right, keys = sides
    check(left, right, plan, how, parts, variant, on=keys)


@settings(max_examples=20)
@given(**common)
def test_missing_keys_can_match_nothing(sides, how, plan, parts):
    left, right, keys = sides
    got = run(left, right, plan, how, parts, on=keys, match_missing=False)
    # A further key, which differs between the sides just where one is missing, does the same.
    left, right = (
        frame.assign(whole=frame[keys].isna().any(axis=1) * mark)
        for frame, mark in [(left, 1), (right, 2)]
    )
    want = expected(left, right, how, on=[*keys, "whole"]).drop(columns="whole")
    assert sum(map(bag, got), Counter()) == bag(want)


@settings(max_examples=20)
@given(**common, validate=st.sampled_from(["1:1", "1:m", "many_to_one"]))
def test_validate(sides, how, plan, parts, validate):
    left, right, keys = sides
    repeats = [len(bag(frame[keys])) < len(frame) for frame in (left, right)]
    if (repeats[0] and validate != "many_to_one") or (repeats[1] and validate != "1:m"):
        with pytest.raises(MergeError, match="not unique"):
            run(left, right, plan, how, parts, on=keys, validate=validate)
    else:
        got = run(left, right, plan, how, parts, on=keys, validate=validate)
        assert sum(map(bag, got), Counter()) == bag(expected(left, right, how, on=keys))


codes = st.integers(-4, 4) | st.sampled_from([-(2**63), 2**63 - 1, 2**40])


@pytest.mark.parametrize("name", cf.variants("merge"))
@settings(max_examples=60)
@given(st.lists(codes, min_size=1), st.lists(codes, min_size=1), st.booleans())
def test_variants_give_the_same_pairs_in_the_same_order(name, build, probes, ordered):
    build, probes = (np.array(sorted(c) if ordered else c) for c in (build, probes))
    variant = VARIANTS[name]
    if variant.suits and not variant.suits(build):
        build = build % 5
    find, groups = variant.build(build)
    found = find(probes)
    pairs = np.flatnonzero(found >= 0), found[found >= 0]
    pairs = groups.expand(*pairs) if groups else pairs
    np.testing.assert_array_equal(pairs, np.nonzero(probes[:, None] == build))


@settings(max_examples=50)
@given(st.lists(st.text(max_size=30), min_size=1))
def test_text_hashes_alike_wherever_it_stands(texts):
    column = pa.array(["before", *texts], pa.large_binary())[1:]
    hashes = hash_text(column)
    assert hashes.tolist() == [hash_objects([text])[0] for text in texts]
    assert len(set(hashes)) == len(set(texts))
