"""Choose a join's plan from the measured size of its sides."""

from __future__ import annotations

import statistics
from typing import Any

import dask
from dask.utils import format_bytes

from cuttlefish_dask.operators.join import plans, sieve
from cuttlefish_dask.operators.join.caller import Caller, Resources
from cuttlefish_dask.operators.join.estimates import guess_bytes, is_filtered, most_rows, row_bytes
from cuttlefish_dask.operators.join.internals import Expr
from cuttlefish_dask.operators.join.layout import LEFT, RIGHT, SIDES
from cuttlefish_dask.operators.join.routing import Routing
from cuttlefish_dask.operators.join.settings import Settings
from cuttlefish_dask.operators.join.sharing import is_costly, shared_parts
from cuttlefish_dask.operators.join.skew import common_keys
from cuttlefish_dask.operators.join.survey import Survey

_LEAST_SAMPLED_PARTITIONS = 4
#: A sieve is worth making where one side has this many times the rows of the other.
_SIEVE_RATIO = 3


def shuffle_method(join: Expr, caller: Caller) -> str:
    """Dask's own default looks for a client, even when the caller has named a local scheduler."""
    chosen = join.choices.shuffle_method or dask.config.get("dataframe.shuffle.method", None)
    return str(chosen or ("p2p" if caller.client else "disk"))


