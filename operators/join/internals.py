"""Every private name of Dask that the join imports."""

from dask._collections import new_collection
from dask._expr import Expr as BaseExpr
from dask._task_spec import Alias, DataNode, GraphNode, List, Task, TaskRef, convert_legacy_graph
from dask.dataframe.dask_expr._expr import (
    NE,
    And,
    Assign,
    Between,
    Binop,
    Blockwise,
    DropnaFrame,
    Expr,
    Filter,
    Head,
    Index,
    Isin,
    IsNa,
    MapPartitions,
    NotNull,
    Partitions,
    Projection,
    RenameFrame,
    Tail,
    Unaryop,
    _DelayedExpr,
    is_filter_pushdown_available,
)
from dask.dataframe.dask_expr._repartition import Repartition
from dask.dataframe.dask_expr._shuffle import Shuffle
from dask.dataframe.dask_expr.io.io import FromGraph, FromPandas, FusedIO
from dask.dataframe.dask_expr.io.parquet import ReadParquet, ToParquet

__all__ = [
    "NE", "Alias", "And", "Assign", "BaseExpr",
    "Between", "Binop", "Blockwise", "DataNode", "DropnaFrame",
    "Expr", "Filter", "FromGraph", "FromPandas", "FusedIO", "GraphNode", "Head", "Index", "IsNa",
    "Isin", "List", "MapPartitions", "NotNull", "Partitions", "Projection", "ReadParquet",
    "RenameFrame", "Repartition", "Shuffle", "Tail", "Task", "TaskRef", "ToParquet", "Unaryop",
    "_DelayedExpr", "convert_legacy_graph", "is_filter_pushdown_available", "new_collection",
]  # fmt: skip
