"""Find work that one side of a join has in common with the rest of the graph.

Measuring the side runs that work, and the rest of the graph would then run it again.
"""

from __future__ import annotations

from typing import Any

from cuttlefish_dask.operators.join.internals import (
    Assign,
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
from cuttlefish_dask.operators.join.physical import InMemory
from cuttlefish_dask.operators.join.rowwise import ROW_WISE
from cuttlefish_dask.operators.join.survey import Measured

_SOURCES = (ReadParquet, FusedIO, FromPandas, FromGraph, InMemory)
_CHEAP = (*_SOURCES, *ROW_WISE, Projection, Filter, Assign, DropnaFrame, RenameFrame)


def shared_parts(root: Any, join: Expr, side: int) -> list[Expr]:
    """The parts of a side that something outside it uses too, the innermost first."""
    inside = {expr._name: expr for expr in join.operands[side].walk()}
    shared = {}
    for user in root.walk():
        if user._name not in inside:
            used = [join.operands[1 - side]] if user._name == join._name else user.dependencies()
            shared.update({expr._name: expr for expr in used if expr._name in inside})
    return sorted(shared.values(), key=lambda expr: sum(1 for _ in expr.walk()))


def is_costly(expr: Expr) -> bool:
    """Whether running it twice is worse than storing it. Dask too rereads Parquet freely."""
    constants = {e._name for user in expr.find_operations(Isin) for e in user.dependencies()[1:]}
    return not all(
        isinstance(e, _CHEAP)
        or (isinstance(e, Measured) and not e.rest)
        or (isinstance(e, _DelayedExpr) and e._name in constants)
        for e in expr.walk()
    )
