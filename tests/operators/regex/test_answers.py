"""Corners in which some variant, left to itself, disagrees with ``re``."""

import re

import dask.dataframe as dd
import pandas as pd
import pytest

import cuttlefish_dask as cf
from tests.operators.regex.reference import FAST_VARIANTS, VARIANTS, actual, expected, plain, rounds

SEARCHES = [
    (r"\w", "é"),
    (r"\d", "\u0663"),
    (r"\s", "\xa0"),
    (r"\bcaf\b", "café"),
    (r"\s", "\x0b"),
    (r"\s", "\x1c"),
    (r"\s", "\u180e"),
    (r"\w", "\u0301"),
    (r"\w", "\ufe0f"),
    (r"\w", "²"),
    (r"\d", "\U00011f50"),
    (r"(?i)i", "ı"),
    (r"(?i)i", "İ"),
    (r"a$", "a\n"),
    (r"a\Z", "a\n"),
    (r"\B", ""),
    (r"^a{,2}$", "aa"),
    (r"[[:digit:]]", "5"),
    (r"^a++a", "aa"),
    (r"a{e<=1}", "b"),
    ("a\0b", "a"),
    ("a\0b", "a\0b"),
    (r"a(?!b)", "ac"),
    (r"(a)\1", "aa"),
    (r"(?x)a b", "ab"),
    (r"a{1001}", "a" * 1001),
    (r"(?>a)b", "ab"),
    (r"^(a|b)*$", "ab" * 1000),
    (r"(?a)\w", "é"),
    (r"(?a)\w", "e"),
    (r"x|(?a:\W)", "é"),
    (r"\w{300}", "é" * 300),
    (r"(?m)^$", "a\n"),
    (r"(a)?(?(1)b|c)", "c"),
]
CASES = [
    *(("contains", pattern, text, "") for pattern, text in SEARCHES),
    ("count", r"^a", "aaa", ""),
    ("count", r"x*", "é", ""),
    ("count", r"\b", "ab cd", ""),
    ("count", r"a+", "aaa", ""),
    ("count", r"\b\d", "12 é3 4", ""),
    ("count", r"\s$", "a \n", ""),
    ("findall", r"\b\w+?", "éa bc", ""),
    ("findall", r"\w+$", "ab cd\n", ""),
    ("findall", r"a+ab|a+c?", "aaab", ""),
    ("findall", r".bb|b", "zabb", ""),
    ("findall", r"(a)+", "aa", ""),
    ("findall", r"(a)|(b)", "a\0\x01b", ""),
    ("findall", r"(a)(b)", "".join(map(chr, range(128))), ""),
    ("replace", r"a*", "baa", "-"),
    ("replace", r"(a)", "a", "$1"),
    ("replace", r"a", "a", "$$0\\\\"),
    ("replace", r"(a)", "a", r"<\1>"),
    ("replace", r"(a)$", "a\n", r"\g<0>\g<1>0\n"),
    ("replace", "(.)" * 11, "abcdefghijk", r"\11\1"),
    ("extract", r"(?P<x>a)?(?P<y>b)", "b", ""),
    ("extract", r"(a*)b|(c*)d", "d", ""),
    ("extract", r"(?P<x>a*)+", "aab", ""),
    ("extract", r"(a){0}b", "b", ""),
    ("fullmatch", r"^a|b$", "ax", ""),
    ("fullmatch", r"a|ab", "ab", ""),
    ("fullmatch", r"a$", "a\n", ""),
]


@pytest.mark.filterwarnings("ignore:Possible nested set")
@pytest.mark.parametrize("variant", FAST_VARIANTS)
@pytest.mark.parametrize(
    ("operation", "pattern", "text", "repl"), CASES, ids=[ascii(case[:2]) for case in CASES]
)
def test_the_answer_is_that_of_re(operation, pattern, text, repl, variant):
    try:
        answer = expected(operation, [text], pattern, repl)
    except re.error:
        pytest.skip("this Python has no such syntax")
    assert actual(operation, [text], pattern, repl, variant=variant) == answer
    assert "set aside" not in str(cf.report())


@pytest.mark.parametrize("variant", FAST_VARIANTS)
def test_a_pinned_variant_is_the_one_that_runs(variant):
    assert actual("fullmatch", ["café²", "a b"], r"\w+", variant=variant) == [True, False]
    assert rounds() == {variant: 1}


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("operation", ["contains", "findall", "extract", "replace"])
def test_lone_surrogates(operation, variant):
    rows = ["a\ud800", "ab", "\udc00"]
    answer = expected(operation, rows, "(a.)", "\udfff\\1")
    assert actual(operation, rows, "(a.)", "\udfff\\1", dtype=object, variant=variant) == answer


@pytest.mark.parametrize("variant", [None, *FAST_VARIANTS])
@pytest.mark.parametrize("npartitions", [1, 2])
def test_partitioning_changes_nothing(npartitions, variant):
    def column(*rows):
        return dd.from_pandas(pd.Series(rows), npartitions=npartitions)

    counts = cf.regex.count(column("aaa", "é"), r"^\w", variant=variant)
    found = cf.regex.contains(column("ab", "é"), r"^\w{,2}$", variant=variant)
    assert plain(counts.compute()) == [1, 1]
    assert plain(found.compute()) == [True, True]


@pytest.mark.parametrize("variant", VARIANTS)
def test_objects_that_are_not_strings_count_as_missing(variant):
    rows = [12, [1, 2], b"\xff", "12"]
    assert actual("contains", rows, "1", dtype=object, variant=variant) == [None] * 3 + [True]


@pytest.fixture(scope="module")
def code_points():
    return "".join(map(chr, [*range(0xD800), *range(0xE000, 0x110000)]))


@pytest.mark.parametrize("variant", FAST_VARIANTS)
@pytest.mark.parametrize("pattern", [r"\w", r"\d", r"\s", r"(?i)[a-zσßǅ𐐀]", r"(?i)[^\Wk]", "."])
def test_classes_on_every_code_point(code_points, pattern, variant):
    # For the rest, regex takes seconds to go through the ranges.
    text = code_points[:0x3000] if variant == "regex" else code_points
    answer = expected("replace", [text], f"{pattern}{{1,99}}", "")
    assert actual("replace", [text], f"{pattern}{{1,99}}", "", variant=variant) == answer
