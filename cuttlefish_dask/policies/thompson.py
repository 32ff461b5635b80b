"""Thompson sampling, from Kaftan et al., "Cuttlefish", section 4.2 and appendix A."""

from __future__ import annotations

from collections.abc import Iterable
from math import cos, inf, sqrt, tau

import numpy as np

from cuttlefish_dask.policies.base import Eligible, Policy
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context, Record

#: A Student's t distribution: its centre, its squared scale times ν, and -2 / ν.
Posterior = tuple[float, float, float]


def _posterior(rewards: Moments) -> Posterior:
    if rewards.count < 2:
        return inf, 0.0, 0.0
    return rewards.mean, rewards.m2 / rewards.weight, 2 / (1 - rewards.count)


class Thompson(Policy):
    """Draws each variant's expected reward from its posterior and takes the largest."""

    def score(self, record: Record, context: Context) -> float:
        draw = self._draws([_posterior(record.rewards)])[0]
        if not context or draw == inf:
            return draw
        # The paper's linear model takes the mean reward as certain, so it would never explore at
        # the mean context or under constant features. The draw above stands in for that mean.
        fit, features = record.fit(), np.array((*context, 1.0))
        spread = sqrt(record.rewards.variance * fit.leverage(features))
        return draw + self.rng.gauss(fit.predict(features) - fit.mean, spread)

    def choose(self, eligible: Eligible, context: Context, size: float) -> int:
        if context:
            return super().choose(eligible, context, size)
        # The same as scoring each variant, without merging records that have not changed.
        known = self._agent.derived
        for variant in eligible:
            if variant not in known:
                known[variant] = _posterior(self._agent.rewards(variant))
        return self._highest(eligible, self._draws(map(known.__getitem__, eligible)))

    def _draws(self, posteriors: Iterable[Posterior]) -> list[float]:
        """One draw from each, by Bailey's polar method."""
        random = self.rng.random
        return [
            centre + sqrt(scale * ((1.0 - random()) ** power - 1.0)) * cos(tau * random())
            for centre, scale, power in posteriors
        ]
