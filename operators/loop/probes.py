"""A race of variants on samples that grow, so that a slow one never gets a whole block."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

#: Each sample is this share of the block. The first mostly serves to warm a variant up.
FRACTIONS = (1 / 1024, 1 / 256, 1 / 64, 1 / 16, 1 / 4)
#: A variant leaves the race when it looks this many times slower than the best.
MARGIN = 2.0
#: A sample, or its cost, counts as larger than another from this factor on.
GROWTH = 1.5
#: From a sample of this share on, whole rounds are the better way to settle what is left.
TELLING = 1 / 24
#: What a call takes whatever its size. Less work than this cannot be told from it.
CALL_SECONDS = 1e-4


class Sample(NamedTuple):
    #: Its true share of the block.
    share: float
    #: Runs a variant on it, and gives the cost or None if that failed.
    run: Callable[[str], float | None]
    #: For each variant, its guess for the sample over its guess for the block.
    guessed_shares: Mapping[str, float]


#: Cuts a sample of about this share of the block, if there is one.
Cut = Callable[[float], Sample | None]


@dataclass
class Runner:
    """One variant's probes, as (cost, share of the block)."""

    name: str
    probes: list[tuple[float, float]] = field(default_factory=list)
    #: The cost of the whole block, if that is to the largest sample's as their guesses are.
    by_guess: float = math.inf

    def run(self, sample: Sample) -> None:
        if (cost := sample.run(self.name)) is None:
            return
        self.probes.append((cost, sample.share))
        self.probes.sort(key=lambda probe: (probe[1], -probe[0]))
        cost, largest = self.probes[-1]
        if sample.share == largest and 0 < (share := sample.guessed_shares.get(self.name, 1)) < 1:
            self.by_guess = cost / share

    @property
    def estimate(self) -> float:
        """The cost of the whole block."""
        # Fixed costs, cold calls and interruptions only ever add time, so scaling a sample up
        # errs high, and the lowest figure is the best.
        scaled = min(self.by_guess, *(cost / share for cost, share in self.probes))
        if not self.has_slope:
            return scaled
        (before, small), (after, large) = self._ends()
        line = after + max(after - before, 0) / (large - small) * (1 - large)
        # A cold smaller sample flattens the line. Guesses allow for fixed costs, and so bound it.
        return min(scaled, max(line, scaled / MARGIN) if self.by_guess < math.inf else line)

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

    def to_repeat(self, best: float, expected: float) -> float | None:
        """The share of a sample on which one call is not evidence enough."""
        (_, small), (_, large) = self._ends()
        # A new shape may need fresh memory, or a plan of its own. That must not decide against a
        # variant that was expected to do well, nor set the scale for all the others.
        if expected < MARGIN * best and (best == math.inf or self.estimate > MARGIN * best):
            return large
        # Where two sizes took alike, the first call was cold or else the cost is fixed.
        return small if small and not self.has_slope and self.by_guess == math.inf else None


def race(
    variants: list[str], cut: Cut, best: Callable[[], float], expected: float
) -> dict[str, float]:
    """Estimated whole-block costs of those variants that could be probed.

    ``best`` gives the cost of the best variant known, or infinity. Other workers may lower it.
    The race starts on a sample that is large enough to time, if a block takes as ``expected``.
    """
    racing = runners = [Runner(variant) for variant in variants]
    samples: list[Sample] = []
    before = best()
    fractions = [f for f in FRACTIONS[:-2] if f * expected >= CALL_SECONDS / 2] + [*FRACTIONS[-2:]]
    for fraction in fractions:
        # An operator may round a sample up. One repeat at that size tells warm from cold.
        least = GROWTH * samples[-1].share if len(samples) > 1 else 0.0
        sample = cut(fraction) if fraction >= least else None
        if sample is None or sample.share < least:
            continue
        samples.append(sample)
        for runner in racing:
            runner.run(sample)
        bar = min([best(), *(runner.estimate for runner in runners if runner.probes)])
        racing = [runner for runner in racing if not runner.finished(bar)]
        if not racing:
            break
    runners = [runner for runner in runners if runner.probes]
    for runner in runners:
        if share := runner.to_repeat(before, expected):
            runner.run(next(sample for sample in samples if sample.share == share))
    return {runner.name: runner.estimate for runner in runners}
