"""Find work that one side of a join has in common with the rest of the graph.

Measuring the side runs that work, and the rest of the graph would then run it again.
"""

from __future__ import annotations

from typing import Any

from cuttlefish_dask.operators.join.internals import (
    Assign,
    DelayedsExpr,
    DropnaFrame,
    Expr,
    Filter,
    FromGraph,
    FromPandas,
    FusedIO,
    Isin,
    Projection,
    ReadParquet,
    RenameFrame,
    _DelayedExpr,
)
from cuttlefish_dask.operators.join.layout import LEFT, RIGHT
from cuttlefish_dask.operators.join.physical import InMemory
from cuttlefish_dask.operators.join.rowwise import ROW_WISE
from cuttlefish_dask.operators.join.survey import Measured

_SOURCES = (ReadParquet, FusedIO, FromPandas, FromGraph, InMemory)
_CHEAP = (*_SOURCES, *ROW_WISE, Projection, Filter, Assign, DropnaFrame, RenameFrame)


def shared_parts(root: Any, join: Expr, side: int) -> list[Expr]:
    """The parts of a side that something outside it uses too, the innermost first."""
    constants = _constants(join.operands[side])
    inside = {e._name: e for e in join.operands[side].walk() if e._name not in constants}
    shared = {}
    for user in root.walk():
        if user._name not in inside:
            used = [join.operands[1 - side]] if user._name == join._name else user.dependencies()
            shared.update({expr._name: expr for expr in used if expr._name in inside})
    return sorted(shared.values(), key=lambda expr: sum(1 for _ in expr.walk()))


def shares_delayed(root: Any, join: Expr) -> bool:
    """Delayed objects are not frames, so a stored copy cannot take their place."""
    parts = shared_parts(root, join, LEFT) + shared_parts(root, join, RIGHT)
    return any(isinstance(part, DelayedsExpr | _DelayedExpr) for part in parts)


def is_costly(expr: Expr) -> bool:
    """Whether running it twice is worse than storing it. Dask too rereads Parquet freely."""
    constants = _constants(expr)
    return not all(
        isinstance(e, _CHEAP) or (isinstance(e, Measured) and not e.rest) or e._name in constants
        for e in expr.walk()
    )


def _constants(expr: Expr) -> set[str]:
    """Dask wraps the values of ``isin`` in a delayed object."""
    operands = (e for user in expr.find_operations(Isin) for e in user.operands)
    return {e._name for e in operands if isinstance(e, _DelayedExpr)}
