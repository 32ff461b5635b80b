"""Columns large and sparse enough for most of their text to be set aside."""

import random
import re

import pyarrow as pa
import pytest
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import cuttlefish_dask as cf
from cuttlefish_dask.operators.regex.patterns.parsing import parse
from cuttlefish_dask.operators.regex.patterns.tree import Choice, Repeat, Unsupported
from cuttlefish_dask.operators.regex.prefilter import clues, prefilter, sightings
from cuttlefish_dask.operators.regex.prefilter.prefilter import Prefilter
from cuttlefish_dask.operators.regex.text.batch import Rows
from tests.operators.regex import test_generated as generated
from tests.operators.regex.reference import actual, expected
from tests.pairs import every_pair

PATTERNS = [
    r"([\w.]+)@(\w+)",
    r"\b(\d{1,3})(?:\.\d{1,3}){3}\b",
    r"(\d{3})[- ]\d{4}",
    r"(\d\.\d\.\d)\b|@[^;]*;",
    r"(?m)^(\w*)@|@\d$",
    r"(\w*)@\w+$",
    r"(?<!x )(\w)@",
    r"(?i)(k)@+",
    r"@(?:\w{1,2}|@)\b|(55)5[^;]*;",
]
FINDS = ["a@b", "é@ü.x", "K@@", "x y@1", "10.0.0.1", "é1.2.3.4", "1.٣.3.4x", "555-0199", "5٣5 0199"]


def text(rows, words):
    rng = random.Random(0)

    def word():
        return rng.choice(FINDS) if rng.random() < 0.004 else rng.choice(["so", "much", "x", "<p>"])

    def row():
        return "".join(word() + rng.choice(["", " ", " ", "\n", "; "]) for _ in range(words))

    return [*FINDS, "", None, *(row() for _ in range(rows)), *(f"{find}\n" for find in FINDS)]


SHAPES = {"long": text(60, 1000), "short": text(6000, 10)}


@every_pair(pattern=PATTERNS, shape=SHAPES, variant=["re2", "polars", "pcre2"])
def test_the_answer_is_unchanged(pattern, shape, variant):
    if variant not in cf.variants("regex"):
        pytest.skip(f"needs {variant}")
    rows = SHAPES[shape]
    for operation, dtype in (
        ("findall", "string[pyarrow]"),
        ("extract", object),
        ("replace", object),
    ):
        answer = expected(operation, rows, pattern)
        assert actual(operation, rows, pattern, dtype=dtype, variant=variant) == answer


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("pattern", PATTERNS[:3])
def test_little_is_left_for_the_variant(pattern, shape):
    rows = Rows(pa.array(SHAPES[shape], pa.large_string()).drop_null())
    _, left = Prefilter(parse(re.compile(pattern)), whole_rows=False).narrow(rows)
    assert 0 < left.length < rows.length / 10


def test_text_full_of_clues_is_left_alone():
    rows = Rows(pa.array(["a@b " * 10_000] * 4, pa.large_string()))
    assert Prefilter(parse(re.compile(PATTERNS[0])), whole_rows=False).narrow(rows) == (None, rows)


def test_a_prefilter_that_keeps_failing_is_tried_ever_more_rarely(monkeypatch):
    scans, real = [], prefilter.sightings
    monkeypatch.setattr(prefilter, "sightings", lambda *args: scans.append(1) or real(*args))
    endless = Prefilter(parse(re.compile(r"(?s)@.*")), whole_rows=False)
    rows = Rows(pa.array(["@" + "ab " * 10_000] * 4, pa.large_string()))
    assert [endless.narrow(rows) for _ in range(100)] == [(None, rows)] * 100
    assert len(scans) == 5


@pytest.fixture
def eager(monkeypatch):
    """The prefilter cuts whatever it can, however little that gains."""
    monkeypatch.setattr(clues, "COMMON", 100)
    monkeypatch.setattr(sightings, "COMMON", 100)
    for name, value in {"_SHORTEST": 8, "_SHORT_ROW": 0, "_MOST_KEPT": 100, "_NEAR": 2}.items():
        monkeypatch.setattr(prefilter, name, value)


LANDMARKS = st.sampled_from(["@", "@", "@1", "(?:@b|@@a)", "(?:a@|b@)", r"@\d", "@{2,}", "[^@]*@"])
MARKED = generated.joined(generated.PIECES, LANDMARKS, generated.PIECES | st.just(""))


@pytest.mark.usefixtures("eager")
@settings(max_examples=300)
@given(st.lists(MARKED, min_size=1, max_size=2).map("|".join), generated.FLAGS, st.integers(0, 99))
@example(r"@[^;]*;\b", re.ASCII, 0)
def test_shortened_rows_have_the_same_matches(pattern, flags, seed):
    try:
        compiled = re.compile(pattern, flags)
        tree = parse(compiled)
    except (re.error, Unsupported):
        assume(False)
    # On these, re itself can take minutes.
    endless = (node for node in tree.walk() if isinstance(node, Repeat) and node.most is None)
    assume(not any(node.body.has(Repeat, Choice) for node in endless))
    rng = random.Random(seed)
    letters = [*generated.TRICKY, *"@@@;\x7f", ";" * 9]
    rows = ["".join(rng.choices(letters, k=rng.randrange(24))) for _ in range(40)]
    # Padding gives the prefilter the budget to follow every hit.
    column = pa.array(["x", *rows, ";\n" * 4000], pa.large_string())[1:]
    _, left = Prefilter(tree, whole_rows=False).narrow(Rows(column))

    def matches(row):
        return [(found[0], found.groups()) for found in compiled.finditer(row)]

    assert list(map(matches, left.strings()[:-1])) == list(map(matches, rows))
