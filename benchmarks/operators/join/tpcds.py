"""Joins of TPC-DS queries from Parquet, against Dask's merge and DuckDB."""

from __future__ import annotations

import shutil
import statistics
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import numpy as np
import pandas as pd

import cuttlefish_dask as cf
from benchmarks.harness import DATA, Run, seconds, side_by_side, table
from benchmarks.operators.join.queries import QUERIES, Query

FACTS = ("store_sales", "store_returns", "catalog_sales", "catalog_returns")
DIMENSIONS = (
    *("customer", "customer_address", "customer_demographics", "date_dim", "item"),
    *("promotion", "reason", "store", "warehouse"),
)


def tpcgen(suite: str, folder: Path, scale: float, tables: tuple[str, ...], *more: str) -> None:
    tool = shutil.which("tpcgen-cli", path=Path(sys.executable).parent) or "tpcgen-cli"
    options = ["-q", "-s", str(scale), "-T", ",".join(tables), *more]
    subprocess.run([tool, suite, "parquet", *options, "-o", folder], check=True)


def generate(folder: Path, scale: float, tables: tuple[str, ...]) -> Path:
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        partial_folder = folder.with_name(f"{folder.name}-partial")
        tpcgen("tpcds", partial_folder, scale, tables, "--overwrite")
        partial_folder.rename(folder)
    return folder


def totals(query: Query, merge: Callable[..., Any], folder: Path) -> pd.DataFrame:
    def read(name: str) -> dd.DataFrame:
        return dd.read_parquet(folder / f"{name}.parquet", split_row_groups=name in FACTS)

    def join(left: Any, right: Any, left_on: Any, right_on: Any, how: str = "inner") -> Any:
        return merge(left, right, how, left_on=left_on, right_on=right_on)

    rows = query.frames(read, join)[[query.group, query.value]].astype({query.value: float})
    return rows.groupby(query.group)[query.value].agg(["size", "sum"]).compute()


def in_duckdb(query: Query, folder: Path) -> pd.DataFrame:
    import duckdb

    with duckdb.connect(config={"threads": 2}) as connection:
        for file in folder.glob("*.parquet"):
            if file.stem in query.sql:
                connection.read_parquet(str(file)).create_view(file.stem)
        return connection.sql(
            f"select {query.group}, count(*), coalesce(sum({query.value}), 0)::double"
            f" from {query.sql} and {query.group} is not null group by 1"
        ).df()


def check(got: pd.DataFrame, want: pd.DataFrame) -> None:
    got, want = got.sort_index(), want.set_index(want.columns[0]).sort_index()
    if not len(want) or list(got.index) != list(want.index):
        raise AssertionError(f"groups differ from DuckDB's:\n{got}\n{want}")
    np.testing.assert_allclose(got.to_numpy(float), want.to_numpy(float), rtol=1e-9)


def load_dask(client: Any) -> None:
    """Let both contenders start from workers that have imported Dask's frames and Parquet."""
    client.run(exec, "import dask.dataframe, pyarrow.dataset, pyarrow.parquet")


def measure(run: Run, query: Query, folder: Path) -> tuple[float, float, float]:
    want = in_duckdb(query, folder)
    answers = []

    def job(merge: Callable[..., Any], _: None) -> None:
        answers.append(totals(query, merge, folder))

    jobs = {"dask": partial(job, dd.merge), "cuttlefish": partial(job, cf.merge)}
    times = side_by_side(run, load_dask, jobs)
    for answer in answers:
        check(answer, want)
    duck = statistics.median(seconds(lambda: in_duckdb(query, folder)) for _ in range(run.repeats))
    return times["dask"], times["cuttlefish"], duck


def tpcds(run: Run) -> str:
    if run.quick:
        folder = generate(run.scratch / "tpcds", 0.01, (*FACTS[:2], "reason"))
    else:
        folder = generate(DATA / "tpcds-1", 1, FACTS + DIMENSIONS)
    times = {
        name: measure(run, QUERIES[name], folder) for name in (["93"] if run.quick else QUERIES)
    }
    rows = [
        [name, QUERIES[name].shape, theirs, ours, f"{theirs / ours:.2f}x", duck]
        for name, (theirs, ours, duck) in times.items()
    ]
    mean = statistics.geometric_mean(theirs / ours for theirs, ours, _ in times.values())
    rows.append(["Geometric mean", "", "", "", f"{mean:.2f}x", ""])
    return table(["Query", "Shape", "Dask", "cuttlefish", "Speed-up", "DuckDB"], rows)
