"""TPC-H queries from Parquet, written join first and filter afterwards, against Dask's merge."""

from __future__ import annotations

import statistics
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

import cuttlefish_dask as cf
from benchmarks.harness import DATA, Run, side_by_side, table
from benchmarks.operators.join.tpcds import load_dask, tpcgen

TABLES = ("customer", "lineitem", "nation", "orders", "part", "region", "supplier")
day = pd.Timestamp


def with_revenue(rows: Any) -> Any:
    return rows.assign(revenue=rows.l_extendedprice * (1 - rows.l_discount))


def q3_rows(read: Any, join: Any) -> Any:
    rows = join(read("customer"), read("orders"), "c_custkey", "o_custkey")
    rows = join(rows, read("lineitem"), "o_orderkey", "l_orderkey")
    rows = rows[
        (rows.c_mktsegment == "BUILDING")
        & (rows.o_orderdate < day("1995-03-15"))
        & (rows.l_shipdate > day("1995-03-15"))
    ]
    return with_revenue(rows)[["l_orderkey", "o_orderdate", "o_shippriority", "revenue"]]


def q3(read: Any, join: Any) -> Any:
    groups = q3_rows(read, join).groupby(["l_orderkey", "o_orderdate", "o_shippriority"])
    return groups.revenue.sum().reset_index().nlargest(10, "revenue")


def q5(read: Any, join: Any) -> Any:
    rows = join(read("region"), read("nation"), "r_regionkey", "n_regionkey")
    rows = join(rows, read("customer"), "n_nationkey", "c_nationkey")
    rows = join(rows, read("orders"), "c_custkey", "o_custkey")
    rows = join(rows, read("lineitem"), "o_orderkey", "l_orderkey")
    rows = join(rows, read("supplier"), ["l_suppkey", "n_nationkey"], ["s_suppkey", "s_nationkey"])
    rows = rows[
        (rows.r_name == "ASIA")
        & (rows.o_orderdate >= day("1994-01-01"))
        & (rows.o_orderdate < day("1995-01-01"))
    ]
    return with_revenue(rows).groupby("n_name").revenue.sum().reset_index()


def q10(read: Any, join: Any) -> Any:
    rows = join(read("orders"), read("customer"), "o_custkey", "c_custkey")
    rows = join(rows, read("lineitem"), "o_orderkey", "l_orderkey")
    rows = join(rows, read("nation"), "c_nationkey", "n_nationkey")
    rows = rows[
        (rows.o_orderdate >= day("1993-10-01"))
        & (rows.o_orderdate < day("1994-01-01"))
        & (rows.l_returnflag == "R")
    ]
    keys = ["c_custkey", "c_name", "c_acctbal", "c_phone", "n_name", "c_address", "c_comment"]
    return with_revenue(rows).groupby(keys).revenue.sum().reset_index().nlargest(20, "revenue")


def q12(read: Any, join: Any) -> Any:
    rows = join(read("orders"), read("lineitem"), "o_orderkey", "l_orderkey")
    rows = rows[
        rows.l_shipmode.isin(["MAIL", "SHIP"])
        & (rows.l_commitdate < rows.l_receiptdate)
        & (rows.l_shipdate < rows.l_commitdate)
        & (rows.l_receiptdate >= day("1994-01-01"))
        & (rows.l_receiptdate < day("1995-01-01"))
    ]
    urgent = rows.o_orderpriority.isin(["1-URGENT", "2-HIGH"])
    rows = rows.assign(high=urgent.astype(int), low=(~urgent).astype(int))
    return rows.groupby("l_shipmode").agg({"high": "sum", "low": "sum"}).reset_index()


def q14(read: Any, join: Any) -> Any:
    rows = join(read("lineitem"), read("part"), "l_partkey", "p_partkey")
    rows = rows[(rows.l_shipdate >= day("1995-09-01")) & (rows.l_shipdate < day("1995-10-01"))]
    revenue = with_revenue(rows).revenue
    return 100 * revenue.where(rows.p_type.str.startswith("PROMO"), 0).sum() / revenue.sum()


QUERIES = {"3": q3, "5": q5, "10": q10, "12": q12, "14": q14}


def generate(folder: Path, scale: float, parts: int, tables: tuple[str, ...]) -> Path:
    """With floats for decimals and timestamps for dates, as pandas would have written them."""
    if not folder.exists():
        with tempfile.TemporaryDirectory() as raw:
            tpcgen("tpch", Path(raw), scale, tables, f"--parts={parts}")
            partial_folder = folder.with_name(f"{folder.name}-partial")
            for file in Path(raw).glob("*/*.parquet"):
                if len(rows := pq.read_table(file)):
                    schema = pa.schema([(f.name, _usual(f.type)) for f in rows.schema])
                    (partial_folder / file.parent.name).mkdir(parents=True, exist_ok=True)
                    pq.write_table(rows.cast(schema), partial_folder / file.relative_to(raw))
        partial_folder.rename(folder)
    return folder


def _usual(kind: pa.DataType) -> pa.DataType:
    if pa.types.is_decimal(kind):
        return pa.float64()
    if pa.types.is_string_view(kind):
        return pa.string()
    return pa.timestamp("us") if pa.types.is_date(kind) else kind


def answer(query: Callable[..., Any], merge: Callable[..., Any], folder: Path) -> pd.DataFrame:
    def join(left: Any, right: Any, left_on: Any, right_on: Any) -> Any:
        return merge(left, right, left_on=left_on, right_on=right_on)

    result = query(lambda name: dd.read_parquet(folder / name), join).compute()
    result = result if isinstance(result, pd.DataFrame) else pd.DataFrame([result])
    return result.sort_values(list(result), ignore_index=True)


def measure(run: Run, query: Callable[..., Any], folder: Path) -> tuple[float, float]:
    answers = []

    def job(merge: Callable[..., Any], _: None) -> None:
        answers.append(answer(query, merge, folder))

    jobs = {"dask": partial(job, dd.merge), "cuttlefish": partial(job, cf.merge)}
    times = side_by_side(run, load_dask, jobs)
    for other in answers[1:]:
        pd.testing.assert_frame_equal(other, answers[0], rtol=1e-9)
    return times["dask"], times["cuttlefish"]


def _row(label: str, theirs: float, ours: float) -> list[object]:
    return [label, theirs, ours, f"{theirs / ours:.2f}x"]


def tpch(run: Run) -> str:
    if run.quick:
        folder = generate(run.scratch / "tpch", 0.001, 1, ("lineitem", "orders"))
    else:
        folder = generate(DATA / "tpch-1", 1, 16, TABLES)
    times = {
        name: measure(run, QUERIES[name], folder) for name in (["12"] if run.quick else QUERIES)
    }
    mean = statistics.geometric_mean(theirs / ours for theirs, ours in times.values())
    rows = [_row(name, *pair) for name, pair in times.items()]
    rows.append(["Geometric mean", "", "", f"{mean:.2f}x"])
    if not run.quick:
        rows.append(
            _row("The rows of 3, not summed", *measure(replace(run, times=1), q3_rows, folder))
        )
    return table(["Query", "Dask", "cuttlefish", "Speed-up"], rows)
