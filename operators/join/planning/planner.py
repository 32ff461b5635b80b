"""Choose between a broadcast and a shuffle, looking at no more data than it takes."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from dask.utils import format_bytes

from ...frames.expressions.sizes import Look
from ..shuffle import bloom
from ..sides.layout import LEFT, RIGHT, SIDES, Layout
from .plans import Plan
from .settings import Choices, Settings
from .skew import common_keys
from .survey import Survey

#: A Bloom filter is worth making where one side has this many times the rows of the other.
_BLOOM_RATIO = 3


@dataclass
class Planner:
    surveys: Sequence[Survey]
    layout: Layout
    choices: Choices
    settings: Settings
    #: Partitions of the result.
    count: int

    def plan(self) -> Plan:
        sides = [side for side in (RIGHT, LEFT) if self._may_broadcast(side)]
        return (
            self._single(sides) or self._small(sides) or self._forced(sides) or self._shuffle(sides)
        )

    def _may_broadcast(self, side: int) -> bool:
        # Only a shuffle brings together the repeated keys that validate= looks for.
        whole = self.count == 1 or not self.layout.unique[1 - side]
        return self.layout.how == "cross" or (whole and self.choices.broadcast is not False)

    def _single(self, sides: list[int]) -> Plan | None:
        """As in Dask, one partition is broadcast, unless it is known to be too large."""

        def burden(side: int) -> tuple[float, bool]:
            nbytes = max(self._bytes(side, Survey.known), self.settings.small)
            return nbytes, self.layout.reports_alone(side)

        for side in sorted(
            (s for s in sides if self.surveys[s].frame.npartitions == 1), key=burden
        ):
            size = self.surveys[side].unfiltered()
            if not size or size.trust or burden(side)[0] <= self.settings.limit or self.count == 1:
                return Plan(f"it has one partition ({self._size(side, Survey.known)})", side)
        return None

    def _small(self, sides: list[int]) -> Plan | None:
        sides = sorted(sides, key=self._rank)
        sure = [s for s in sides if (size := self.surveys[s].known()) and size.trust != "perhaps "]
        looks: list[tuple[Look, list[int]]] = [(Survey.known, sure), (Survey.measured, sides)]
        for look, candidates in looks:
            for side in candidates:
                if self._pays(side, look):
                    limit = format_bytes(self.settings.limit)
                    return Plan(f"{self._size(side, look)}, within the limit of {limit}", side)
        return None

    def _pays(self, side: int, look: Look) -> bool:
        nbytes = self._bytes(side, look)
        if nbytes <= self.settings.small or nbytes > self.settings.limit:
            return nbytes <= self.settings.small
        # While the other side is unknown, it may yet prove to be the small one.
        if look is Survey.known and not look(self.surveys[1 - side]):
            return False
        return nbytes * self.settings.ratio <= self._bytes(1 - side, look)

    def _forced(self, sides: list[int]) -> Plan | None:
        if not sides or not (self.choices.broadcast or self.layout.how == "cross"):
            return None
        side = min(sides, key=lambda side: (self._bytes(side, Survey.measured), self._rank(side)))
        cause = "broadcast=True" if self.choices.broadcast else "a cross join"
        return Plan(f"{cause}, and it is the smaller ({self._size(side, Survey.measured)})", side)

    def _shuffle(self, sides: list[int]) -> Plan:
        least = min(self._bytes(side, Survey.measured) for side in (LEFT, RIGHT))
        if self.choices.broadcast is False:
            cause = "broadcast=False"
        elif not all(survey.measured() for survey in self.surveys):
            cause = "no side is known to be small"
        elif least > self.settings.limit:
            cause = f"both sides are over the limit of {format_bytes(self.settings.limit)}"
        elif len(sides) < 2:
            cause = "validate= needs equal keys in one partition"
        else:
            cause = "neither side is much smaller than the other"
        left, right = (self._size(side, Survey.measured) for side in (LEFT, RIGHT))
        reason = f"{cause} (left {left}, right {right})"
        filtered = self._filtered() if self.settings.bloom else None
        if filtered is not None:
            reason += f"; {SIDES[filtered]} rows that cannot match are dropped first"
        common = common_keys(self.surveys, self.layout, self.count) if self.settings.spread else ()
        if common:
            reason += f"; {len(common)} common key(s) spread over several partitions"
        return Plan(reason, filtered=filtered, common=common)

    def _filtered(self) -> int | None:
        rows = [size.rows if (size := survey.measured()) else math.inf for survey in self.surveys]
        side = LEFT if rows[LEFT] >= rows[RIGHT] else RIGHT
        allowed = not self.layout.kind.unmatched[side] and not self.layout.unique[side]
        fits = rows[1 - side] * bloom.BYTES_PER_KEY <= self.settings.limit
        return side if allowed and fits and rows[side] > _BLOOM_RATIO * rows[1 - side] else None

    def _rank(self, side: int) -> tuple[float, int]:
        return self._bytes(side, Survey.known), self.surveys[side].frame.npartitions

    def _bytes(self, side: int, look: Look) -> float:
        size = look(self.surveys[side])
        return self.surveys[side].nbytes(size) if size else math.inf

    def _size(self, side: int, look: Look) -> str:
        if not (size := look(self.surveys[side])):
            return "of unknown size"
        nbytes = format_bytes(round(self._bytes(side, look)))
        return f"{size.trust}{round(size.rows):,} rows in {nbytes}"
