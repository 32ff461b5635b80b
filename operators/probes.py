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

#: Runs a variant on a sample, and gives the cost or None if it failed.
Probe = Callable[[str], "float | None"]
#: Cuts a sample, and gives its true share of the block with a way to run it; or None.
Cut = Callable[[float], "tuple[float, Probe] | None"]


@dataclass
class Runner:
    """One variant's times, as (share of the block, cost)."""

    times: list[tuple[float, float]] = field(default_factory=list)

    @property
    def estimate(self) -> float:
        """The cost of the whole block."""
        # Fixed costs, cold calls and interruptions only ever add time, so scaling up a sample
        # errs high, and the lowest figure is the best.
        scaled = min(cost / share for share, cost in self.times)
        if not self.steady:
            return scaled
        (small, before), (large, after) = self.times[-2:]
        return min(scaled, after + (after - before) / (large - small) * (1 - large))

    @property
    def steady(self) -> bool:
        """Whether time grew with the last sample, so that a line through two has meaning."""
        return len(self.times) > 1 and self.times[-1][1] >= 1.5 * self.times[-2][1]

    def beaten(self, best: float) -> bool:
        if len(self.times) < 2:
            return False
        last = self.times[-1][1]
        if min(last, self.times[-2][1]) > best:
            return True
        return self.steady and last > TRIVIAL * best and self.estimate > MARGIN * best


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
    racing, spent, previous, bar = list(variants), 0.0, 0.0, best
    for fraction in FRACTIONS:
        # An operator may round a sample up; a second run at that size still tells warm from cold.
        warm = all(len(runners[variant].times) > 1 for variant in racing)
        if warm and fraction < 2 * previous:
            continue
        sample = cut(fraction)
        if sample is None:
            break
        share, probe = sample
        if warm and share < 1.5 * previous:
            continue
        for variant in racing:
            cost = probe(variant)
            if cost is not None:
                times = runners[variant].times
                if times and share < 1.5 * previous:
                    times[-1] = share / 2, max(times[-1][1], cost)
                times.append((share, cost))
                spent += cost
        previous = share
        bar = min([best, *(runner.estimate for runner in runners.values() if runner.times)])
        racing = [v for v in racing if not runners[v].beaten(bar) and not _clear(runners[v], bar)]
        growing = [runners[variant].times for variant in racing if runners[variant].times]
        allowed = budget if best < math.inf else budget * bar
        exhausted = spent + sum(3 * times[-1][1] for times in growing) > allowed
        if not racing or (exhausted and all(len(times) > 1 for times in growing)):
            break
    return {variant: runner.estimate for variant, runner in runners.items() if runner.times}


def _clear(runner: Runner, bar: float) -> bool:
    """Whether a variant's cost is known well enough for whole rounds to settle the rest."""
    return runner.steady and runner.times[-1][0] >= 1 / 24 and runner.estimate <= MARGIN * bar
