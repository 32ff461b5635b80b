"""Recognize expressions that treat every row on its own, and move filters below a join."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from cuttlefish_dask.operators.join.internals import (
    NE,
    And,
    Between,
    Binop,
    Expr,
    Isin,
    IsNa,
    NotNull,
    Projection,
    Unaryop,
    _DelayedExpr,
)
from cuttlefish_dask.operators.join.layout import LEFT, RIGHT, Layout

ROW_WISE = (Binop, Unaryop, Isin, IsNa, NotNull, Between)


def conditions(predicate: Expr) -> Iterator[Expr]:
    if isinstance(predicate, And) and len(predicate.dependencies()) == 2:
        yield from conditions(predicate.left)
        yield from conditions(predicate.right)
    else:
        yield predicate


def columns_read(predicate: Expr, frame: Expr) -> list[Expr] | None:
    """The columns of ``frame`` in a predicate; None if it looks at anything but its own row."""
    if isinstance(predicate, Projection):
        return [predicate] if predicate.frame._name == frame._name and predicate.ndim == 1 else None
    if not isinstance(predicate, ROW_WISE):
        return None
    columns = []
    for operand in (operand for operand in predicate.operands if isinstance(operand, Expr)):
        if isinstance(predicate, Isin) and isinstance(operand, _DelayedExpr):
            continue
        if (found := columns_read(operand, frame)) is None:
            return None
        columns += found
    return columns


def side_for(condition: Expr, join: Expr) -> int | None:
    """The side that can be filtered before the join in place of the result after it."""
    layout: Layout = join.layout
    columns = columns_read(condition, join)
    # Parquet's reader, which the filter may reach next, drops the missing values that != keeps.
    if not columns or _has(condition, NE, join):
        return None
    labels = [column.operand("columns") for column in columns]
    outputs = [output for output in layout.columns if output.label in labels]
    for side in (LEFT, RIGHT):
        if layout.kind.unmatched[1 - side] or layout.unique[side]:
            continue
        if all(
            (source := output.sources[side]) is not None
            and source.level is None
            and layout.dtypes[side][source] == output.dtype
            for output in outputs
        ):
            return side
    return None


def moved(condition: Any, join: Expr, side: int) -> Any:
    """A condition on the result, as one on a side."""
    sources = {output.label: output.sources[side] for output in join.layout.columns}
    for column in columns_read(condition, join) or ():
        label = sources[column.operand("columns")].label
        condition = condition.substitute(column, Projection(join.operands[side], label))
    return condition


def _has(expr: Expr, kind: type, stop: Expr) -> bool:
    if expr._name == stop._name:
        return False
    return isinstance(expr, kind) or any(_has(e, kind, stop) for e in expr.dependencies())
