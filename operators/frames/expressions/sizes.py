"""What can be known of a frame's size without computing any of it."""

from __future__ import annotations

import sys
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, cast

import numpy as np
import pandas as pd
from distributed import Future, wait
from pandas.api.types import is_object_dtype
from toolz import merge_with

from ..types import ColumnDType
from . import internals as dx
from .conditions import Keep
from .steps import InMemory

if TYPE_CHECKING:
    from pyarrow.parquet import FileMetaData, RowGroupMetaData

#: Bytes that a value of text, or another object, is taken to have until one has been seen.
USUAL_WIDTH = 32
_OBJECT_HEADER = 56
_MOST_FOOTERS = 8
_ONLY_DROP_ROWS = (Keep, dx.Filter, dx.DropnaFrame, dx.Partitions, dx.Loc, dx.ApplyConcatApply)


class Size(NamedTuple):
    rows: float
    #: Bytes a row, of those columns and index levels whose dtype does not tell.
    widths: Mapping[Hashable, float]
    #: "about" rests on a part of the data, and "perhaps" on a rule of thumb.
    trust: Literal["", "at most ", "about ", "perhaps "] = ""
    #: Columns that number the rows, so that no value repeats.
    serial: frozenset[Hashable] = frozenset()


#: A method of ``Survey`` that gives a size.
Look = Callable[[Any], Size | None]


def fixed_width(dtype: ColumnDType) -> int | None:
    if isinstance(dtype, pd.CategoricalDtype):
        return 4
    return getattr(dtype, "itemsize", 8) if dtype.kind in "iufcbmM" else None


def spread(count: int, most: int) -> list[int]:
    """Some of ``count`` positions, evenly from the first to the last."""
    return sorted({round(i) for i in np.linspace(0, count - 1, min(count, most))})


def known_size(expr: dx.Expr, may_wait: bool, guess: Look | None = None) -> Size | None:
    """With ``guess``, a join below makes one, from that look at its own sides."""
    if isinstance(expr, InMemory):
        return size_of([expr.data])
    if isinstance(expr, dx.FromPandas):
        return _unless(expr._filtered, size_of([expr.operand("frame")._data]))  # noqa: SLF001
    if isinstance(expr, dx.FromGraph):
        return _persisted(expr, may_wait)
    if isinstance(expr, dx.ReadParquet):
        return _unless(expr._filtered or bool(expr.filters), _from_footers(expr))
    if isinstance(expr, dx.Concat) and expr.axis == 0:
        sizes = [known_size(frame, may_wait, guess) for frame in expr.dependencies()]
        return combined(sizes, sum)
    if hasattr(type(expr), "size_from"):
        return cast(Size | None, expr.size_from(guess))
    if not (expr._is_length_preserving or isinstance(expr, _ONLY_DROP_ROWS)):
        return None
    size = known_size(expr.dependencies()[0], may_wait, guess) if expr.dependencies() else None
    if size and isinstance(expr, dx.Assign):
        size = size._replace(widths={c: w for c, w in size.widths.items() if c not in expr.keys})
    if size and not isinstance(expr, Keep | dx.Filter | dx.Projection):
        size = size._replace(serial=frozenset())
    return _unless(not expr._is_length_preserving, size)


def size_of(parts: Sequence[pd.DataFrame | pd.Series]) -> Size:
    widths: dict[Hashable, float] = {}
    for part in (pd.DataFrame(parts[i]) for i in spread(len(parts), _MOST_FOOTERS)):
        levels = [part.index.get_level_values(i) for i in range(part.index.nlevels)]
        for values in (*levels, *(column for _, column in part.items())):
            if len(values) and fixed_width(values.dtype) is None:
                widths[values.name] = max(widths.get(values.name, 0), _width(values))
    return Size(sum(map(len, parts)), widths)


