"""Epsilon-greedy. It ignores context and size."""

from __future__ import annotations

from cuttlefish_dask.policies.base import Eligible, Policy, mean_or_untried
from cuttlefish_dask.statistics.records import Context, Record


class EpsilonGreedy(Policy):
    """Takes the best mean, but in a share ``epsilon`` of rounds any variant at random."""

    epsilon = 0.1

    def score(self, record: Record, context: Context) -> float:
        return mean_or_untried(record)

    def choose(self, eligible: Eligible, context: Context, size: float) -> int:
        if self.rng.random() < self.epsilon:
            return self.rng.choice(eligible)
        return super().choose(eligible, context, size)
