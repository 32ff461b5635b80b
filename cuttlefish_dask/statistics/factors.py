"""Cost factors: how many times its guess a variant takes on this machine.

A factor is kept as the moments of its logarithm, so that it merges and is saved like a reward.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Mapping
from typing import NamedTuple

from cuttlefish_dask.statistics.moments import Moments

#: The logarithm of a cost is taken to be logistic about that of its estimate. This is its scale
#: for a bare guess, which is then off by more than 3 times in one case of five. What other
#: tuners have measured halves it at most, since their work was not quite the same.
SPREAD = 0.5


class Estimate(NamedTuple):
    """The seconds that a variant may take for a round. A spread of 0 is for a measurement."""

    cost: float
    spread: float = 0.0

    def gain(self, best: float) -> float:
        """The seconds by which it is expected to beat ``best``, taking a loss as 0.

        >>> [round(Estimate(cost, SPREAD).gain(1.0), 3) for cost in (0.5, 1, 2, 10)]
        [0.553, 0.293, 0.106, 0.005]
        """
        low, high = sorted((self.cost, best))
        if not (self.spread and low):
            return max(best - self.cost, 0.0)
        # A soft minimum of the two, which is the mean of the lesser one's logarithm.
        return best - low / math.pow(1 + (low / high) ** (1 / self.spread), self.spread)

    def loss(self, best: float) -> float:
        """Roughly the seconds that a whole round of it risks, against one of ``best``."""
        return max(self.cost / (1 - self.spread) - best, 0.0)


def corrected(
    guesses: Mapping[str, float], factors: Mapping[str, Moments], measured: Mapping[str, float]
) -> dict[str, Estimate]:
    """Each guess times its variant's factor, scaled to fit what this tuner has ``measured``.

    >>> factors = {"a": Moments(1, 1, math.log(4))}
    >>> {n: round(e.cost, 1) for n, e in corrected({"a": 1, "b": 1}, factors, {}).items()}
    {'a': 4.0, 'b': 2.0}
    """
    logs = [factor.mean for factor in factors.values()]
    # A variant without a factor gets the usual one, and the benefit of the doubt.
    usual = min(sum(logs) / (len(logs) + extra) for extra in (0, 1)) if logs else 0.0
    costs = {
        name: guess * math.exp(factors[name].mean if name in factors else usual)
        for name, guess in guesses.items()
    }
    errors = [cost / costs[name] for name, cost in measured.items() if costs.get(name)]
    scale = statistics.median_low(errors) if errors else 1.0
    counts = {name: factors[name].count if name in factors else 0 for name in costs}
    return {
        name: Estimate(scale * cost, SPREAD / min(math.sqrt(1 + counts[name]), 2))
        for name, cost in costs.items()
    }
