"""The plans that keep known divisions, wherever Dask's own merge does."""

from __future__ import annotations

from collections.abc import Sequence

import pandas as pd

from ...frames.expressions.internals import Expr
from ...frames.expressions.steps import Divisions
from ..sides.columns import has_unknown_categories
from ..sides.layout import LEFT, RIGHT, Layout, Source
from .plans import Plan
from .settings import Choices

_INDEX = Source(level=0)


def divided_plan(sides: Sequence[Expr], layout: Layout, choices: Choices) -> Plan | None:
    if len(layout.index) != 1:
        return None
    # With a sort, the index stays in order only if it is the first key.
    pairs = list(zip(*layout.keys, strict=True))[: 1 if choices.sort else None]
    paired, sources = (_INDEX, _INDEX) in pairs, layout.index[0].sources

    def gives_index(side: int) -> bool:
        """Whether the rows of this side keep their labels, and it has divisions."""
        borrowed = paired and sources[1 - side] == _INDEX and not layout.kind.unmatched[side]
        kept = (sources[side] == _INDEX and (paired or not choices.sort)) or borrowed
        flat = sides[side]._meta.index.nlevels == 1
        return kept and flat and not any(map(pd.isna, sides[side].divisions))

    plans = [
        Plan("it has one partition", gathered=side, divisions=sides[1 - side].divisions)
        for side in (RIGHT, LEFT)
        if gives_index(1 - side)
        and sides[side].npartitions == 1
        and not (layout.reports_alone(side) or layout.unique[1 - side])
    ]
    if paired and gives_index(LEFT) and gives_index(RIGHT):
        reason = "both sides are already partitioned by the key"
        plans.append(Plan(reason, divisions=_common(sides, layout)))
    for plan in plans:
        if plan.divisions and choices.npartitions in (None, len(plan.divisions) - 1):
            return plan
    return None


def _common(sides: Sequence[Expr], layout: Layout) -> Divisions | None:
    left, right = (side.divisions for side in sides)
    dtypes = [layout.dtypes[side][_INDEX] for side in (LEFT, RIGHT)]
    orders = [dtype.categories for dtype in dtypes if isinstance(dtype, pd.CategoricalDtype)]
    if any(map(has_unknown_categories, dtypes)):
        return None
    if left == right and len(orders) == 2 and orders[LEFT].equals(orders[RIGHT]):
        return tuple(left)
    # Categories are divided in their own order, which need not be that of their values.
    if not all(order.is_monotonic_increasing for order in orders):
        return None
    try:
        bounds = sorted({*left, *right})
    except TypeError:
        return None
    if left == right:
        return tuple(left)
    return (
        (bounds[0], bounds[-1])
        if len(left) == len(right) == 2 or len(bounds) == 1
        else tuple(bounds)
    )
