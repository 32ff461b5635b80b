"""The seven public functions. They check their arguments and build the graph."""

from __future__ import annotations

import functools
import operator
import re
from collections.abc import Callable
from typing import Any, Literal, TypeAlias, TypeVar, cast

import dask.dataframe as dd
import numpy as np
import pandas as pd

from cuttlefish_dask.process.docstrings import completed

from ..frames.expressions.text import as_strings
from ..frames.partitions import as_dask, partition_count
from ..loop.naming import stable_name
from .column import ColumnTask, in_arrow, text_dtype
from .patterns.query import Operation, Query
from .text.batch import encodable

F = TypeVar("F", bound=Callable[..., object])
Pattern = str | re.Pattern[str]
Strings: TypeAlias = dd.Series | pd.Series | pd.Index
#: True, False, or a missing value: None, NaN or ``pd.NA``.
Na: TypeAlias = bool | np.bool_ | float | pd.api.typing.NAType | None

#: A pandas column is split into partitions of about this many bytes.
_PARTITION_BYTES = 2**24


def _accepts_pat(function: F) -> F:
    """pandas calls the pattern ``pat``."""

    @functools.wraps(function)
    def adapted(*args: object, **kwargs: object) -> object:
        if "pat" in kwargs:
            if len(args) > 1 or "pattern" in kwargs:
                raise TypeError(f"{function.__name__}() got both pattern and pat")
            kwargs["pattern"] = kwargs.pop("pat")
        return function(*args, **kwargs)

    return cast(F, adapted)


@_accepts_pat
def contains(
    s: Strings,
    pattern: Pattern,
    flags: int = 0,
    *,
    case: bool = True,
    na: Na = None,
    regex: bool = True,
    variant: str | None = None,
) -> dd.Series:
    """Whether ``re.search`` finds the pattern in each row.

    Parameters
    ----------
    s
        A Dask or pandas series of strings.
    pattern
        A pattern in the syntax of ``re``, or a compiled one. It may also be passed as ``pat``.
    flags
        Flags of ``re``.
    case
        False adds ``re.IGNORECASE``.
    na
        True or False to stand for missing values, which otherwise stay missing.
    regex
        False takes the pattern as plain text.
    variant
        Use only this variant, or ``re`` where it cannot give the right answer.

    Returns
    -------
    dask.dataframe.Series
        Of dtype ``boolean``, or ``bool`` if ``na`` is given.

    Examples
    --------
    >>> contains(pd.Series(["café", "tea", None]), r"caf\\w").compute().tolist()
    [True, False, <NA>]
    """
    query = _query("contains", pattern if regex else _escaped(pattern), flags, case)
    return _mapped(s, query, variant, na=_na(na))


_as_contains = completed(contains.__doc__ or "")


@_accepts_pat
@_as_contains
def match(
    s: Strings,
    pattern: Pattern,
    flags: int = 0,
    *,
    case: bool = True,
    na: Na = None,
    variant: str | None = None,
) -> dd.Series:
    """Whether each row starts with a match, as in ``re.match``.

    Examples
    --------
    >>> match(pd.Series(["tea 3", "3 teas"]), "[0-9]").compute().tolist()
    [False, True]
    """
    return _mapped(s, _query("match", pattern, flags, case), variant, na=_na(na))


@_accepts_pat
@_as_contains
def fullmatch(
    s: Strings,
    pattern: Pattern,
    flags: int = 0,
    *,
    case: bool = True,
    na: Na = None,
    variant: str | None = None,
) -> dd.Series:
    """Whether each whole row matches, as in ``re.fullmatch``.

    Examples
    --------
    >>> fullmatch(pd.Series(["12", "12 €"]), "[0-9]+").compute().tolist()
    [True, False]
    """
    return _mapped(s, _query("fullmatch", pattern, flags, case), variant, na=_na(na))


@_accepts_pat
@_as_contains
def count(
    s: Strings, pattern: Pattern, flags: int = 0, *, case: bool = True, variant: str | None = None
) -> dd.Series:
    """The number of matches in each row.

    Returns
    -------
    dask.dataframe.Series
        Of dtype ``Int64``.

    Examples
    --------
    >>> count(pd.Series(["3 or 4", None]), "[0-9]").compute().tolist()
    [2, <NA>]
    """
    return _mapped(s, _query("count", pattern, flags, case), variant)


@_accepts_pat
@_as_contains
def findall(
    s: Strings,
    pattern: Pattern,
    flags: int = 0,
    *,
    case: bool = True,
    lists: Literal["arrow", "python"] = "arrow",
    variant: str | None = None,
) -> dd.Series:
    """The list that ``re.findall`` gives for each row.

    Parameters
    ----------
    lists
        ``"python"`` always gives Python lists. They are slower to make, but unlike Arrow lists
        they work under ``.str``.

    Returns
    -------
    dask.dataframe.Series
        Arrow lists of strings if ``s`` is in Arrow memory. Otherwise, and for the tuples of a
        pattern with several groups, Python lists.

    Examples
    --------
    >>> findall(pd.Series(["3 or 4", "tea"]), "[0-9]").compute().tolist()
    [['3', '4'], []]
    """
    if lists not in ("arrow", "python"):
        raise ValueError(f"lists must be 'arrow' or 'python', not {lists!r}")
    return _mapped(s, _query("findall", pattern, flags, case), variant, lists=lists)