def _width(values: pd.Series | pd.Index) -> float:
    if values.dtype != object and getattr(values.dtype, "storage", "") != "python":
        return float(values.array.nbytes / len(values))
    # Dask's ``sizeof`` draws at random, and a plan must come out the same every time.
    objects = list(values.array[:: len(values) // 100 + 1])
    items = [item for o in objects if isinstance(o, list | tuple | set) for item in o]
    return 8 + sum(max(sys.getsizeof(o), getattr(o, "nbytes", 0)) for o in objects + items) / len(
        objects
    )


def _unless(dropped: bool, size: Size | None) -> Size | None:
    return size._replace(trust="at most ") if size and dropped and not size.trust else size


def combined(sizes: Sequence[Size | None], rows: Callable[[list[float]], float]) -> Size | None:
    known = [size for size in sizes if size]
    if len(known) < len(sizes):
        return None
    widths = merge_with(max, [size.widths for size in known])
    return Size(rows([size.rows for size in known]), widths, max(known, key=_doubt).trust)


def _doubt(size: Size) -> int:
    return ("", "at most ", "about ", "perhaps ").index(size.trust)


def _persisted(expr: dx.Expr, may_wait: bool) -> Size | None:
    parts = [expr.operand("layer").get(key) for key in expr.operand("keys")]
    if all(isinstance(part, pd.DataFrame | pd.Series) for part in parts):
        return size_of(parts)
    if not (may_wait and all(isinstance(part, Future) and part.client for part in parts)):
        return None
    # Otherwise the plan would depend on how far the workers had got.
    wait(parts)
    if any(part.status != "finished" for part in parts):
        return None
    nbytes = sum(parts[0].client.nbytes([part.key for part in parts], summary=False).values())
    dtypes = pd.DataFrame(expr._meta).dtypes
    # Only the total is known, so the rows are those that would make it up at usual widths.
    row = sum(fixed_width(dtype) or USUAL_WIDTH for dtype in dtypes)
    return Size(nbytes / max(row, 1), dict.fromkeys(dtypes.index, USUAL_WIDTH))


def _from_footers(read: dx.Expr) -> Size | None:
    try:
        info = read._dataset_info
        files = info["fragments"] if "fragments" in info else list(info["ds"].get_fragments())
        chosen = [files[i] for i in spread(len(files), _MOST_FOOTERS)]
        footers = [getattr(file, "fragment", file).metadata for file in chosen]
    except (KeyError, AttributeError):  # Not every reader or dataset can tell.
        return None
    objects = [c for c, dtype in pd.DataFrame(read._meta).dtypes.items() if is_object_dtype(dtype)]
    widths = merge_with(max, [_stored_widths(f.row_group(0)) for f in footers if f.num_rows])
    widths = {c: w + (_OBJECT_HEADER if c in objects else 8) for c, w in widths.items()}
    rows = [footer.num_rows for footer in footers]
    if len(rows) == len(files):
        return Size(sum(rows), widths, "", _serial(footers[0]) if len(files) == 1 else frozenset())
    return Size(max(rows) * len(files), widths, "about ")


def _serial(footer: FileMetaData) -> frozenset[Hashable]:
    """Integers without gaps that span just as many values as there are rows."""
    groups = [footer.row_group(i) for i in range(footer.num_row_groups)]
    found = set()
    for i, column in enumerate(footer.schema):
        stats = [
            group.column(i).statistics for group in groups if column.physical_type[:3] == "INT"
        ]
        if stats and all(s and s.has_min_max and not s.null_count for s in stats):
            span = max(s.max_raw for s in stats) - min(s.min_raw for s in stats)
            found |= {column.path} if span + 1 == footer.num_rows else set()
    return frozenset(found)


def _stored_widths(group: RowGroupMetaData) -> dict[Hashable, float]:
    widths: dict[Hashable, float] = {}
    for column in map(group.column, range(group.num_columns)):
        width = column.total_uncompressed_size / max(group.num_rows, 1)
        # A dictionary stores a repeated text once, but its least and greatest show their lengths.
        if column.physical_type == "BYTE_ARRAY":
            if not (column.is_stats_set and (stats := column.statistics).has_min_max):
                continue
            width = max(width, (len(stats.min_raw) + len(stats.max_raw)) / 2)
        label = column.path_in_schema.split(".")[0]
        widths[label] = widths.get(label, 0) + width
    return widths
