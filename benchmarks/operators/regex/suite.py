"""Regular expressions against Dask's ``.str`` and against the best pinned variant."""

from __future__ import annotations

import re
import statistics
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from distributed import Client, wait
from matplotlib.figure import Figure

import cuttlefish_dask as cf
from benchmarks.harness import Run, cluster, side_by_side, table
from benchmarks.operators.regex import corpus as data

Prepare = Callable[[Client], Any]


@dataclass(frozen=True)
class Case:
    label: str
    operation: str
    pattern: str
    repl: str | None = None

    def ours(self, column: Any, variant: str | None = None) -> Any:
        return getattr(cf.regex, self.operation)(column, *self._arguments, variant=variant)

    def dask(self, column: Any) -> Any:
        options = {"regex": True} if self.operation == "replace" else {}
        return getattr(column.str, self.operation)(*self._arguments, **options)

    def reference(self, row: str) -> Any:
        pattern = re.compile(self.pattern)
        if self.operation in ("count", "findall"):
            found = pattern.findall(row)
            return len(found) if self.operation == "count" else found
        if self.repl is not None:
            return pattern.sub(self.repl, row)
        match = pattern.search(row)
        if self.operation == "contains":
            return match is not None
        return list(match.groups()) if match else [None] * pattern.groups

    @property
    def _arguments(self) -> tuple[str, ...]:
        return (self.pattern,) if self.repl is None else (self.pattern, self.repl)


Results = dict[Case, dict[str, float]]


def finish(build: Callable[[Any], Any], column: Any) -> None:
    wait(build(column).persist())


def rehearse(build: Callable[[Any], Any], column: Any) -> None:
    """Run on a partition of each worker, so that first calls' costs are paid."""
    finish(build, column.partitions[:2])


@contextmanager
def loaded(text: pa.Array, partitions: int) -> Iterator[Prepare]:
    """Give the function that loads the column into a cluster."""
    with tempfile.TemporaryDirectory() as folder:
        yield partial(data.persisted, paths=data.write_partitions(text, Path(folder), partitions))