@_accepts_pat
@_as_contains
def extract(
    s: Strings,
    pattern: Pattern,
    flags: int = 0,
    expand: bool = True,
    *,
    case: bool = True,
    variant: str | None = None,
) -> dd.DataFrame | dd.Series:
    """The groups of the first match in each row.

    Parameters
    ----------
    pattern
        As for `contains`, with at least one group.
    expand
        False gives a series if there is only one group.

    Returns
    -------
    dask.dataframe.DataFrame or dask.dataframe.Series
        A column for each group, labelled with its name or else its position from 0. A group
        that took no part in the match is missing.

    Examples
    --------
    >>> extract(pd.Series(["tea 3"]), "(?P<item>[a-z]+) (.)").compute().to_dict("list")
    {'item': ['tea'], 1: ['3']}
    """
    query = _query("extract", pattern, flags, case)
    if not query.outline.groups:
        raise ValueError("pattern contains no capture groups; put (...) around what to extract")
    if not isinstance(expand, bool | np.bool_):
        raise ValueError(f"expand must be True or False, not {expand!r}")
    return _mapped(s, query, variant, expand=bool(expand))


@_accepts_pat
@_as_contains
def replace(
    s: Strings,
    pattern: Pattern,
    repl: str | Callable[[re.Match[str]], str],
    n: int = -1,
    *,
    case: bool = True,
    flags: int = 0,
    regex: bool = True,
    variant: str | None = None,
) -> dd.Series:
    """Each row with its matches replaced, as by ``re.sub``.

    Parameters
    ----------
    repl
        Text, in which ``\\1`` and ``\\g<name>`` stand for groups, or a function that is called
        once with each ``re.Match``.
    n
        The most replacements in a row. Both -1 and, as in ``re``, 0 mean all.
    regex
        False takes both the pattern and the replacement as plain text.

    Returns
    -------
    dask.dataframe.Series
        Of the same string dtype as ``s``. The text objects of a pandas series become Dask's
        strings, as in ``dd.from_pandas``.

    Examples
    --------
    >>> replace(pd.Series(["3 or 4"]), "[0-9]", "n").compute().tolist()
    ['n or n']
    """
    query = _query("replace", pattern if regex else _escaped(pattern), flags, case)
    limit = max(operator.index(n), 0)
    if callable(repl):
        return _mapped(s, query._replace(operation="contains"), variant, function=repl, limit=limit)
    if not isinstance(repl, str):
        raise TypeError(f"repl must be a string or a function, not {type(repl).__name__}")
    template = repl if regex else repl.replace("\\", "\\\\")
    query.outline.sub(template, "")  # Raises for a bad escape or an unknown group.
    return _mapped(s, query._replace(replacement=template, limit=limit), variant)


def _query(operation: Operation, pattern: Pattern, flags: int, case: bool | None) -> Query:
    if not isinstance(pattern.pattern if isinstance(pattern, re.Pattern) else pattern, str):
        raise TypeError(f"the pattern must be a string or compiled from one, not {pattern!r}")
    if isinstance(flags, bool):
        raise TypeError("flags must be flags of re; to ignore case, pass case=False by name")
    flags = operator.index(flags) | (0 if case or case is None else re.IGNORECASE)
    if isinstance(pattern, re.Pattern) and flags & ~pattern.flags:
        raise ValueError("case and flags cannot be set for a compiled pattern")
    if isinstance(pattern, re.Pattern):
        return Query(operation, pattern.pattern, int(pattern.flags & ~re.DEBUG))
    return Query(
        operation, pattern, int(Query(operation, pattern, flags).outline.flags & ~re.DEBUG)
    )


def _escaped(text: Pattern) -> str:
    if not isinstance(text, str):
        raise ValueError(f"with regex=False the pattern must be a string, not {text!r}")
    return re.escape(text)


def _na(na: Na) -> bool | None:
    if pd.api.types.is_scalar(na) and pd.isna(na):
        return None
    if not (isinstance(na, int | np.bool_) and na in (0, 1)):
        raise ValueError(f"na must be True, False or a missing value, not {na!r}")
    return bool(na)


def _mapped(s: Strings, query: Query, variant: str | None, **options: Any) -> dd.Series:
    if isinstance(s, dd.Index | pd.Index):
        s = s.to_series()
    if not isinstance(s, dd.Series | pd.Series):
        raise TypeError(f"expected a Dask or pandas series of strings, not {type(s).__name__}")
    gives_text = query.operation in ("extract", "replace") or "function" in options
    if isinstance(s, pd.Series) and gives_text and encodable(query.replacement):
        s = as_strings(s)
    dtype = text_dtype(s.dtype)
    if in_arrow(dtype) and not encodable(query.replacement):
        raise ValueError("an Arrow column cannot hold the lone surrogate in repl")
    if isinstance(s, pd.Series):
        s = as_dask(s, 1 + int(s.memory_usage(index=False, deep=True)) // _PARTITION_BYTES)
    tuner = stable_name(f"regex.{query.operation}", repr(query), in_arrow(dtype))
    task = ColumnTask(query, dtype, tuner, variant, partition_count(s), **options)
    task.tuned(1)  # Raises for an unknown variant.
    # A frame instead for ``extract``, whose signature says so.
    result: dd.Series = s.map_partitions(task, meta=task(s._meta), enforce_metadata=False)
    return result
