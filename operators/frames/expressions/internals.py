"""Every private name of Dask that query plans import."""
# ruff: noqa: F401
# mypy: implicit-reexport

from collections import defaultdict
from contextlib import suppress
from weakref import ReferenceType

from dask._collections import new_collection
from dask._expr import _ExprSequence as Several
from dask._task_spec import DataNode, GraphNode, List, Task, TaskRef, convert_legacy_graph
from dask.dataframe.dask_expr import _expr, _groupby, _reductions
from dask.dataframe.dask_expr._accessor import FunctionMap, PropertyMap
from dask.dataframe.dask_expr._concat import Concat
from dask.dataframe.dask_expr._expr import (
    And,
    Assign,
    AsType,
    Blockwise,
    DropnaFrame,
    DropnaSeries,
    Expr,
    Fillna,
    Filter,
    Index,
    Isin,
    Mask,
    Or,
    Partitions,
    Projection,
    RenameFrame,
    Where,
)
from dask.dataframe.dask_expr._expr import _DelayedExpr as DelayedExpr
from dask.dataframe.dask_expr._indexing import Loc
from dask.dataframe.dask_expr._reductions import ApplyConcatApply, Len, Max, Min, ValueCounts
from dask.dataframe.dask_expr._repartition import Repartition, RepartitionToFewer, RepartitionToMore
from dask.dataframe.dask_expr._shuffle import BaseSetIndexSortValues, P2PShuffle, Shuffle
from dask.dataframe.dask_expr.io.io import FromGraph, FromPandas, FusedIO
from dask.dataframe.dask_expr.io.parquet import _DNF as ParquetFilters
from dask.dataframe.dask_expr.io.parquet import ReadParquet, ReadParquetPyarrowFS
from dask.delayed import DelayedLeaf
from distributed.shuffle._core import P2PBarrierTask

#: The users of each expression, by its name.
Dependents = defaultdict[str, list[ReferenceType[Expr]]]


def _classes(module: object, names: str) -> tuple[type, ...]:
    return tuple(getattr(module, name) for name in names.split())


#: Given scalars and columns of the same rows, these make each value from its own row alone.
ELEMENT_WISE = _classes(
    _expr,
    "Binop Unaryop IsNa NotNull Between Abs Round Clip Where Mask Fillna RenameSeries ToFrame",
)
#: By exact class: ``IdxMin`` and the like are subclasses of innocent ones.
TOTALS = _classes(_reductions, "Sum Prod Min Max Any All Mean Var Count Len Size ValueCounts")
GROUPED_TOTALS = _classes(
    _groupby, "Sum Prod Min Max Mean Var Std Count Size NUnique GroupbyAggregation"
)


def arguments(expr: Expr) -> tuple[list[object], dict[str, object]]:
    """Those that a blockwise step passes to its ``operation``."""
    return expr._args, expr._kwargs


def given_values(values: object) -> object:
    """What ``isin`` was called with, or None if that has yet to be computed."""
    leaf = values.obj if isinstance(values, DelayedExpr) else None
    return leaf._obj if isinstance(leaf, DelayedLeaf) else None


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
