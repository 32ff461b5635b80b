"""What the default policy believes of each variant, given records that may mislead.

First calls may be cold, probes are only estimates, other workers may be unlike this one, and any
of it may be out of date. Rewards here are per unit of size.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.policies.base import Eligible
from cuttlefish_dask.statistics.drift import Drift
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context, Record

#: The spread of a cost relative to its mean, assumed until some have been seen twice. It counts
#: as so many rounds, and that fades by a factor with each real one. For other rewards the range
#: of the variants' means takes its place.
PRIOR_SPREAD, PRIOR_ROUNDS, PRIOR_FADE = 0.25, 3.0, 0.9
#: The weight of optimism.
BOLDNESS = 1.25
#: Rewards are costs while no more than this share of them is zero or more.
STRAYS = 0.01
#: Shifts in the logarithm of a cost that are smaller than this are a busy machine, not drift.
DRIFT_FLOOR = 0.25
#: Costs on two workers count as unlike only if they differ by this share, and by so many
#: standard errors over at least so many rounds here.
UNLIKE, UNLIKE_ERRORS, UNLIKE_ROUNDS = 0.3, 4.0, 3
#: By this factor, one round is enough.
FAR_FASTER = 2.0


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
        #: Whether this agent has had reason to prefer its own word to the others'.
        self._apart = False
        self._strays = 0
        self._watches: dict[int, Drift] = {}

    def add(self, variant: int, reward: float, context: Context, size: float, cold: bool) -> bool:
        """Take in a round. True if that calls for a fresh look at the variants."""
        if reward >= 0.0 and self.costs and (reward or cold):
            # A stray one among many times is a clock that was set back, not another kind of reward.
            self._strays += 1
            if self._strays > STRAYS * sum(record.rewards.count for record in self.agent.local):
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
            self._changed(variant)
            self._forget(variant)
        self.agent.local[variant].add(reward, context, size)
        return shifted

    def add_probe(self, variant: int, reward: float, context: Context, size: float) -> None:
        self.agent.local[variant].probed = Moments(1.0, size, reward)

    def _signal(self, variant: int, reward: float) -> float | None:
        """The number to watch for drift. Logarithms tame the tails of times."""
        if not self.costs:
            return reward
        return math.log(-reward) if reward < 0.0 else None

    def _changed(self, variant: int) -> None:
        self._apart = True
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
        if not (local.rewards.count or local.first.count or local.probed.count):
            return remote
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
        if local.rewards.count < UNLIKE_ROUNDS:
            # Delays are common, but a round that is far too fast is no accident.
            return self._apart or (self.costs and theirs.mean < FAR_FASTER * ours.mean)
        if abs(gap) <= UNLIKE_ERRORS * math.sqrt(
            ours.variance * (1 / ours.count + 1 / theirs.count)
        ):
            return False
        if not self._apart:
            self._changed(variant)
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
            count = moments.count
            boldness = math.sqrt(self._boldness(total / count, len(known)) / count)
            hope = self._hope(moments.mean, noise * boldness)
            # One standard error of its own forgives a variant one outlier, but not a habit.
            own = moments.mean + math.sqrt(moments.variance / moments.count)
            result[variant] = Estimate(moments.mean, max(hope, own), count)
        return result

    def _boldness(self, rarity: float, variants: int) -> float:
        """Squared standard errors of optimism for a variant that had 1/rarity of the rounds."""
        return BOLDNESS * math.log1p(rarity / math.sqrt(variants))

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
            prior, weight = PRIOR_SPREAD, PRIOR_ROUNDS * PRIOR_FADE**freedom
        else:
            errors = sum(fit[1] for fit in fits)
            means = [fit[0] for fit in fits] or [0.0]
            prior, weight = (max(means) - min(means)) or 1e-100, PRIOR_ROUNDS
        return math.sqrt((errors + weight * prior * prior) / (freedom + weight))
