"""Every private name of Dask that query plans import."""
# ruff: noqa: F401
# mypy: implicit-reexport

from contextlib import suppress
from weakref import ReferenceType

from dask._collections import new_collection
from dask._expr import _ExprSequence as Several
from dask._task_spec import DataNode, GraphNode, List, Task, TaskRef, convert_legacy_graph
from dask.dataframe.dask_expr import _expr, _groupby, _reductions
from dask.dataframe.dask_expr._concat import Concat
from dask.dataframe.dask_expr._expr import (
    Assign,
    Blockwise,
    DropnaFrame,
    Expr,
    Filter,
    Index,
    Partitions,
    Projection,
)
from dask.dataframe.dask_expr._indexing import Loc
from dask.dataframe.dask_expr._reductions import ApplyConcatApply
from dask.dataframe.dask_expr._repartition import Repartition, RepartitionToFewer, RepartitionToMore
from dask.dataframe.dask_expr._shuffle import BaseSetIndexSortValues, P2PShuffle, Shuffle
from dask.dataframe.dask_expr.io.io import FromGraph, FromPandas, FusedIO
from dask.dataframe.dask_expr.io.parquet import ReadParquet
from distributed.shuffle._core import P2PBarrierTask

#: The users of each expression, by its name.
Dependents = dict[str, list[ReferenceType[Expr]]]

#: Operations that look at no index, and at one row at a time or at all rows in their order.
ROW_WISE: tuple[type, ...] = (
    *(Projection, Filter, Assign, DropnaFrame, _expr.AsType, _expr.RenameFrame, _expr.Fillna),
    *(_expr.Binop, _expr.Unaryop, _expr.Isin, _expr.IsNa, _expr.NotNull, _expr.Between),
)
_TOTALS = ("Sum", "Min", "Max", "Mean", "Var", "Count", "ValueCounts", "Size")
AGGREGATES: tuple[type, ...] = (
    *(getattr(module, name) for module in (_groupby, _reductions) for name in _TOTALS),
    _groupby.GroupbyAggregation,
)


def settle_divisions(dependents: Dependents) -> None:
    """Avoid a deadlock when ``set_index`` computes a graph to find its divisions.

    Before Python 3.12 it holds the one lock of every ``Expr.divisions`` meanwhile, and a scheduler
    in this process would wait for that lock for any divisions that are not cached yet.
    """
    lock = getattr(vars(Expr)["divisions"], "lock", None)
    if lock is None or not lock._is_owned():
        return
    users = (user for refs in dependents.values() for ref in refs if (user := ref()) is not None)
    exprs = [expr for user in users for expr in (user, *user.dependencies())]
    # With these the graph is not lowered yet, and asking would start another optimization.
    if not any(type(e) is Repartition or isinstance(e, BaseSetIndexSortValues) for e in exprs):
        for expr in exprs:
            with suppress(Exception):  # Not every expression has any.
                expr.divisions  # noqa: B018
