"""The operator: one round answers a query for one batch of rows."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from functools import partial

from cuttlefish_dask.process.extras import obstacle

from ..loop.operator import Operator
from .patterns.query import Answer, Query
from .promise.plan import plan_for
from .text.batch import Rows
from .variants.table import REFERENCE, VARIANTS

#: As `Variant.nanoseconds`, for the reference.
_RE_NANOSECONDS = (300, 80, 4.0)
#: On less text than this, a probe would measure only the cost of a call.
_SMALLEST_SAMPLE = 2**16


def _reference(query: Query, rows: Rows) -> Answer:
    return query.reference(rows)


def _variant(name: str, query: Query, rows: Rows) -> Answer:
    return plan_for(query).run(name, rows)


class Search(Operator):
    """Variants are called with a `Query` and `Rows`.

    Parameters
    ----------
    cautious
        Keep backtracking variants from work that might hang them, if a linear-time one can do it.
    """

    only_computes = vetted = True

    def __init__(self, cautious: bool) -> None:
        variants: dict[str, Callable[..., Answer]] = {
            name: partial(_variant, name) for name in VARIANTS
        }
        super().__init__({REFERENCE: _reference, **variants})
        self.cautious = cautious

    def size(self, query: Query, rows: Rows) -> float:
        return rows.size

    def excluded(self, query: Query, rows: Rows) -> Mapping[str, str]:
        plan = plan_for(query)
        # A plan may have been made before a fork.
        refusals = plan.refusals | {
            n: why for n, v in VARIANTS.items() if (why := obstacle(v.module))
        }
        linear = {name for name, variant in VARIANTS.items() if variant.linear}
        if self.cautious and plan.backtracking and linear - refusals.keys():
            danger = plan.backtracking.danger(rows)
            if danger:
                return dict.fromkeys(self.variants.keys() - linear, danger) | refusals
        return refusals

    def sample(self, fraction: float, query: Query, rows: Rows) -> tuple[Query, Rows]:
        length = max(int(rows.length * fraction), _SMALLEST_SAMPLE)
        return query, rows[: max(int(rows.offsets.searchsorted(rows.offsets[0] + length)), 1)]

    def guess(self, query: Query, rows: Rows) -> Mapping[str, float]:
        skips = plan_for(query).skips
        # Operations that write out text take about twice as long.
        length = rows.length * (2 if query.operation in ("findall", "replace") else 1)

        def seconds(row: float, byte: float, skipped: float) -> float:
            return 1e-9 * (row * len(rows) + (skipped if skips else byte) * length)

        # A variant must first have objects copied into Arrow memory.
        copying = 0.0 if rows.in_arrow else 1e-9 * (60 * len(rows) + 2 * rows.length)
        variants = {name: seconds(*kind.nanoseconds) + copying for name, kind in VARIANTS.items()}
        return {REFERENCE: seconds(*_RE_NANOSECONDS), **variants}

    def startup(self, variant: str, query: Query, rows: Rows) -> float:
        kind = VARIANTS.get(variant)
        return kind.import_seconds if kind and kind.module not in sys.modules else 0.0
