"""Columns large and sparse enough for most of their text to be set aside."""

import random
import re

import pyarrow as pa
import pytest

from cuttlefish_dask.operators.regex.parsing import parse
from cuttlefish_dask.operators.regex.rows import Rows
from cuttlefish_dask.operators.regex.sieve import Sieve
from tests.text.reference import ENGINES, actual, expected

PATTERNS = [
    r"([\w.]+)@(\w+)",
    r"\b(\d{1,3})(?:\.\d{1,3}){3}\b",
    r"(\d{3})[- ]\d{4}",
    r"(\d\.\d\.\d)\b|@[^;]*;",
    r"(?m)^(\w*)@|@\d$",
    r"(\w*)@\w+$",
    r"(?<!x )(\w)@",
    r"(?i)(k)@+",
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


@pytest.mark.parametrize("variant", ENGINES[:3])
@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_answer_is_unchanged(pattern, shape, variant):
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
def test_little_is_left_for_the_engine(pattern, shape):
    rows = Rows(pa.array(SHAPES[shape], pa.large_string()).drop_null())
    _, left = Sieve(parse(re.compile(pattern)), whole_rows=False).sift(rows)
    assert 0 < left.length < rows.length / 10


def test_text_full_of_clues_is_left_alone():
    rows = Rows(pa.array(["a@b " * 10_000] * 4, pa.large_string()))
    assert Sieve(parse(re.compile(PATTERNS[0])), whole_rows=False).sift(rows) == (None, rows)
