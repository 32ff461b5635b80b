"""Which variant gets which work."""

import re
import sys

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pytest

import cuttlefish_dask as cf
from cuttlefish_dask.operators.regex.operator import Search
from cuttlefish_dask.operators.regex.patterns.query import Query
from cuttlefish_dask.operators.regex.text.batch import Rows
from cuttlefish_dask.operators.regex.variants import table
from tests.helpers import details
from tests.operators.regex.reference import OPERATIONS, actual, expected, plain, rounds

PAGE = "<p>Écrivez à ana@example.org — café, 10.0.0.1, naïve ¶ words go here</p>\n" * 100


@pytest.fixture
def sent_to_re(monkeypatch):
    """The rows that the reference answers."""
    seen, reference = [], Query.reference

    def spy(query, rows):
        seen.extend(rows.strings())
        return reference(query, rows)

    monkeypatch.setattr(Query, "reference", spy)
    return seen


def excluded(pattern, rows):
    query = Query("count", pattern, re.UNICODE)
    return Search(None).excluded(query, Rows(pa.array(rows, pa.large_string())))


def test_eight_partitions_make_many_rounds_and_a_second_run_shares_the_tuner(client):
    pages = dd.from_pandas(pd.Series([PAGE] * 320), npartitions=8)
    assert cf.regex.count(pages, r"[\w.]+@[\w.]+").sum().compute() == 32_000
    assert sum(rounds().values()) == 32
    assert cf.regex.count(pages, r"[\w.]+@[\w.]+").max().compute() == 100
    assert cf.report().to_frame()["tuner"].nunique() == 1


def test_batches_are_sized_by_bytes():
    rows = Rows(pa.array(["x" * 1000] * 2 + ["x"] * 2000, pa.large_string()))
    assert [len(batch) for batch in rows.batches(4)] == [1, 1, 1000, 1000]


@pytest.mark.parametrize(
    "pattern", [r"\b\w+\s+\w+\s+\w+\b", r"\b(?:\d{1,3}\.){3}\d{1,3}\b", r"(?i)CAFÉ\b", r"</p>$"]
)
def test_text_beyond_ascii_stays_with_the_variant(pattern, sent_to_re):
    rows = [PAGE.replace("café", "thé")]
    assert actual("findall", rows, pattern, variant="re2") == expected("findall", rows, pattern)
    assert sent_to_re == []


def test_only_rows_at_risk_go_to_re(sent_to_re):
    rows = ["12.", "é 12.", "é12", "12—", "12é 3", "éé"]
    assert actual("count", rows, r"\b\d+\b", variant="re2") == [1, 1, 0, 1, 1, 0]
    assert sent_to_re == ["é12", "12é 3"]


def test_a_variant_that_cannot_do_it_all_still_finds_the_rows(sent_to_re):
    rows = ["xx", "aab", "y"]
    assert actual("extract", rows, "(a*)+b", variant="re2") == [(None,), ("",), (None,)]
    assert sent_to_re == ["aab"]


@pytest.mark.parametrize(
    ("pattern", "reason"),
    [
        (r"a(?!b)", "look-ahead"),
        (r"(a)\1", "backreferences"),
        (r"x*", "empty string"),
        (r"a{1001}", "1000 repeats"),
        (r"(a)?(?(1)b)", "conditional"),
    ],
)
def test_the_report_says_why_a_variant_was_left_out(pattern, reason):
    assert actual("count", ["aac"], pattern, variant="re2") == expected("count", ["aac"], pattern)
    assert rounds() == {"re": 1}
    assert reason in details()


def test_a_missing_extra_is_left_out(monkeypatch):
    monkeypatch.setattr(table, "is_installed", lambda module: module == "pyarrow")
    assert cf.variants("regex") == ["re", "re2", "words"]
    assert actual("count", ["no extras"], "no extras", variant="polars") == [1]
    assert "not installed" in details()


def test_a_variant_that_gives_up_in_mid_match_falls_back():
    pytest.importorskip("pcre2")
    assert actual("contains", ["ab" * 50_000], r"^(?:a|bc?)*$", variant="pcre2") == [True]
    assert "gave up while matching" in details()
    assert actual("contains", ["ab"], r"^(?:a|bc?)*$", variant="pcre2") == [True]
    assert rounds()["pcre2"] >= 1


def test_a_pattern_too_large_for_a_variant_falls_back():
    pytest.importorskip("polars")
    assert actual("contains", ["é" * 999], r"\w{999}", variant="polars") == [True]
    assert "cannot compile" in details()


@pytest.mark.parametrize("operation", OPERATIONS)
@pytest.mark.parametrize(
    "pattern",
    [r"(a+)+$", r"(a|aa)+$", r"\b(\w+\s?)+$", r"(a*)*b", "(a?){40}a{40}b", "(a*)a*a*a*a*b"],
)
def test_a_catastrophic_pattern_does_not_hang(pattern, operation):
    rows = ["a" * 200 + ending for ending in ("!", "!\n", "é!")] * 200
    assert actual(operation, rows, pattern) == expected(operation, rows, "(never)")
    assert rounds().keys() <= {"re2", "polars"}
    assert "could backtrack" in details()


@pytest.mark.parametrize("dtype", [object, "string[pyarrow]"])
def test_a_quadratic_case_does_not_hang(dtype):
    assert actual("count", ["f" * 2_000_000], r"\w+@\w+", dtype=dtype) == [0]
    assert "quadratic" in details()


@pytest.mark.parametrize("pattern", [r"\w+@\w+", r"\d{1,3}(?:\.\d{1,3}){3}", r"<p>[^<]*</p>"])
def test_backtracking_variants_compete_on_ordinary_work(pattern):
    assert "re" not in excluded(pattern, [PAGE * 10] * 10)


def test_a_pinned_backtracking_variant_runs_whatever_the_danger():
    assert actual("contains", ["aa"], r"(a+)+$", variant="re") == [True]
    assert rounds() == {"re": 1}


def test_a_deeply_nested_pattern_goes_to_re():
    depth = sys.getrecursionlimit() // 4
    pattern = "(" * depth + "a" + ")" * depth
    assert plain(cf.regex.count(pd.Series(["aa"]), pattern).compute()) == [2]
