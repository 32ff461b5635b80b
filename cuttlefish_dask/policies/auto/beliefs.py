"""What the default policy believes of each variant, given records that may mislead.

First calls may be cold, probes are only estimates, other workers may be unlike this one, and any
of it may be out of date. Rewards here are per unit of size.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.policies.base import Eligible, Handicaps
from cuttlefish_dask.statistics.drift import Drift
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context, Record

#: The spread of a cost relative to its mean, assumed until some have been seen twice.
PRIOR_SPREAD = 0.25
#: Shifts in the logarithm of a cost that are smaller than this are a busy machine, not drift.
DRIFT_FLOOR = 0.25
#: Costs on two workers count as unlike only if they differ by this share.
UNLIKE = 0.3
#: The guesses behind handicaps count as much as this many rounds of each variant.
GUESS_ROUNDS = 2.0


class Estimate(NamedTuple):
    """A variant's expected reward, and the most that it could plausibly be."""

    mean: float
    hope: float
    rounds: float


class Beliefs:
    """Estimates for rounds without context."""

    def __init__(self, agent: Agent) -> None:
        self.agent = agent
        #: Whether rewards look like minus a time, whose noise and changes are relative.
        self.costs = True
        #: Variants not measured since something changed.
        self.stale: set[int] = set()
        #: The size of the latest change.
        self.shift = 0.0
        #: Whether this agent has had reason to prefer its own word to the others'.
        self._apart = False
        self._strays = 0
        self._watches: dict[int, Drift] = {}

    def add(self, variant: int, reward: float, context: Context, size: float, cold: bool) -> bool:
        """Take in a round. True if that calls for a fresh look at the variants."""
        if reward >= 0.0 and self.costs and (reward or cold):
            # A stray one among many times is a clock that was set back, not another kind of reward.
            self._strays += 1
            if 100 * self._strays > sum(record.rewards.count for record in self.agent.local):
                self.costs = False
                self._watches.clear()
        if cold or variant in self.stale:
            if variant in self.stale:
                self._forget(variant)
            record = self.agent.local[variant]
            if cold:
                record.first.add(reward, size)
            else:
                record.add(reward, context, size)
            return True
        watch = self._watches.get(variant)
        if watch is None:
            watch = self._watches[variant] = Drift(DRIFT_FLOOR if self.costs else 0.0)
        signal = self._signal(variant, reward)
        shifted = signal is not None and watch.shifted(signal)
        if shifted:
            self._changed(variant, reward - self.trusted(variant).settled().mean)
            self._forget(variant)
        self.agent.local[variant].add(reward, context, size)
        return shifted

    def recheck(self, variant: int, reward: float) -> None:
        """A loser is seen too rarely for a run of surprises, so one that is clear has to do."""
        known = self.trusted(variant).evidence()
        gain = reward - known.mean
        if gain > max(3 * math.sqrt(known.variance), -0.5 * known.mean if self.costs else 0.0):
            self.stale.add(variant)
            self._apart = True

    def add_probe(self, variant: int, reward: float, context: Context, size: float) -> None:
        self.agent.local[variant].probed = Moments(1.0, size, reward)

    def _signal(self, variant: int, reward: float) -> float | None:
        """The number to watch for drift. Logarithms tame the tails of times."""
        if not self.costs:
            return reward
        return math.log(-reward) if reward < 0.0 else None

    def _changed(self, variant: int, shift: float) -> None:
        self._apart = True
        self.shift = abs(shift)
        self.stale = set(range(len(self.agent.local))) - {variant}

    def _forget(self, variant: int) -> None:
        self.agent.local[variant] = Record(self.agent.features)
        self._watches.pop(variant, None)
        self.stale.discard(variant)

    def trusted(self, variant: int) -> Record:
        """The local record, with the non-local one unless the two disagree."""
        local, remote = self.agent.local[variant], self.agent.remote[variant]
        if not (remote.rewards.count or remote.first.count or remote.probed.count):
            return local
        if variant not in self.stale and self._disagree(variant, local, remote):
            return local
        return local + remote

    def _disagree(self, variant: int, local: Record, remote: Record) -> bool:
        ours, theirs = local.settled(), remote.settled()
        if not (ours.count and theirs.count):
            return False
        gap = ours.mean - theirs.mean
        if self.costs and abs(gap) < UNLIKE * min(-ours.mean, -theirs.mean):
            return False
        if local.rewards.count < 3:
            # Delays are common, but a round that is far too fast is no accident.
            return self._apart or (self.costs and theirs.mean < 2 * ours.mean)
        if abs(gap) <= 4 * math.sqrt(ours.variance * (1 / ours.count + 1 / theirs.count)):
            return False
        if not self._apart:
            self._changed(variant, gap)
        return True

    def unconfirmed(self, variant: int) -> bool:
        """Whether all that speaks against a variant is this process's first, maybe cold, call."""
        local, remote = self.agent.local[variant], self.agent.remote[variant]
        return bool(local.first.count and not (local.rewards.count or remote.rewards.count))

    def received(self) -> None:
        """Called when the non-local records have been replaced."""

    def estimates(self, eligible: Eligible, context: Context, size: float) -> dict[int, Estimate]:
        """An estimate for each eligible variant of which something is known."""
        known = {v: m for v in eligible if (m := self.trusted(v).evidence()).count}
        if any(moments.mean >= 0 for moments in known.values()):
            self.costs = False
        noise = self._noise(
            [(m.mean, m.variance * (m.count - 1), m.count - 1) for m in known.values()]
        )
        total = sum(moments.count for moments in known.values())
        result = {}
        for variant, moments in known.items():
            count = 1.0 if variant in self.stale else moments.count
            boldness = math.sqrt(self._boldness(total / count, len(known)) / count)
            hope = self._hope(moments.mean, noise * boldness)
            # One standard error of its own forgives a variant one outlier, but not a habit.
            own = moments.mean + math.sqrt(moments.variance / moments.count)
            result[variant] = Estimate(moments.mean, max(hope, own), count)
        return result

    def handicapped(
        self, eligible: Eligible, context: Context, size: float, handicaps: Handicaps
    ) -> dict[int, Estimate]:
        """Estimates where variants are expected to differ by their handicaps and little else."""
        known = self.estimates(eligible, context, size)
        total = sum(estimate.rounds for estimate in known.values())
        common = sum(estimate.mean * estimate.rounds / total for estimate in known.values())
        result = {}
        for variant, (mean, hope, rounds) in known.items():
            trust = rounds / (rounds + GUESS_ROUNDS)
            mean, hope = (
                handicaps[variant] * (common + trust * (x - common)) for x in (mean, hope)
            )
            result[variant] = Estimate(mean, hope, rounds)
        return result

    def _boldness(self, rarity: float, variants: int) -> float:
        """Squared standard errors of optimism for a variant that had 1/rarity of the rounds."""
        return (1.25 if self.costs else 3.0) * math.log1p(rarity / math.sqrt(variants))

    def _hope(self, mean: float, margin: float) -> float:
        return mean / (1 + margin) if self.costs else mean + margin

    def _noise(self, fits: list[tuple[float, float, float]]) -> float:
        """The noise that variants share, from each one's (mean, squared error, freedom).

        It is relative for costs and absolute otherwise.
        """
        freedom = sum(fit[2] for fit in fits)
        if self.costs:
            # The cap keeps one heavy-tailed variant from casting doubt on all the others.
            errors = sum(min(error / (mean * mean + 1e-300), free) for mean, error, free in fits)
            prior, weight = PRIOR_SPREAD, 3.0 * 0.9**freedom
        else:
            errors = sum(fit[1] for fit in fits)
            means = [fit[0] for fit in fits] or [0.0]
            prior, weight = (max(means) - min(means)) or 1e-100, 2.0 / (1 + freedom / 50)
        return math.sqrt((errors + weight * prior * prior) / (freedom + weight))
