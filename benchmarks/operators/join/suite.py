"""``cf.merge`` against ``dask.dataframe.merge``."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import dask.dataframe as dd
import numpy as np
import pandas as pd
from distributed import Client, wait

import cuttlefish_dask as cf
from benchmarks.harness import Run, side_by_side, table
from benchmarks.operators.join.tpcds import tpcds
from benchmarks.operators.join.tpch import tpch

ROWS, PARTITIONS = 6_000_000, 32


class Case(NamedTuple):
    """Every left row refers to one of the right's keys, which are unique."""

    label: str
    right_rows: int
    right_partitions: int
    kept: float = 1.0

    def tiny(self) -> Case:
        return self._replace(right_rows=2000, right_partitions=2)


def _left(part: int, case: Case, rows: int, parts: int) -> pd.DataFrame:
    rng = np.random.default_rng([0, part])
    numbers = rng.integers(0, case.right_rows, rows // parts)
    return pd.DataFrame({"k": numbers, "a": rng.random(len(numbers))})


def _right(part: int, case: Case) -> pd.DataFrame:
    rng = np.random.default_rng([1, part])
    rows = case.right_rows // case.right_partitions
    numbers = rng.permutation(rows) * case.right_partitions + part
    return pd.DataFrame({"k": numbers, "b": rng.random(rows)})


def prepare(run: Run, case: Case, client: Client) -> tuple[dd.DataFrame, dd.DataFrame]:
    rows, parts = (8000, 4) if run.quick else (ROWS, PARTITIONS)
    left = dd.from_map(_left, range(parts), case=case, rows=rows, parts=parts).persist()
    right = dd.from_map(_right, range(case.right_partitions), case=case).persist()
    wait([left, right])
    return left, right


def job(merge: Callable[..., Any], case: Case, answers: list[Any], sides: Any) -> None:
    left, right = sides
    joined = merge(left, right if case.kept == 1 else right[right.b < case.kept], on="k")
    answers.append((joined.a * joined.b).sum().compute())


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
        times = side_by_side(run, partial(prepare, run, case), jobs)
        np.testing.assert_allclose(answers, answers[0], rtol=1e-9)
        theirs, mine = times["dask"], times["cuttlefish"]
        rows.append([case.label, theirs, mine, f"{theirs / mine:.1f}x"])
    return table(["Other side", "Dask", "cuttlefish", "Speed-up"], rows)


SECTIONS = {"plans": plans, "tpcds": tpcds, "tpch": tpch}