class Planner:
    """Plans one join for one run.

    ``written`` is the join as it stands in the caller's expression. ``rewritten`` is the
    optimizer's record of what has become of each part since, and ``join`` is the outcome.
    """

    def __init__(
        self, written: Expr, join: Expr, caller: Caller, rewritten: dict[str, Any]
    ) -> None:
        self.written, self.join, self.caller, self.rewritten = written, join, caller, rewritten
        self.settings = Settings.current()
        self.resources = Resources.of(caller.client)
        self.limit = min(
            int(self.settings.memory_share * self.resources.memory), self.settings.broadcast_limit
        )
        self.small = min(self.settings.small, self.limit)
        self.sides: list[Any] = join.operands[:2]
        self.guesses = [guess_bytes(side, caller.client) for side in self.sides]
        self.filtered = [is_filtered(side) for side in self.sides]
        self.surveys: dict[int, Survey] = {}

    def plan(self) -> Expr:
        order = sorted((RIGHT, LEFT), key=lambda side: self.guesses[side])
        candidates = [side for side in order if plans.may_broadcast(self.join, side)]
        for side in candidates:
            # A star of small Parquet tables then runs as one graph, with no pause to measure.
            rows = most_rows(self.sides[side])
            bound = self.small if side == order[0] else self.small / 8
            if rows is not None and rows * row_bytes(self.sides[side]) <= bound:
                return self._broadcast(side, f"one Parquet partition of at most {rows:,} rows")
        for side in candidates:
            if self._is_small(side):
                reason = f"{self._size(side)}, within the limit of {format_bytes(self.limit)}"
                return self._broadcast(side, reason)
        if candidates and (self.join.choices.broadcast or self.join.layout.how == "cross"):
            side = min(candidates, key=lambda side: self._sampled(side).nbytes)
            cause = "broadcast=True" if self.join.choices.broadcast else "a cross join"
            return self._broadcast(side, f"{cause}, and it is the smaller ({self._size(side)})")
        return self._shuffle(candidates)

    def _is_small(self, side: int) -> bool:
        survey = self._sampled(side)
        sizes = [summary.nbytes for summary in survey.summaries.values()]
        # A filter on sorted data fills a few partitions only, and a sample says little of those.
        uneven = max(sizes) > 4 * statistics.median(sizes) and sum(sizes) <= self.limit
        if not uneven and not self._pays(side):
            return False
        survey.measure()
        return self._pays(side)

    def _pays(self, side: int) -> bool:
        nbytes = self.surveys[side].nbytes
        if nbytes <= self.small or nbytes > self.limit:
            return nbytes <= self.small
        if self._sample(1 - side) is None:
            return True  # To learn more would take storing all of the other side.
        # Each worker gets a copy, while a shuffle moves both sides once, more slowly.
        return nbytes * max(2, self.resources.workers / 4) <= self._sampled(1 - side).nbytes

    def _broadcast(self, side: int, reason: str) -> Expr:
        return plans.broadcast(
            self.join, self._inputs(gathered=side), side, reason, self.filtered[side]
        )

    def _shuffle(self, candidates: list[int]) -> Expr:
        layout, count = self.join.layout, self.join.npartitions
        surveys = [self._sampled(LEFT), self._sampled(RIGHT)]
        sizes = f"left {self._size(LEFT)}, right {self._size(RIGHT)}"
        if self.join.choices.broadcast is False:
            cause = "broadcast=False"
        elif min(survey.nbytes for survey in surveys) > self.limit:
            cause = f"both sides are over the limit of {format_bytes(self.limit)}"
        elif len(candidates) < 2:
            cause = "validate= needs equal keys in one partition"
        else:
            cause = "neither side is much smaller than the other"
        reason = f"{cause} ({sizes})"
        sifted = self._sifted(surveys) if self.settings.sieve else None
        if sifted is not None:
            reason += f"; {SIDES[sifted]} rows that cannot match are dropped first"
        common = common_keys(surveys, layout, count) if self.settings.spread else ()
        if common:
            reason += f"; {len(common)} common key(s) spread over several partitions"
        method = shuffle_method(self.join, self.caller)
        return plans.shuffle(
            self.join, self._inputs(), Routing(count, common), reason, method, sifted
        )

    def _sifted(self, surveys: list[Survey]) -> int | None:
        layout = self.join.layout
        side = max((LEFT, RIGHT), key=lambda side: surveys[side].rows)
        keys = surveys[1 - side].rows
        allowed = not layout.kind.unmatched[side] and not layout.unique[side]
        fits = keys * sieve.BYTES_PER_KEY <= self.limit
        return side if allowed and fits and surveys[side].rows > _SIEVE_RATIO * keys else None

    def _size(self, side: int) -> str:
        survey = self.surveys[side]
        about = "" if survey.complete else "about "
        return f"{about}{round(survey.rows):,} rows in {format_bytes(round(survey.nbytes))}"

    def _inputs(self, gathered: int | None = None) -> list[Expr]:
        return [
            self.surveys[s].result(inline=s == gathered) if s in self.surveys else self.sides[s]
            for s in (0, 1)
        ]

    def _sample(self, side: int) -> list[int] | None:
        count = max(_LEAST_SAMPLED_PARTITIONS, self.resources.threads)
        return self._survey(side).sample(count)

    def _sampled(self, side: int) -> Survey:
        """A side's survey, with some partitions measured; all, if it is likely to be small."""
        survey = self._survey(side)
        if not survey.summaries:
            survey.measure(None if self.guesses[side] <= self.small else self._sample(side))
        return survey

    def _survey(self, side: int) -> Survey:
        if side not in self.surveys:
            self._store_shared(side)
            layout = self.join.layout
            self.surveys[side] = Survey(self.sides[side], self.caller, self.limit, layout, side)
        return self.surveys[side]

    def _store_shared(self, side: int) -> None:
        """Compute once what a side shares with the rest of the graph, and have all use that."""
        for part in shared_parts(self.caller.root, self.written, side):
            current = self.rewritten.get(part._name, part)
            if not isinstance(current, Expr) or not is_costly(current):
                continue
            survey = Survey(current, self.caller, self.limit)
            survey.measure()
            stored = survey.result()
            self.sides = [frame.substitute(current, stored) for frame in self.sides]
            for name, expr in self.rewritten.items():
                self.rewritten[name] = expr.substitute(current, stored)
            self.rewritten[part._name] = self.rewritten[current._name] = stored
