"""``merge``: check the arguments and describe the join."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from numbers import Integral
from typing import Literal

import dask.dataframe as dd
import pandas as pd
from dask.base import is_dask_collection
from dask.tokenize import tokenize
from pandas.api.types import infer_dtype, is_bool_dtype, is_numeric_dtype
from pandas.errors import MergeError

from ..frames.expressions.inputs import narrowed, settled
from ..frames.expressions.internals import Expr, FromPandas, new_collection
from ..frames.expressions.steps import InMemory
from ..frames.expressions.text import with_strings
from ..frames.types import Frame
from ..loop.identity import data_token
from ..loop.naming import stable_name
from .exactness.schema import Options, lay_out
from .planning.call import Call
from .planning.logical import Join
from .planning.settings import Choices, Settings
from .sides.layout import KINDS, LEFT, RIGHT, SIDES, How, Layout
from .variants.table import VARIANTS

Labels = Hashable | Sequence[Hashable]
Validate = Literal[
    "one_to_one", "1:1", "one_to_many", "1:m", "many_to_one", "m:1", "many_to_many", "m:m"
]

_UNIQUE_SIDES: dict[str | None, tuple[bool, bool]] = {
    **dict.fromkeys(["one_to_one", "1:1"], (True, True)),
    **dict.fromkeys(["one_to_many", "1:m"], (True, False)),
    **dict.fromkeys(["many_to_one", "m:1"], (False, True)),
    **dict.fromkeys(["many_to_many", "m:m", None], (False, False)),
}


def merge(
    left: dd.DataFrame | dd.Series | pd.DataFrame | pd.Series,
    right: dd.DataFrame | dd.Series | pd.DataFrame | pd.Series,
    how: How = "inner",
    on: Labels = None,
    left_on: Labels = None,
    right_on: Labels = None,
    left_index: bool = False,
    right_index: bool = False,
    suffixes: Sequence[str | None] = ("_x", "_y"),
    indicator: bool | str = False,
    shuffle_method: Literal["p2p", "tasks", "disk"] | None = None,
    npartitions: int | None = None,
    broadcast: bool | float | None = None,
    *,
    validate: Validate | None = None,
    match_missing: bool = True,
    sort: bool = False,
    variant: str | None = None,
    name: str | None = None,
) -> dd.DataFrame:
    """Join two frames as ``pandas.merge`` does, with a plan chosen from their size.

    A small side is broadcast, or else both are shuffled, and a tuner picks the local join for each
    partition. This call computes nothing. Where sizes are not known, a few partitions are sampled
    when the result's graph is first needed, and the plan then stays. Where only sums, counts and
    the like use the result, filters on it go to the sides, and it is planned for what remains.

    Parameters
    ----------
    left, right
        Dask or pandas frames, or named series.
    how
        "inner", "left", "right", "outer", "leftsemi", "left_anti", "right_anti" or "cross".
    on, left_on, right_on, left_index, right_index, suffixes, indicator
        As for ``pandas.merge``. Keys are names of columns or of index levels.
    shuffle_method
        "p2p", "tasks" or "disk", for when the plan is a shuffle.
    npartitions
        Partitions of the result. By default as many as the side that has more.
    broadcast
        True broadcasts the smaller side whatever its size, and False neither. A float, which
        biases Dask's own guess, changes nothing.
    validate
        "1:1", "1:m", "m:1" or "m:m", or pandas' long forms. Computing the result raises
        ``pandas.errors.MergeError`` if keys repeat on a side that says 1.
    match_missing
        Whether a missing key matches another, as in pandas. With False it matches nothing, as
        in SQL.
    sort
        Sort the result by its keys, as pandas does.
    variant
        Pin the local join to one of ``variants("merge")``.
    name
        Name of the tuner. By default it is derived from the sides' columns, the keys and ``how``.

    Returns
    -------
    dask.dataframe.DataFrame
        The rows, columns and dtypes of ``pandas.merge``, in one order however they are computed.
        As in Dask, it declares the dtypes that it has if every row finds a match, and a partition
        with a gap widens integers to floats and booleans to objects.

    Examples
    --------
    >>> import dask.dataframe as dd, pandas as pd
    >>> sales = dd.from_pandas(pd.DataFrame({"shop": [1, 2, 1], "sold": [5, 6, 7]}), 2)
    >>> shops = pd.DataFrame({"shop": [1], "town": ["Ely"]})
    >>> int(merge(sales, shops, on="shop").sold.sum().compute())
    12
    """
    if how not in KINDS:
        raise ValueError(f"how={how!r} is not a type of join; choose from {', '.join(KINDS)}")
    if validate not in _UNIQUE_SIDES:
        known = ", ".join(filter(None, _UNIQUE_SIDES))
        raise ValueError(f"validate={validate!r} is not a valid argument; choose from {known}")
    if how == "cross" and any(_UNIQUE_SIDES[validate]):
        raise MergeError("a cross join has no keys to validate")
    _check_choices(shuffle_method, npartitions, broadcast, match_missing)
    sides = [_expression(left, "left"), _expression(right, "right")]
    metas = [side._meta for side in sides]
    options: Options = {
        "on": _labels(on, "on"),
        "left_on": _labels(left_on, "left_on"),
        "right_on": _labels(right_on, "right_on"),
        "left_index": left_index,
        "right_index": right_index,
        "suffixes": suffixes,
        "indicator": indicator,
    }
    keyless = all(options[key] is None for key in ("on", "left_on", "right_on"))
    if how != "cross" and keyless and not left_index and not right_index:
        # Where pandas would give up for want of common columns, Dask joins on the indexes.
        apart = metas[LEFT].columns.intersection(metas[RIGHT].columns).empty
        options["left_index"] = options["right_index"] = apart
    token = tokenize([side._name for side in sides], how, repr(options), match_missing, validate)
    unique, lengths = _UNIQUE_SIDES[validate], [_length(side) for side in sides]
    layout = lay_out(metas, lengths, how, options, bool(match_missing), unique, token)
    _check_objects(sides, layout)

    if variant is not None and variant not in VARIANTS:
        raise ValueError(f"unknown variant {variant!r}; choose from {list(VARIANTS)}")
    choices = Choices(
        _name(layout) if name is None else name,
        _title(layout) if name is None else None,
        variant,
        None if broadcast is None or isinstance(broadcast, float) else bool(broadcast),
        shuffle_method,
        None if npartitions is None else int(npartitions),
        bool(sort) and how != "cross",
    )
    sides = settled([narrowed(sides[side], layout.read(side)) for side in (LEFT, RIGHT)])
    call = Call.of(sides, layout, choices, Settings.current())
    result: dd.DataFrame = new_collection(Join(*call.sides, call.layout, call))
    return result


def _name(layout: Layout) -> str:
    """Not after the data: tomorrow's files of the same shape start from what today's taught."""
    shapes = [repr([(s, str(dtype)) for s, dtype in side.items()]) for side in layout.dtypes]
    return stable_name(_title(layout).replace(" ", "-"), shapes, layout.how, repr(layout.keys))


def _title(layout: Layout) -> str:
    keys = ("the index" if key.level is not None else str(key.label) for key in layout.keys[LEFT])
    return " on ".join(filter(None, ["merge", ", ".join(dict.fromkeys(keys))]))


def _length(side: Expr) -> int | None:
    if isinstance(side, InMemory):
        return len(side.data)
    return len(side.operand("frame")) if isinstance(side, FromPandas) else None


def _expression(frame: Frame, side: str) -> Expr:
    if isinstance(frame, pd.Series | dd.Series):
        if frame.name is None:
            raise ValueError(f"cannot merge a Series without a name ({side})")
        frame = frame.to_frame()
    if not isinstance(frame, pd.DataFrame | dd.DataFrame):
        raise TypeError(f"{side} must be a Dask or pandas DataFrame, not {type(frame).__name__}")
    if not frame.columns.is_unique:
        repeated = list(frame.columns[frame.columns.duplicated()])
        raise ValueError(f"{side} has several columns named {repeated}; rename them first")
    if isinstance(frame, pd.DataFrame):
        return InMemory(copy := with_strings(frame), data_token(copy))
    if not isinstance(frame._meta, pd.DataFrame):
        raise TypeError(f"{side} must be made of pandas frames, not {type(frame._meta)}")
    return frame.expr


def _labels(keys: Labels, argument: str) -> list[Hashable] | None:
    if keys is None:
        return None
    labels = list(keys) if isinstance(keys, list | tuple | pd.Index) else [keys]
    for label in labels:
        if is_dask_collection(label) or not isinstance(label, Hashable) or label is None:
            raise TypeError(
                f"{argument} takes names of columns or index levels, not {type(label).__name__}; "
                "assign the key to a column first"
            )
    if not labels:
        raise MergeError(f"{argument} names no key; for every pair of rows pass how='cross'")
    return labels


def _check_choices(
    method: object, npartitions: object, broadcast: object, match_missing: object
) -> None:
    if method not in (None, "p2p", "tasks", "disk"):
        raise ValueError(f"shuffle_method must be 'p2p', 'tasks' or 'disk', not {method!r}")
    if npartitions is not None and (not isinstance(npartitions, Integral) or int(npartitions) < 1):
        raise ValueError(f"npartitions must be a positive integer, not {npartitions!r}")
    if broadcast not in (None, True, False) and not isinstance(broadcast, float):
        raise TypeError(f"broadcast must be True, False or None, not {broadcast!r}")
    if match_missing not in (True, False):
        raise TypeError(f"match_missing must be True or False, not {match_missing!r}")


def _check_objects(sides: list[Expr], layout: Layout) -> None:
    """pandas refuses to compare numbers with objects that are text. A pandas frame shows which."""
    for side, frame in enumerate(sides):
        if not isinstance(frame, InMemory):
            continue
        for key, other_key in zip(layout.keys[side], layout.keys[1 - side], strict=True):
            values, other = key.read(frame.data), layout.dtypes[1 - side][other_key]
            numeric = is_numeric_dtype(other) and not is_bool_dtype(other)
            if numeric and values.dtype == object and infer_dtype(values) in ("string", "bytes"):
                raise ValueError(
                    f"cannot merge the {SIDES[side]}'s {values.name!r}: pandas does not compare "
                    f"text with {other}. Convert one of them first, with astype."
                )
