"""The steps that see neither the order of rows, nor their partitions, nor their labels.

This is an allow-list. Whatever is not known to be blind is taken to see.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
from dask.typing import no_default
from pandas.api.types import is_bool_dtype, is_scalar, pandas_dtype

from . import internals as dx
from .internals import Expr

_ACCESSORS = {
    "str": "contains startswith endswith match fullmatch len lower upper strip lstrip rstrip slice",
    "dt": "year quarter month day hour minute second dayofweek weekday dayofyear date days "
    "floor normalize total_seconds",
}


def row_inputs(expr: Expr) -> list[Expr]:
    return [e for e in expr.dependencies() if e.ndim]


def is_row_wise(expr: Expr) -> bool:
    """Whether it treats each row on its own, provided that its `row_inputs` have the same rows."""
    if isinstance(expr, dx.Projection | dx.RenameFrame | dx.DropnaFrame):
        return bool(expr.frame.ndim == 2)  # Of a series, they would look at the labels.
    if isinstance(expr, dx.Filter):
        return bool(expr.predicate.ndim == 1 and is_bool_dtype(expr.predicate._meta))
    if isinstance(expr, dx.Isin):
        return bool(expr.ndim == 1 and isinstance(expr.operand("values"), dx.DelayedExpr))
    if isinstance(expr, dx.AsType):
        # Categories are found, and numbers are spelled, a partition at a time.
        given = expr.operand("dtypes")
        dtypes = given.values() if isinstance(given, Mapping) else [given]
        return all(pandas_dtype(dtype).kind in "iufb" for dtype in dtypes)
    if isinstance(expr, dx.PropertyMap | dx.FunctionMap):
        return expr.attr in _ACCESSORS.get(expr.accessor, "").split()
    if isinstance(expr, dx.Where | dx.Mask) and _may_widen(expr):
        return False
    if isinstance(expr, dx.Assign):
        return all(_fits(value, 1) for value in expr.vals)
    if isinstance(expr, dx.Fillna) and expr.ndim == 2 and isinstance(expr.operand("value"), dict):
        return all(map(is_scalar, expr.operand("value").values()))
    if not isinstance(expr, (*dx.ELEMENT_WISE, dx.DropnaSeries)):
        return False
    ndim = max(e.ndim for e in expr.dependencies())
    return bool(ndim) and all(_fits(operand, ndim) for operand in expr.operands)


def _may_widen(choice: Expr) -> bool:
    """Integers and flags would, in just those partitions where the other value is chosen."""
    other = choice.operand("other")
    given = other._meta if isinstance(other, Expr) else other
    if choice.ndim != 1 or not (is_scalar(given) or isinstance(given, pd.Series)):
        return True
    dtype = choice.frame._meta.dtype
    return isinstance(dtype, np.dtype) and dtype.kind in "iub" and pd.Series(given).dtype != dtype


def _fits(operand: object, ndim: int) -> bool:
    """Anything else, such as an array or a pandas series, would be lined up with the rows."""
    if isinstance(operand, Expr):
        return operand.ndim in (0, ndim) and not isinstance(operand, dx.DelayedExpr)
    return operand is no_default or is_scalar(operand)
