"""What a filter asks of a row, in a form that can be tested further down.

A condition is *necessary*: a row that fails it fails the filter. So any part that cannot be moved
is left out, and None asks nothing. The filter itself stays where it is, and has the last word.
"""
# ruff: noqa: RUF012

from __future__ import annotations

import datetime
import operator
from collections.abc import Callable, Hashable, Iterable, Mapping, Sized
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pandas.api.types import is_bool_dtype, is_integer

from . import internals as dx
from .internals import Expr

#: Terms are trees, in which a shared step is repeated. This bounds their size.
_DEPTH = 8
#: More values of ``isin`` than this are too many to send with every task.
_MOST_VALUES = 10_000
_SIGNS = {
    operator.eq: "==",
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
}
_ARROW_TYPES: dict[type, list[pa.DataType]] = {
    float: [pa.float64()],
    str: [pa.string(), pa.large_string()],
    datetime.date: [pa.date32()],
}


class Column(NamedTuple):
    label: Hashable
    dtype: str


class Apply(NamedTuple):
    """A row-wise function of terms and constants."""

    function: Callable[..., pd.Series]
    args: tuple[Any, ...]
    kwargs: Mapping[str, object]


class Junction(NamedTuple):
    """``every`` one of the parts holds, or else at least one."""

    every: bool
    parts: tuple[Any, ...]


Term = Column | Apply
Condition = Term | Junction | None


def all_of(conditions: Iterable[Condition]) -> Condition:
    parts = tuple(part for condition in conditions for part in _conjuncts(condition))
    return Junction(True, parts) if parts else None


def any_of(conditions: Iterable[Condition]) -> Condition:
    parts = tuple(conditions)
    if not parts or any(part is None for part in parts):
        return None
    return parts[0] if len(parts) == 1 else Junction(False, parts)


def _conjuncts(condition: Condition) -> tuple[Condition, ...]:
    if isinstance(condition, Junction) and condition.every:
        return condition.parts
    return () if condition is None else (condition,)


def condition_of(predicate: Expr, base: Expr) -> Condition:
    """In the columns of ``base``, from which the predicate stems by row-wise steps."""
    if isinstance(predicate, dx.And | dx.Or) and all(map(_is_mask, predicate.operands)):
        combine = all_of if isinstance(predicate, dx.And) else any_of
        return combine(condition_of(part, base) for part in predicate.operands)
    return _term(predicate, base, _DEPTH)


def _is_mask(operand: object) -> bool:
    return isinstance(operand, Expr) and operand.ndim == 1 and is_bool_dtype(operand._meta)


def _term(series: Expr, base: Expr, depth: int) -> Term | None:
    if series.ndim != 1 or not depth:
        return None
    if isinstance(series, dx.Projection):
        return column_of(series.frame, series.operand("columns"), base, depth)
    if isinstance(series, dx.Filter | dx.DropnaSeries):
        return _term(series.frame, base, depth)
    given, keywords = dx.arguments(series)
    if any(isinstance(value, Expr) for value in keywords.values()):
        return None
    args = []
    for arg in given:
        if isinstance(arg, dx.DelayedExpr):
            arg = dx.given_values(arg)
            if not isinstance(arg, Sized) or len(arg) > _MOST_VALUES:
                return None
        elif isinstance(arg, Expr) and (arg := _term(arg, base, depth - 1)) is None:
            return None
        args.append(arg)
    return Apply(series.operation, tuple(args), keywords)


def column_of(frame: Expr, label: Hashable, base: Expr, depth: int = _DEPTH) -> Term | None:
    """How a column of ``frame`` is made from those of ``base``."""
    if frame.ndim != 2 or frame.columns.count(label) != 1:
        return None
    if frame._name == base._name:
        return Column(label, str(base._meta[label].dtype))
    if isinstance(frame, dx.Assign) and label in frame.keys:
        value = dict(zip(frame.keys, frame.vals, strict=True))[label]
        return _term(value, base, depth - 1) if isinstance(value, Expr) else None
    if isinstance(frame, dx.RenameFrame):
        label = frame.frame.columns[frame.columns.index(label)]
    elif isinstance(frame, dx.AsType | dx.Fillna):
        if not isinstance(changed := frame.operands[1], dict) or label in changed:
            return None
    elif not isinstance(frame, dx.Projection | dx.Filter | dx.DropnaFrame | dx.Assign):
        return None
    return column_of(frame.frame, label, base, depth)


