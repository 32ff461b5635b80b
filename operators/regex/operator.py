"""The operator: one round answers a query for one batch of rows."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from functools import partial

from cuttlefish_dask.process.extras import obstacle

from ..loop.operator import Operator
from .exactness.plan import by_words, plan_for
from .patterns.query import Answer, Query
from .text.batch import Rows, encodable
from .variants.table import REFERENCE, VARIANTS, WORDS

#: As `Variant.nanoseconds`, for the reference and for the trie.
_RE_NANOSECONDS, _WORDS_NANOSECONDS = (300, 80, 4.0), (30, 15.0, 15.0)
#: From so many words, translating the pattern and compiling it take longer than most jobs.
_LONG_LIST = 300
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
    pinned
        The user's ``variant``. Without one, variants are kept from work that might hang them, if
        another can do it.
    """

    only_computes = vetted = True

    def __init__(self, pinned: str | None) -> None:
        variants: dict[str, Callable[..., Answer]] = {
            name: partial(_variant, name) for name in VARIANTS
        }
        super().__init__({REFERENCE: _reference, **variants, WORDS: by_words})
        self.pinned = pinned

    def _only_words(self, query: Query) -> bool:
        is_long = query.words is not None and len(query.words.words) >= _LONG_LIST
        return is_long and self.pinned in (None, WORDS) and encodable(query.replacement)

    def size(self, query: Query, rows: Rows) -> float:
        return rows.size

    def excluded(self, query: Query, rows: Rows) -> Mapping[str, str]:
        if self._only_words(query):
            return dict.fromkeys([REFERENCE, *VARIANTS], "the list of words is too long")
        plan = plan_for(query)
        # A plan may have been made before a fork.
        refusals = plan.refusals | {
            n: why for n, v in VARIANTS.items() if (why := obstacle(v.module))
        }
        if not (query.words and encodable(query.replacement)):
            refusals[WORDS] = "only for a list of words"
        linear = {WORDS, *(name for name, variant in VARIANTS.items() if variant.linear)}
        if self.pinned is None and plan.backtracking and linear - refusals.keys():
            danger = plan.backtracking.danger(rows)
            if danger:
                return dict.fromkeys(self.variants.keys() - linear, danger) | refusals
        return refusals

    def sample(self, fraction: float, query: Query, rows: Rows) -> tuple[Query, Rows]:
        length = max(int(rows.length * fraction), _SMALLEST_SAMPLE)
        return query, rows[: max(int(rows.offsets.searchsorted(rows.offsets[0] + length)), 1)]

    def guess(self, query: Query, rows: Rows) -> Mapping[str, float]:
        if self._only_words(query):
            return {}
        skips = plan_for(query).skips
        # Operations that write out text take about twice as long.
        length = rows.length * (2 if query.operation in ("findall", "replace") else 1)

        def seconds(row: float, byte: float, skipped: float) -> float:
            return 1e-9 * (row * len(rows) + (skipped if skips else byte) * length)

        # A variant must first have objects copied into Arrow memory.
        copying = 0.0 if rows.in_arrow else 1e-9 * (60 * len(rows) + 2 * rows.length)
        variants = {name: seconds(*kind.nanoseconds) + copying for name, kind in VARIANTS.items()}
        variants[WORDS] = seconds(*_WORDS_NANOSECONDS) + copying
        return {REFERENCE: seconds(*_RE_NANOSECONDS), **variants}

    def cost_family(self) -> None:
        """The guesses know little of the pattern, so one pattern says little of the next."""

    def startup(self, variant: str, query: Query, rows: Rows) -> float:
        kind = VARIANTS.get(variant)
        return kind.import_seconds if kind and kind.module not in sys.modules else 0.0
