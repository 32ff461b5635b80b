"""Generated patterns on generated text, on every variant."""

import re
import warnings

import pandas as pd
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import cuttlefish_dask as cf
from cuttlefish_dask.operators.regex.column import ColumnTask
from cuttlefish_dask.operators.regex.patterns.query import Query
from tests.operators.regex.reference import OPERATIONS, expected, plain

VARIANTS = [name for name in cf.variants("regex") if name not in ("re", "words")]
CLASSES = [".", r"\w", r"\W", r"\d", r"\s", r"\S", "[ab]", "[^a]", r"[^\W\d]", "[a-zé]"]
ATOMS = st.sampled_from([*"aaabbé1 Ksiß😀", r"\n", *CLASSES])
ASSERTIONS = st.sampled_from([r"\b", r"\b", "^", "$", r"\A", r"\Z", r"\B", r"(?<=a)", r"(?<!\w)"])
REPEATS = st.sampled_from(["*", "+", "+", "?", "{2}", "{,2}", "{2,}", "*?", "+?", "??", "++"])
OPENINGS = st.sampled_from(["(", "(", "(", "(?:", "(?:", "(?i:", "(?s:", "(?=", "(?!", "(?>"])


def joined(*parts):
    return st.tuples(*parts).map("".join)


def compound(inner):
    sequence = st.lists(inner, min_size=1, max_size=3).map("".join)
    choice = st.lists(sequence, min_size=1, max_size=2).map("|".join)
    return sequence | joined(OPENINGS, choice, st.just(")"), st.just("") | REPEATS)


PIECES = st.recursive(ATOMS | joined(ATOMS, REPEATS) | ASSERTIONS, compound, max_leaves=5)
PATTERNS = joined(PIECES, PIECES, st.sampled_from(["", "", "", "", "$", r"\b", r"\1", "|b"]))
FLAGS = st.sampled_from([0, 0, re.IGNORECASE, re.MULTILINE, re.DOTALL, re.ASCII])
TRICKY = "aaabbé1 \n\nKkKſsıİiß😀٣\x1c—_\u0301\r\x01"
FIXED = ["", "a", "aab ab", "ba\n", "é1 aé\nb", "bbaa", "1 1a_😀", "Kk ſS ıi"]
TEXTS = st.lists(st.text(st.sampled_from(TRICKY), max_size=8) | st.text(max_size=5), max_size=6)
REPLACEMENTS = st.sampled_from(["", "é", r"<\g<0>>", "$0\\\\", r"[\1]"])


@settings(max_examples=60)
@given(PATTERNS, FLAGS, TEXTS, REPLACEMENTS, st.integers(0, 2), st.booleans())
def test_every_operation_agrees_with_re(pattern, flags, texts, repl, limit, objects):
    try:
        compiled = re.compile(pattern, flags)
    except re.error:
        assume(False)
    repl = repl if compiled.groups else repl.replace("1", "g<0>")
    rows = [*texts, None, *FIXED]
    column = pd.Series(rows, dtype=object if objects else "string[pyarrow]")
    for operation in OPERATIONS:
        if operation == "extract" and not compiled.groups:
            continue
        arguments = (repl, limit) if operation == "replace" else ()
        query = Query(operation, pattern, compiled.flags, *arguments)
        answer = expected(operation, rows, pattern, repl, limit, flags)
        for variant in VARIANTS:
            # A variant that raises would be set aside with a warning, and hidden by the fallback.
            with warnings.catch_warnings():
                warnings.simplefilter("error", RuntimeWarning)
                result = ColumnTask(query, column.dtype, "generated", variant, 1)(column)
            assert plain(result) == answer, (operation, variant)