def check(case: Case, column: Any, text: pa.Array) -> None:
    """Compare with ``re`` on the first fiftieth of the rows."""
    rows = max(len(text) // 50, 4)
    result = case.ours(column).head(rows, npartitions=4)
    values = result.astype(object).where(result.notna(), None).to_numpy().tolist()
    values = result.tolist() if case.operation == "findall" else values
    if values != [case.reference(row) for row in text[:rows].to_pylist()]:
        raise AssertionError(f"{case} differs from re")


def best_variants(cases: Sequence[Case], column: Any) -> dict[Case, str]:
    """Each case's best variant for a cold job, judged by its import and a quarter of the data."""
    # Each of the two has a part on each worker.
    quarter = column.partitions[:2].persist()
    row = quarter.map_partitions(lambda part: part.iloc[:1].str[:100], meta=quarter).persist()
    wait([quarter, row])

    def variant_seconds(case: Case, variant: str, part: Any) -> float:
        # Timed on the workers: whole jobs this short differ mostly by the scheduler's noise.
        cf.reset()
        finish(partial(case.ours, variant=variant), part)
        return float(cf.report().to_frame()["seconds"].sum())

    estimates: dict[Case, dict[str, float]] = {case: {} for case in cases}
    for variant in (name for name in cf.variants("regex") if name != "words"):
        importing = variant_seconds(Case("import", "count", "a"), variant, row)
        for case in cases:
            set_up = importing + variant_seconds(case, variant, row)
            estimates[case][variant] = set_up + 4 * variant_seconds(case, variant, quarter)
    return {case: min(times, key=times.__getitem__) for case, times in estimates.items()}


def measure(
    run: Run,
    text: pa.Array,
    cases: Sequence[Case],
    pinned: bool = False,
    partitions: int = data.PARTITIONS,
) -> Results:
    """Median seconds of each case by contestant. A pinned variant goes by its name."""
    cases = cases[:1] if run.quick else cases
    with loaded(text, partitions) as prepare:
        with cluster() as client:
            column = prepare(client)
            best = best_variants(cases, column) if pinned else {}
            for case in cases:
                check(case, column, text)
        results = {}
        for case in cases:
            jobs = {"Dask": partial(finish, case.dask), "tuned": partial(finish, case.ours)}
            if pinned:
                jobs[best[case]] = partial(finish, partial(case.ours, variant=best[case]))
            results[case] = side_by_side(
                run.close if pinned else run,
                prepare,
                jobs,
                rehearsals={"Dask": partial(rehearse, case.dask)},
            )
    return results


def speedups(results: Results) -> str:
    ratios = [times["Dask"] / times["tuned"] for times in results.values()]
    mean = statistics.geometric_mean(ratios)
    return f"Against Dask: {mean:.1f}x in geometric mean, {min(ratios):.2f}x at the least."


def described(text: pa.Array, what: str) -> str:
    wide = len(text) - pc.string_is_ascii(text).true_count
    return f"{len(text):,} {what} ({text.nbytes / 1e6:.0f} MB; {wide:,} are not pure ASCII)"


def plain_table(results: Results) -> str:
    rows = (
        [f"`{case.operation}`", case.label, t["Dask"], t["tuned"], t["Dask"] / t["tuned"]]
        for case, t in results.items()
    )
    return table(["Operation", "Pattern", "Dask `.str`", "`cf.regex`", "Speed-up"], rows)


def every_match(operation: str, run: Run) -> str:
    text = data.pages(run.quick)
    cases = [Case(label, operation, pattern) for label, pattern in data.PATTERNS.items()]
    results = measure(run, text, cases, pinned=True)
    rows, shares = [], []
    for case, times in results.items():
        [variant] = times.keys() - {"Dask", "tuned"}
        peer, tuned = times["Dask"], times["tuned"]
        shares.append(times[variant] / tuned)
        rows.append([case.label, peer, tuned, peer / tuned, variant, times[variant], shares[-1]])
    header = ["Pattern", "Dask `.str`", "`cf.regex`", "Speed-up", "Best variant", "Pinned", "Share"]
    return (
        f"### Regex: `{operation}` on web pages\n\n"
        f"{described(text, 'HTML pages')}.\n\n"
        f"{table(header, rows)}\n\n"
        f"{speedups(results)} Share of the best variant: {min(shares):.2f} at the least.\n\n"
        + run.plot(bars(results), f"regex-{operation}", f"Seconds for {operation}, by pattern")
    )


def other_operations(operations: Sequence[str], run: Run) -> str:
    text = data.pages(run.quick)
    cases = [
        Case(
            label,
            operation,
            f"({pattern})" if operation == "extract" else pattern,
            "[...]" if operation == "replace" else None,
        )
        for operation in operations
        for label, pattern in data.PATTERNS.items()
    ]
    results = measure(run, text, cases)
    return (
        f"### Regex: {' and '.join(f'`{name}`' for name in operations)} on web pages\n\n"
        f"{plain_table(results)}\n\n{speedups(results)}"
    )


def short_rows(run: Run) -> str:
    text = data.log_lines(run.quick)
    cases = [
        Case("a word", "contains", "ERROR"),
        Case("slow request", "contains", r"status=5\d\d took \d{4}ms$"),
        Case("numbers", "count", r"[0-9]+"),
        Case("IPv4", "count", data.PATTERNS["IPv4"]),
        Case("IPv4", "findall", data.PATTERNS["IPv4"]),
        Case("two fields", "extract", r"GET (?P<path>\S+) status=(?P<status>\d+)"),
        Case("a word", "replace", "GET|POST", "-"),
        Case("mask address", "replace", r"(\d+\.\d+)\.\d+\.\d+", r"\1.x.x"),
    ]
    results = measure(run, text, cases)
    return (
        "### Regex: short rows\n\n"
        f"{described(text, 'generated log lines')}.\n\n"
        f"{plain_table(results)}\n\n{speedups(results)}"
    )


def languages(run: Run) -> str:
    text = data.languages(run.quick)
    cases = [Case(label, "count", pattern) for label, pattern in data.PATTERNS.items()]
    results = measure(run, text, cases, partitions=32)
    return (
        "### Regex: `count` on pages in many languages\n\n"
        f"{described(text, 'HTML pages')}, here in 32 partitions: Debian's handbook and "
        "installation guide in all their translations, and LibreOffice's help in Greek, Japanese, "
        f"Russian and Chinese.\n\n{plain_table(results)}\n\n{speedups(results)}"
    )


def keywords(run: Run) -> str:
    pages = data.pages(run.quick)
    lines = pc.split_pattern(pages[:100], "\n").flatten()
    forms = {"words": "{}", "whole words": r"\b(?:{})\b", "whole rows": "^(?:{})$"}
    wanted = [("contains", "words", n) for n in (100, 1000, 5000)]
    wanted += [("count", "whole words", n) for n in (100, 1000, 5000)]
    wanted += [("contains", "whole rows", n) for n in (5000, 20000)]
    cases = [
        Case(f"{n:,} {form}", operation, forms[form].format("|".join(data.keywords(pages, n))))
        for operation, form, n in wanted
    ]
    results = measure(run, lines, cases)
    return (
        "### Regex: lists of words\n\n"
        f"{described(lines, 'lines of the web pages')}, and words drawn from those pages, joined "
        "by `|`. Whole words have `\\b` on both sides, and whole rows `^` and `$`.\n\n"
        f"{plain_table(results)}\n\n{speedups(results)}"
    )


def bars(results: Results) -> Figure:
    figure = Figure(figsize=(7, 3.6))
    axes = figure.subplots()
    for shift, name, label in (-0.2, "Dask", "Dask .str"), (0.2, "tuned", "cf.regex"):
        times = [each[name] for each in results.values()]
        drawn = axes.barh([n + shift for n in range(len(times))], times, 0.4, label=label)
        axes.bar_label(drawn, fmt="%.2f", padding=2, fontsize=8)
    axes.set_yticks(range(len(results)), [case.label for case in results])
    axes.invert_yaxis()
    axes.set_xlabel("seconds, whole job, cold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.legend(frameon=False, loc="upper right", bbox_to_anchor=(1, 1.1), ncols=2)
    return figure


SECTIONS = {
    "count": partial(every_match, "count"),
    "findall": partial(every_match, "findall"),
    "search": partial(other_operations, ["contains", "extract"]),
    "replace": partial(other_operations, ["replace"]),
    "logs": short_rows,
    "languages": languages,
    "keywords": keywords,
}
