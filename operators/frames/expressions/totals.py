"""Sums, counts, extremes and the like: results that need not depend on how the rows lie."""
# ruff: noqa: RUF012
# mypy: disable-error-code="no-untyped-call"

from __future__ import annotations

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, cast

import pandas as pd
from dask.dataframe.utils import has_known_categories

from . import internals as dx
from .internals import Expr

_FUNCTIONS = {"sum", "prod", "min", "max", "mean", "var", "std", "count", "size"}


def is_total(expr: Expr) -> bool:
    """Whether it is a sum, a count or the like, by group or not."""
    if type(expr) not in dx.TOTALS + dx.GROUPED_TOTALS:
        return False
    options = dict(zip(expr._parameters, expr.operands, strict=False))
    if options.get("skipna") is False:  # An empty partition would count as a missing value.
        return False
    meta = expr.frame._meta
    if isinstance(meta, pd.Index):
        return isinstance(expr, dx.Len)
    by = [expr.frame] if isinstance(expr, dx.ValueCounts) else expr.operands[len(options) :]
    if not all(_is_key(key, meta) for key in by):
        return False
    dtypes = pd.DataFrame(meta).dtypes
    if "arg" in options:
        uses = [(function, column) for _, function, column in expr.spec]
        if not all(isinstance(function, str) and function in _FUNCTIONS for function, _ in uses):
            return False
    else:
        keys = [key for key in by if not isinstance(key, Expr)]
        uses = [(type(expr).__name__.lower(), c) for c in dtypes.index if c not in keys]
    # A sum of text or of lists strings them together in their order.
    summed = [dtypes if meta.ndim == 1 else dtypes[[c]] for f, c in uses if f == "sum"]
    numeric = all(dtype.kind in "iufcbm" for some in summed for dtype in some)
    return numeric or options.get("numeric_only") is True


def _is_key(key: object, meta: pd.DataFrame | pd.Series) -> bool:
    """A column or a named level. Unknown categories would be those that happen to be met."""
    if isinstance(key, Expr):
        values = key._meta
    elif key is None or not isinstance(key, Hashable):
        return False
    elif meta.ndim == 2 and key in meta.columns:
        values = meta[key]
    elif key in meta.index.names:
        values = meta.index.get_level_values(key)
    else:
        return False
    return bool(values.ndim == 1 and (values.dtype != "category" or has_known_categories(values)))


def canonical(total: Expr, declared: int) -> Expr:
    """The total without what Dask lets show of its input, which has ``declared`` partitions.

    Dask lists groups as it meets them, and takes an empty partition's extreme for a missing value,
    which makes rounded floats of integers.
    """
    if isinstance(total, dx.Max):
        return (Least if isinstance(total, dx.Min) else Greatest)(*total.operands)
    counts = isinstance(total, dx.ValueCounts)
    if not counts and type(total) not in dx.GROUPED_TOTALS:
        return total
    if total.operand("split_out") is True:
        total = cast(Expr, total.substitute_parameters({"split_out": declared}))
    return SortGroups(total, total.ascending if counts and total.sort else None)


class SortGroups(dx.Blockwise):
    """By label, and then by value unless ``ascending`` is None."""

    _parameters = ["frame", "ascending"]
    _preserves_partitioning_information = True

    @staticmethod
    def operation(groups: pd.Series, ascending: bool | None) -> pd.Series:
        with suppress(TypeError):  # Labels that have no order.
            groups = groups.sort_index()
        if ascending is None:
            return groups
        return groups.sort_values(ascending=ascending, kind="stable")


class Greatest(dx.Max):
    """An empty partition has an empty result, which is passed over."""

    @classmethod
    def chunk(cls, df: Any, **kwargs: object) -> Any:
        found = super().chunk(df, **kwargs)
        return found if len(df) else (found if isinstance(found, pd.DataFrame) else df).iloc[:0]

    @classmethod
    def combine(cls, inputs: list[Any], **kwargs: object) -> Any:
        return super().combine(found, **kwargs) if (found := _filled(inputs)) else inputs[0]

    @classmethod
    def aggregate(cls, inputs: list[Any], **kwargs: object) -> Any:
        return super().aggregate(_filled(inputs) or inputs[:1], **kwargs)


class Least(Greatest):
    reduction_chunk = dx.Min.reduction_chunk


def _filled(results: list[Any]) -> list[Any]:
    return [r for r in results if not isinstance(r, pd.Series | pd.DataFrame) or len(r)]
