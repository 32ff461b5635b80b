"""Guess a side's size without computing it."""

from __future__ import annotations

from typing import Any

from distributed import Client, Future

from cuttlefish_dask.operators.join.internals import (
    Expr,
    Filter,
    FromGraph,
    FromPandas,
    FusedIO,
    Projection,
    ReadParquet,
)
from cuttlefish_dask.operators.join.physical import InMemory, Probe
from cuttlefish_dask.operators.join.survey import Measured

_ROWS_PER_PARTITION = 1_000_000
_KEPT_BY_FILTER = 0.2
_VARIABLE_WIDTH = 24


def guess_bytes(frame: Expr, client: Client | None) -> float:
    """Good enough only to decide what to measure first."""
    return _rows(frame, client, {}) * row_bytes(frame)


def most_rows(frame: Expr) -> int | None:
    """For one Parquet partition that is only filtered or narrowed, the rows in its footer."""
    while isinstance(frame, Projection | Filter | FusedIO):
        frame = frame.operands[0]
    if isinstance(frame, ReadParquet) and frame.npartitions == 1:
        files, rows = _footer(frame)
        return rows if files == 1 else None
    return None


def _footer(read: Expr) -> tuple[int, int]:
    """The number of files, and of rows in the first. Not every reader or dataset can tell."""
    try:
        dataset = read._dataset_info["ds"]
        return len(dataset.files), next(iter(dataset.get_fragments())).metadata.num_rows
    except (KeyError, StopIteration, AttributeError):
        return 0, 0


def row_bytes(frame: Expr) -> int:
    dtypes = frame._meta.dtypes if frame.ndim == 2 else []
    return max(1, sum(d.itemsize if d.kind in "iufbmM" else _VARIABLE_WIDTH for d in dtypes))


def _rows(expr: Expr, client: Client | None, known: dict[str, float]) -> float:
    if expr._name not in known:
        inputs = [e for e in expr.dependencies() if isinstance(e, Expr)]
        if isinstance(expr, FusedIO):
            rows = _rows(expr.operand("_expr"), client, known)
        elif isinstance(expr, Probe):
            narrows = not expr.layout.kind.unmatched[1 - expr.lookup.side] and expr.lookup.filtered
            rows = _rows(expr.frame, client, known) * (_KEPT_BY_FILTER if narrows else 1)
        elif inputs:
            rows = max(_rows(e, client, known) for e in inputs)
            rows *= _KEPT_BY_FILTER if isinstance(expr, Filter) else 1
        else:
            rows = _source_rows(expr, client)
        known[expr._name] = rows
    return known[expr._name]


def is_filtered(frame: Expr) -> bool:
    for expr in frame.walk():
        read = expr.operand("_expr") if isinstance(expr, FusedIO) else expr
        if isinstance(expr, Filter) or (isinstance(read, ReadParquet) and read.filters):
            return True
    return False


def _source_rows(expr: Any, client: Client | None) -> float:
    if isinstance(expr, Measured):
        return float(expr.rows)
    if isinstance(expr, InMemory | FromPandas):
        return len(expr.data if isinstance(expr, InMemory) else expr.frame)
    if isinstance(expr, ReadParquet):
        files, rows = _footer(expr)
        if files:
            return files * rows * (_KEPT_BY_FILTER if expr.filters else 1.0)
    if isinstance(expr, FromGraph):
        parts = list(expr.operand("layer").values())
        if all(hasattr(part, "shape") and part.shape for part in parts):
            return sum(map(len, parts))
        if client and all(isinstance(part, Future) and part.done() for part in parts):
            sizes = client.nbytes([part.key for part in parts], summary=False)
            return float(sum(sizes.values()) / row_bytes(expr))
    return float(expr.npartitions * _ROWS_PER_PARTITION)
