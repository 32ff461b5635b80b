"""``cf.merge`` against ``dask.dataframe.merge``, and its tuner against each pinned variant."""

from __future__ import annotations

import statistics
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
from distributed import Client, wait

import cuttlefish_dask as cf
from benchmarks.harness import Run, any_cluster, compare, seconds, table
from benchmarks.operators.join.tpcds import tpcds

ROWS, PARTITIONS = 6_000_000, 32


class Case(NamedTuple):
    """Every left row refers to one of the right's keys, which are unique."""

    label: str
    right_rows: int
    right_partitions: int
    kept: float = 1.0
    #: Keys are row numbers times this.
    stride: int = 1
    ordered: bool = False
    text: bool = False

    def tiny(self) -> Case:
        return self._replace(right_rows=2000, right_partitions=2)


def _keys(numbers: np.ndarray, case: Case) -> Any:
    keys = numbers * case.stride
    if not case.text:
        return keys
    digits = pd.array(pa.array(keys).cast(pa.string()), dtype="string[pyarrow]")
    return "customer-" + pd.Series(digits)


def _left(part: int, case: Case, rows: int, parts: int) -> pd.DataFrame:
    rng = np.random.default_rng([0, part])
    numbers = rng.integers(0, case.right_rows, rows // parts)
    if case.ordered:
        numbers = np.sort((numbers + part * case.right_rows) // parts)
    return pd.DataFrame({"k": _keys(numbers, case), "a": rng.random(len(numbers))})


def _right(part: int, case: Case) -> pd.DataFrame:
    rng = np.random.default_rng([1, part])
    rows = case.right_rows // case.right_partitions
    numbers = np.arange(rows) + part * rows
    if not case.ordered:
        numbers = rng.permutation(rows) * case.right_partitions + part
    return pd.DataFrame({"k": _keys(numbers, case), "b": rng.random(rows)})


def prepare(
    run: Run, case: Case, client: Client, shrink: int = 1
) -> tuple[dd.DataFrame, dd.DataFrame]:
    """``shrink`` divides the number of partitions of each large side, and keeps their size."""
    rows, parts = (8000, 4) if run.quick else (ROWS // shrink, PARTITIONS // shrink)
    if case.right_rows == ROWS:
        case = case._replace(right_rows=rows, right_partitions=parts)
    left = dd.from_map(_left, range(parts), case=case, rows=rows, parts=parts).persist()
    right = dd.from_map(_right, range(case.right_partitions), case=case).persist()
    wait([left, right])
    return left, right


def job(merge: Callable[..., Any], case: Case, answers: list[Any], sides: Any) -> None:
    left, right = sides
    joined = merge(left, right if case.kept == 1 else right[right.b < case.kept], on="k")
    answers.append((joined.a * joined.b).sum().compute())


def agree(answers: list[float]) -> None:
    np.testing.assert_allclose(answers, answers[0], rtol=1e-9)


def plans(run: Run) -> str:
    cases = [
        Case("400,000 rows in 16 partitions", 400_000, 16),
        Case("6 million rows in 32 partitions, filtered to 1%", ROWS, 32, kept=0.01),
        Case("6 million rows in 32 partitions", ROWS, 32),
    ]
    rows = []
    for case in [cases[0].tiny()] if run.quick else cases:
        answers: list[float] = []
        merges = {"dask": dd.merge, "cuttlefish": cf.merge}
        jobs = {name: partial(job, merge, case, answers) for name, merge in merges.items()}
        times = compare(run, partial(prepare, run, case), jobs)
        agree(answers)
        theirs, mine = times["dask"], times["cuttlefish"]
        rows.append([case.label, theirs, mine, theirs / mine])
    header = ["Other side", "dask merge, s", "cf.merge, s", "Speed-up"]
    return f"""### Join plans

An inner join of 6 million rows in 32 partitions, on random integer keys that are unique on the
other side, then a sum over a column from each. Inputs are persisted beforehand; the filter,
measuring and tuning are timed. Both merges have their defaults.

{table(header, rows)}
"""


def _local_seconds() -> float:
    frame = cf.report().to_frame()
    return float(frame["seconds"].sum() + frame["probe_seconds"].sum())


def _screen(run: Run, case: Case, merge: Callable[..., Any]) -> dict[str, float]:
    """Seconds in the local join with each eligible variant pinned, once."""
    found, names = {}, cf.variants("merge")
    with any_cluster(run) as client:
        sides = prepare(run, case, client, shrink=4)
        for variant in [names[-1], *names]:  # The first run only warms the workers.
            cf.reset()
            job(partial(merge, variant=variant), case, [], sides)
            rounds = cf.report().to_frame().set_index("variant")["rounds"]
            if rounds[variant]:
                found[variant] = _local_seconds()
    return found


def _race(run: Run, case: Case, merge: Callable[..., Any], best: str) -> list[list[float]]:
    """Medians of the local join's and the whole job's seconds: pinned, then adaptive."""
    answers: list[float] = []
    times: dict[str | None, list[tuple[float, float]]] = {best: [], None: []}
    for _ in range(run.repeats):
        for variant, found in times.items():
            with any_cluster(run) as client:
                sides = prepare(run, case, client)
                whole = seconds(partial(job, partial(merge, variant=variant), case, answers, sides))
                found.append((_local_seconds(), whole))
    agree(answers)
    return [[statistics.median(c) for c in zip(*found, strict=True)] for found in times.values()]


_LOCAL_METHOD = """Seconds are what the report
counts for all rounds and probes on both workers. Each variant is first pinned once, on warm workers
and a quarter of the partitions ("-" is not eligible). The best and the tuner then take turns at the
whole job, 7 times each. Share is the pinned median over the adaptive one."""


def local(run: Run, broadcast: bool) -> str:
    if broadcast:
        cases = [
            Case("keys close together", 400_000, 16),
            Case("text keys", 400_000, 16, text=True),
        ]
    else:
        scattered = Case("scattered keys", ROWS, 32, stride=1009)
        cases = [scattered, scattered._replace(label="sorted keys", ordered=True)]
    names, rows = cf.variants("merge"), []
    for case in [cases[0].tiny()] if run.quick else cases:
        merge = partial(cf.merge, broadcast=broadcast)
        screened = _screen(run, case, merge)
        best = min(screened, key=screened.__getitem__)
        (pinned, pinned_job), (tuned, tuned_job) = _race(run.close, case, merge, best)
        screening = [screened.get(name, "-") for name in names]
        rows.append(
            [case.label, *screening, best, pinned, tuned, pinned / tuned, pinned_job / tuned_job]
        )
    method = _LOCAL_METHOD if broadcast else "The method is the same."
    header = ["Case", *names, "Best", "Pinned, s", "Adaptive, s", "Share", "Share, whole job"]
    return f"""### The local join after a {"broadcast" if broadcast else "shuffle"}

6 million rows against {cases[0].right_rows:,}. {method}

{table(header, rows)}
"""


SECTIONS = {
    "plans": plans,
    "local": partial(local, broadcast=True),
    "local_shuffled": partial(local, broadcast=False),
    "tpcds": tpcds,
}