def translated(condition: Condition, find: Callable[[Column], Term | None]) -> Condition:
    """As much of it as can be said in other columns."""
    if isinstance(condition, Junction):
        combine = all_of if condition.every else any_of
        return combine(translated(part, find) for part in condition.parts)
    if not isinstance(condition, Apply):
        return None if condition is None else find(condition)
    args = []
    for arg in condition.args:
        if isinstance(arg, Term) and (arg := translated(arg, find)) is None:
            return None
        args.append(arg)
    return condition._replace(args=tuple(args))


def tested(condition: object) -> set[Hashable]:
    """The labels of its columns."""
    if isinstance(condition, Apply | Junction):
        parts = condition.args if isinstance(condition, Apply) else condition.parts
        return set().union(*map(tested, parts))
    return {condition.label} if isinstance(condition, Column) else set()


class Keep(dx.Blockwise):
    """Drop rows that fail a condition. It is no ``Filter``, which Dask would move on, unsoundly."""

    _parameters = ["frame", "condition"]

    if TYPE_CHECKING:

        def __new__(cls, *operands: object) -> Keep: ...

    @property
    def _meta(self) -> pd.DataFrame:
        return self.frame._meta

    @staticmethod
    def operation(frame: pd.DataFrame, condition: Condition) -> pd.DataFrame:
        passed = _passes(frame, condition)
        return frame if passed.all() else frame.take(np.flatnonzero(passed))


def _passes(frame: pd.DataFrame, condition: Condition) -> NDArray[np.bool_]:
    if isinstance(condition, Junction):
        masks = [_passes(frame, part) for part in condition.parts]
        return np.asarray((np.all if condition.every else np.any)(masks, axis=0))
    # It meets rows here that the filter never would, so an error is not the user's to see.
    with suppress(Exception):
        if is_bool_dtype((mask := _value(frame, condition)).dtype):
            return np.asarray(mask.to_numpy(bool, na_value=False))
    return np.ones(len(frame), bool)


def _value(frame: pd.DataFrame, term: object) -> Any:
    if isinstance(term, Apply):
        return term.function(*(_value(frame, arg) for arg in term.args), **term.kwargs)
    if not isinstance(term, Column):
        return term
    values = frame[term.label]
    found = str(values.dtype)
    # Integers with gaps stay floats all the way up. Any other dtype may yet be converted.
    if found != term.dtype and not (term.dtype.startswith("int") and found == "float64"):
        raise TypeError(f"{term.label!r} is {found}, not {term.dtype}")
    return values


def skipping(frame: Expr, condition: Condition) -> Expr:
    """Have Arrow's Parquet reader test what it can. That changes partitions and their labels."""
    if isinstance(frame, dx.Projection):
        return dx.Projection(skipping(frame.frame, condition), *frame.operands[1:])
    if not isinstance(frame, dx.ReadParquetPyarrowFS) or frame._filtered or frame.known_divisions:
        return frame
    filters = [
        (part.args[0].label, _SIGNS[part.function], part.args[1])
        for part in _conjuncts(condition)
        if isinstance(part, Apply) and _arrow_agrees(part, frame._dataset_info["schema"])
    ]
    if not filters:
        return frame
    both = dx.ParquetFilters(filters).combine(frame.operand("filters"))
    read = cast(Expr, frame.substitute_parameters({"filters": both.to_list_tuple()}))
    return read if len(read.fragments) else frame


def _arrow_agrees(test: Apply, schema: pa.Schema) -> bool:
    """It does not on ``!=`` with missing values, nor where either would convert the constant."""
    column, value = test.args[0], test.args[-1]
    if not (test.function in _SIGNS and isinstance(column, Column)):
        return False
    if column.label not in schema.names:
        return False
    if column.dtype == "category" and test.function is not operator.eq:
        return False
    kind = schema.field(column.label).type
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if is_integer(value):
        exact = pa.types.is_signed_integer(kind) or kind == pa.float64()
        return bool(exact and abs(int(value)) < 2**53)
    if isinstance(value, datetime.datetime):
        nanoseconds = getattr(value, "nanosecond", 0)
        plain = not (value.tzinfo or nanoseconds) and 1700 < value.year < 2200
        return bool(plain and pa.types.is_timestamp(kind) and not kind.tz)
    return kind in _ARROW_TYPES.get(type(value), [])
