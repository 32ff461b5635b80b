"""Lists of words, which a trie answers."""

import random
import re

import pandas as pd
import pytest

import cuttlefish_dask as cf
from cuttlefish_dask.operators.regex.column import ColumnTask
from cuttlefish_dask.operators.regex.patterns.query import Query
from tests.operators.regex.reference import OPERATIONS, actual, expected, plain, rounds

pytestmark = pytest.mark.usefixtures("no_variant_fails")

LETTERS = "aaabbAé É_1.|\\\nkKKsſıİiß😀"
BEFORE = ["", "", r"\b", r"\b", "^", r"\A", r"(?<!\w)"]
AFTER = ["", "", r"\b", r"\b", "$", r"\Z", r"(?!\w)"]


def text(rng, longest, letters):
    return "".join(rng.choices(letters, k=rng.randint(1, longest)))


@pytest.mark.parametrize("seed", range(2))
def test_every_operation_agrees_with_re(seed):
    rng = random.Random(seed)
    for _ in range(40):
        letters = rng.sample(LETTERS, rng.choice([3, 8]))
        words = [text(rng, 4, letters) for _ in range(rng.randint(2, 9))]
        body, opening = "|".join(map(re.escape, words)), rng.choice(["(", "(?:", "(?P<word>"])
        grouped = f"{rng.choice(BEFORE)}{opening}{body}){rng.choice(AFTER)}"
        each = "|".join(rf"\b{re.escape(word)}\b" for word in words)
        pattern = rng.choice(["", "", "(?i)"]) + rng.choice([grouped] * 4 + [body, each])
        compiled = re.compile(pattern, rng.choice([0, re.IGNORECASE, re.ASCII | re.IGNORECASE]))
        rows = ["", None, *words, words[0] + "\n", words[1].swapcase(), ""]
        rows += [text(rng, 30, [*letters, *words, *LETTERS]) for _ in range(12)]
        objects = rng.random() < 0.3
        rows += [f"{words[0]}\ud800"] * objects
        column = pd.Series(["skipped", *rows], dtype=object if objects else "string[pyarrow]")[1:]
        for operation in OPERATIONS:
            if operation == "extract" and not compiled.groups:
                continue
            repl, limit = rng.choice(["", "é", r"<\g<0>\g<0>>"]), rng.randint(0, 2)
            arguments = (repl, limit) if operation == "replace" else ()
            query = Query(operation, pattern, compiled.flags, *arguments)
            found = plain(ColumnTask(query, column.dtype, "lists", "words", 1)(column))
            assert found == expected(operation, rows, pattern, repl, limit, compiled.flags), query
    assert list(rounds()) == ["words"]


def test_case_is_ignored_as_in_re_for_every_letter():
    cased = [c for c in map(chr, range(0xFFFF)) if c.lower() != c or c.upper() != c]
    rows = ["".join(f" {c}x" for c in cased)]
    for some in cased[::7], cased[3::8]:
        pattern = "|".join(f"{c}x" for c in some)
        found = actual("findall", rows, pattern, case=False)
        assert found == expected("findall", rows, pattern, flags=re.IGNORECASE)
    assert list(rounds()) == ["words"]


@pytest.mark.parametrize(
    "pattern",
    ["a|", "a|b+", "(a)|(b)", "^a|b", r"a\|b", r"a|\d", r"(a|b\))", "(?m)^(a|b)", r"\b|\b"],
)
def test_what_only_looks_like_a_list_is_answered_rightly(pattern):
    rows = ["ab", "b)\na|b", "1 bb"]
    assert actual("findall", rows, pattern, variant="words") == expected("findall", rows, pattern)


def test_a_long_list_is_never_parsed_and_spans_many_steps(monkeypatch):
    words = [f"{n * 7919 % 100003}road" for n in range(20_000)]
    rows, pattern = [f"é {n}road" * 3 for n in range(100_003)], rf"\b(?:{'|'.join(words)})\b"
    monkeypatch.setattr(Query, "compiled", property(lambda query: pytest.fail("it was compiled")))
    counts = cf.regex.count(pd.Series(rows, dtype="string[pyarrow]"), pattern).compute()
    assert {f"{n}road" for n in counts.index[counts == 1]} == set(words)
    assert counts.sum() == len(words)
