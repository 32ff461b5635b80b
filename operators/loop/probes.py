"""A race of variants on samples that grow, so that a slow one never gets a whole block."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field

#: Each sample is this share of the block. The first mostly serves to warm a variant up.
FRACTIONS = (1 / 1024, 1 / 256, 1 / 64, 1 / 16, 1 / 4)
#: A variant leaves the race when it looks this many times slower than the best.
MARGIN = 2.0
#: A probe below this share of the best variant's whole round is too short to judge by.
TRIVIAL = 1 / 128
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
        smaller = [probe for probe in self.probes if 1.5 * probe[1] <= last[1]]
        return min(smaller, default=(math.inf, 0.0)), last

    @property
    def grew(self) -> bool:
        """Whether work, rather than a fixed cost, made up much of the last probe."""
        return bool(self.probes) and self._ends()[1][0] >= 1.5 * self._ends()[0][0]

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
        sure = self.grew and last > TRIVIAL * best
        return (sure or share >= TELLING) and self.estimate > MARGIN * best


def race(variants: list[str], cut: Cut, best: float, budget: float) -> dict[str, float]:
    """Estimated whole-block costs of those variants that could be probed.

    Parameters
    ----------
    best
        The cost of the best variant known, or infinity.
    budget
        Seconds after which samples stop growing. With no variant known, it is in whole rounds of
        the best instead.
    """
    runners = {variant: Runner() for variant in variants}
    racing, spent, previous = list(variants), 0.0, 0.0
    for rung, fraction in enumerate(FRACTIONS):
        # An operator may round a sample up. One repeat at that size tells warm from cold.
        if rung > 1 and fraction < 1.5 * previous:
            continue
        sample = cut(fraction)
        if sample is None or (rung > 1 and sample[0] < 1.5 * previous):
            continue
        previous, probe = sample
        for variant in racing:
            cost = probe(variant)
            if cost is not None:
                runners[variant].probes.append((cost, previous))
                spent += cost if rung else 0.0
        bar = min([best, *(runner.estimate for runner in runners.values() if runner.probes)])
        racing = [variant for variant in racing if not runners[variant].finished(bar)]
        ahead = sum(3 * runners[v].probes[-1][0] for v in racing if runners[v].probes)
        if spent + ahead > (budget if best < math.inf else budget * bar):
            # Stopping now would leave a variant judged by its fixed costs.
            racing = [variant for variant in racing if not runners[variant].has_slope]
        if not racing:
            break
    return {variant: runner.estimate for variant, runner in runners.items() if runner.probes}
