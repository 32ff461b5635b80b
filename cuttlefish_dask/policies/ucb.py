"""UCB1, from Auer et al., "Finite-time analysis of the multiarmed bandit problem" (2002)."""

from __future__ import annotations

import math

from cuttlefish_dask.policies.base import Eligible, Policy, mean_or_untried
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context, Record


class UpperConfidenceBound(Policy):
    """Takes the highest optimistic mean. It ignores context and size.

    UCB1 assumes rewards between 0 and 1. Times have no such range, so the bonus is scaled by the
    standard deviation of all rewards seen.
    """

    _bonus = 0.0

    def choose(self, eligible: Eligible, context: Context, size: float) -> int:
        seen = sum((self._agent.view(variant).rewards for variant in eligible), Moments())
        self._bonus = math.sqrt(2 * math.log1p(seen.count) * seen.variance)
        return super().choose(eligible, context, size)

    def score(self, record: Record, context: Context) -> float:
        return mean_or_untried(record) + self._bonus / math.sqrt(record.rewards.count or 1.0)
