"""What ``re`` answers, written without the package, and a way to ask one variant."""

import re

import dask
import pandas as pd
import pytest

import cuttlefish_dask as cf

VARIANTS = [
    pytest.param(
        name,
        marks=pytest.mark.skipif(name not in cf.variants("regex"), reason=f"needs {name}"),
    )
    for name in ("re", "re2", "polars", "pcre2", "regex")
]
FAST_VARIANTS = VARIANTS[1:]
OPERATIONS = ["contains", "match", "fullmatch", "count", "findall", "extract", "replace"]


def expected(operation, rows, pattern, repl="-", n=0, flags=0):
    compiled = re.compile(pattern, flags)

    def groups(row):
        found = compiled.search(row)
        return found.groups() if found else (None,) * compiled.groups

    answer = {
        "contains": lambda row: compiled.search(row) is not None,
        "match": lambda row: compiled.match(row) is not None,
        "fullmatch": lambda row: compiled.fullmatch(row) is not None,
        "count": lambda row: sum(1 for _ in compiled.finditer(row)),
        "findall": compiled.findall,
        "extract": groups,
        "replace": lambda row: compiled.sub(repl, row, count=n),
    }[operation]
    missing = (None,) * compiled.groups if operation == "extract" else None
    return [answer(row) if isinstance(row, str) else missing for row in rows]


def plain(result):
    """A computed result as Python values, with None for anything missing."""
    if isinstance(result, pd.DataFrame):
        return list(zip(*(plain(column) for _, column in result.items()), strict=True))
    return [None if gap else v for v, gap in zip(result.tolist(), result.isna(), strict=True)]


def lazy(operation, column, pattern, repl="-", **options):
    arguments = (repl,) if operation == "replace" else ()
    # A column of objects is to reach the variants as objects.
    with dask.config.set({"dataframe.convert-string": False}):
        return getattr(cf.regex, operation)(column, pattern, *arguments, **options)


def actual(operation, rows, pattern, repl="-", dtype="string[pyarrow]", **options):
    result = lazy(operation, pd.Series(rows, dtype=dtype), pattern, repl, **options)
    return plain(result.compute(scheduler="sync"))


def rounds():
    """Whole rounds of the variants that ran."""
    counts = cf.report().to_frame().groupby("variant")["rounds"].sum()
    return counts[counts > 0].to_dict()
