"""A race of variants on samples that grow, so that a slow one never gets a whole block."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

#: Each sample is this share of the block. The first mostly serves to warm a variant up.
FRACTIONS = (1 / 1024, 1 / 256, 1 / 64, 1 / 16, 1 / 4)
#: A variant leaves the race when it looks this many times slower than the best.
MARGIN = 2.0
#: A sample, or its cost, counts as larger than another from this factor on.
GROWTH = 1.5
#: From a sample of this share on, whole rounds are the better way to settle what is left.
TELLING = 1 / 24

#: Runs a variant on a sample, and gives the cost or None if it failed.
Probe = Callable[[str], float | None]
#: Cuts a sample, and gives its true share of the block with a way to run it; or None.
Cut = Callable[[float], tuple[float, Probe] | None]


@dataclass
class Runner:
    """One variant's probes, as (cost, share of the block)."""

    probes: list[tuple[float, float]] = field(default_factory=list)

    @property
    def estimate(self) -> float:
        """The cost of the whole block."""
        # Fixed costs, cold calls and interruptions only ever add time, so scaling a sample up
        # errs high, and the lowest figure is the best.
        scaled = min(cost / share for cost, share in self.probes)
        if not self.has_slope:
            return scaled
        (before, small), (after, large) = self._ends()
        return min(scaled, after + max(after - before, 0) / (large - small) * (1 - large))

    def _ends(self) -> tuple[tuple[float, float], tuple[float, float]]:
        last = self.probes[-1]
        smaller = [probe for probe in self.probes if GROWTH * probe[1] <= last[1]]
        return min(smaller, default=(math.inf, 0.0)), last

    @property
    def grew(self) -> bool:
        """Whether work, rather than a fixed cost, made up much of the last probe."""
        return bool(self.probes) and self._ends()[1][0] >= GROWTH * self._ends()[0][0]

    @property
    def has_slope(self) -> bool:
        """Whether two probes of different sizes can be taken as warm."""
        return self.grew or (len(self.probes) > 2 and self._ends()[0][1] > 0)

    def finished(self, best: float) -> bool:
        if len(self.probes) < 2:
            return False
        (before, _), (last, share) = self.probes[-2:]
        if min(before, last) > best or (self.grew and share >= TELLING):
            return True
        # A sample that is large already is too dear to grow for a variant far behind.
        return (self.grew or share >= TELLING) and self.estimate > MARGIN * best


def race(variants: list[str], cut: Cut, best: Callable[[], float]) -> dict[str, float]:
    """Estimated whole-block costs of those variants that could be probed.

    ``best`` gives the cost of the best variant known, or infinity. Other workers may lower it.
    """
    runners = {variant: Runner() for variant in variants}
    racing, previous = list(variants), 0.0
    for rung, fraction in enumerate(FRACTIONS):
        # An operator may round a sample up. One repeat at that size tells warm from cold.
        least = GROWTH * previous if rung > 1 else 0.0
        sample = cut(fraction) if fraction >= least else None
        if sample is None or sample[0] < least:
            continue
        previous, probe = sample
        for variant in racing:
            if (cost := probe(variant)) is not None:
                runners[variant].probes.append((cost, previous))
        bar = min([best(), *(runner.estimate for runner in runners.values() if runner.probes)])
        racing = [variant for variant in racing if not runners[variant].finished(bar)]
        if not racing:
            break
    return {variant: runner.estimate for variant, runner in runners.items() if runner.probes}
