"""Regular expressions against Dask's ``.str``."""

from __future__ import annotations

import re
import statistics
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from distributed import wait

import cuttlefish_dask as cf
from benchmarks.harness import Run, any_cluster, side_by_side, table
from benchmarks.operators.regex import corpus as data


@dataclass(frozen=True)
class Case:
    label: str
    operation: str
    pattern: str
    repl: str | None = None

    def ours(self, column: Any) -> Any:
        return getattr(cf.regex, self.operation)(column, *self._arguments)

    def dask(self, column: Any) -> Any:
        options = {"regex": True} if self.operation == "replace" else {}
        return getattr(column.str, self.operation)(*self._arguments, **options)

    def reference(self, row: str) -> Any:
        pattern = re.compile(self.pattern)
        if self.operation == "count":
            return len(pattern.findall(row))
        if self.repl is not None:
            return pattern.sub(self.repl, row)
        match = pattern.search(row)
        if self.operation == "contains":
            return match is not None
        return list(match.groups()) if match else [None] * pattern.groups

    @property
    def _arguments(self) -> tuple[str, ...]:
        return (self.pattern,) if self.repl is None else (self.pattern, self.repl)


def finish(build: Callable[[Any], Any], column: Any) -> None:
    wait(build(column).persist())


def rehearse(build: Callable[[Any], Any], column: Any) -> None:
    """Run on a few rows on each worker, so that first calls' costs are paid."""
    finish(build, column.partitions[:2].map_partitions(lambda part: part.iloc[:8], meta=column))


def check(case: Case, column: Any, text: pa.Array) -> None:
    """Compare with ``re`` on the first fiftieth of the rows."""
    rows = max(len(text) // 50, 4)
    result = case.ours(column).head(rows, npartitions=4)
    values = result.astype(object).where(result.notna(), None).to_numpy().tolist()
    if values != [case.reference(row) for row in text[:rows].to_pylist()]:
        raise AssertionError(f"{case} differs from re")


def measure(run: Run, text: pa.Array, cases: Sequence[Case]) -> list[tuple[Case, float, float]]:
    """Each case, with Dask's median seconds and ours."""
    prepare = partial(data.persisted, paths=data.write_partitions(text, run.scratch))
    with any_cluster(run) as client:
        column = prepare(client)
        for case in cases:
            check(case, column, text)
    results = []
    for case in cases:
        jobs = {"ours": partial(finish, case.ours), "Dask": partial(finish, case.dask)}
        times = side_by_side(run, prepare, jobs, {"Dask": partial(rehearse, case.dask)})
        results.append((case, times["Dask"], times["ours"]))
    return results


def speed_ups(results: Sequence[tuple[Case, float, float]], *last: Sequence[str]) -> str:
    rows = [
        [f"`{case.operation}`, {case.label}", theirs, ours, f"{theirs / ours:.1f}x"]
        for case, theirs, ours in results
    ]
    return table(["Job", "Dask `.str`", "cuttlefish", "Speed-up"], [*rows, *last])


def count(run: Run) -> str:
    text = data.pages(run.quick)
    cases = [Case(label, "count", pattern) for label, pattern in data.PATTERNS.items()]
    results = measure(run, text, cases[:1] if run.quick else cases)
    mean = statistics.geometric_mean(theirs / ours for _, theirs, ours in results)
    label = f"Geometric mean, {len(text):,} pages of {text.nbytes / 1e6:.0f} MB in all"
    return speed_ups(results, [label, "", "", f"{mean:.1f}x"])


def short_rows(run: Run) -> str:
    logs = [
        Case("a word in logs", "contains", "ERROR"),
        Case("two fields of logs", "extract", r"GET (?P<path>\S+) status=(?P<status>\d+)"),
        Case("a word in logs", "replace", "GET|POST", "-"),
    ]
    pages = data.pages(run.quick)
    words = Case("any of 1,000 words in HTML", "contains", "|".join(data.keywords(pages, 1000)))
    lines = pc.split_pattern(pages[:100], "\n").flatten()
    return speed_ups(measure(run, data.log_lines(run.quick), logs) + measure(run, lines, [words]))


SECTIONS = {
    "count": count,
    "short_rows": short_rows,
}
