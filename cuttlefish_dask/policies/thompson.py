"""Thompson sampling, from Kaftan et al., "Cuttlefish", section 4.2 and appendix A."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from cuttlefish_dask.limits import MAX_VARIANTS
from cuttlefish_dask.linear import LinearFit
from cuttlefish_dask.policies.base import Policy
from cuttlefish_dask.records import Context, Record

# A view is replaced, never changed, so its identity is a sound key.
_fit = lru_cache(maxsize=2 * MAX_VARIANTS)(lambda record: LinearFit(record.linear))


class Thompson(Policy):
    """Draws each variant's expected reward from its posterior and takes the largest."""

    def score(self, record: Record, context: Context) -> float:
        rewards = record.rewards
        if rewards.count < 2:
            return math.inf
        variance = rewards.variance
        draw = rewards.mean + self._student(rewards.count - 1) * math.sqrt(variance / rewards.count)
        if not context:
            return draw
        # The paper's linear model takes the mean reward as certain, so it would never explore at
        # the mean context or under constant features. The draw above stands in for that mean.
        fit, features = _fit(record), np.array((*context, 1.0))
        spread = math.sqrt(variance * fit.leverage(features))
        return draw + self.rng.gauss(fit.predict(features) - fit.mean, spread)

    def _student(self, freedom: float) -> float:
        """A draw from Student's t, by Bailey's polar method."""
        random = self.rng.random
        radius = math.sqrt(freedom * ((1.0 - random()) ** (-2.0 / freedom) - 1.0))
        return radius * math.cos(math.tau * random())
