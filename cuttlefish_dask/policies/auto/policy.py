"""The default policy. It minimizes total cost over a job that may be only a few rounds long."""

from __future__ import annotations

import math
from collections import defaultdict
from random import Random
from weakref import WeakSet

from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.policies.auto.beliefs import Beliefs, Estimate
from cuttlefish_dask.policies.auto.linear_beliefs import LinearBeliefs
from cuttlefish_dask.policies.base import Eligible, Handicaps, Policy
from cuttlefish_dask.statistics.records import Context, Record

#: The share of all cost that goes to checking whether a loser has become better.
RECHECK = 0.015
#: A first call this many times slower than the leader is as likely to be set-up as real.
SUSPECT = 8.0
#: A variant expected to cost more than this many times the leader is probed, not run whole.
WORTH_A_ROUND = 1.3
#: The most rounds for which a decision stands without a fresh look. With context it is the
#: models that stand, and for a quarter as long, since an unfamiliar context may come at any time.
LEASE = 128


class Auto(Policy):
    """Tries each variant once, then takes the most hopeful, and rechecks losers on a budget."""

    per_size = plans = True

    def __init__(self, agent: Agent, rng: Random, rank: int = 0) -> None:
        super().__init__(agent, rng, rank)
        self._beliefs = (LinearBeliefs if agent.features else Beliefs)(agent)
        self._on_trial = False
        self._rounds = 0
        #: The round in which each variant was last run or probed here.
        self._last: defaultdict[int, int] = defaultdict(int)
        #: Trials begun of variants that have yet to give a reward, and their tokens still alive.
        self._begun: defaultdict[int, int] = defaultdict(int)
        self._flying: dict[int, WeakSet[object]] = {}
        self._probes: defaultdict[int, int] = defaultdict(int)
        self._rechecking: set[int] = set()
        self._log_size: float | None = None
        self._put_off = 0
        self._lease, self._leased, self._leased_among = 0, 0, Eligible()

    def score(self, record: Record, context: Context) -> float:
        """The order of first trials: what another environment found best, then the rest."""
        return record.hinted.mean if record.hinted.count else -math.inf

    def choose(self, eligible: Eligible, context: Context, size: float) -> int:
        self._rounds += 1
        if self._lease and eligible == self._leased_among:
            self._lease -= 1
            if context and isinstance(self._beliefs, LinearBeliefs):
                return self._beliefs.likeliest(eligible, context, size)
            return self._leased
        self._lease = 0
        variant = self._decide(eligible, context, size)
        self._last[variant] = self._rounds
        return variant

    def choose_handicapped(
        self, eligible: Eligible, context: Context, size: float, handicaps: Handicaps
    ) -> int:
        """Choose for a round that is known to cost each variant so many times its usual."""
        self._rounds += 1
        variant = self._decide(eligible, context, size, handicaps)
        self._last[variant], self._lease = self._rounds, 0
        return variant

    def _estimates(
        self, eligible: Eligible, context: Context, size: float, handicaps: Handicaps | None
    ) -> dict[int, Estimate]:
        if not handicaps:
            return self._beliefs.estimates(eligible, context, size)
        return self._beliefs.handicapped(eligible, context, size, handicaps)

    def _decide(
        self, eligible: Eligible, context: Context, size: float, handicaps: Handicaps | None = None
    ) -> int:
        known = self._estimates(eligible, context, size, handicaps)
        usual = self._usual_size(size)
        if not known:
            return self._begin(min(self._in_turn(eligible), key=self._begun.__getitem__))
        leader = max(known, key=lambda variant: known[variant].mean)
        trials = self._trials(eligible, known, usual)
        due = [] if trials else self._rechecks(known, leader)
        pick = next(iter(trials or due), None)
        hopeful = max(known, key=lambda variant: known[variant].hope)
        if pick is None and (hopeful == leader or known[hopeful].rounds >= 8):
            if len(known) == len(eligible):
                # Rechecks must come on time, however much the cluster knows.
                rounds = min(known[hopeful].rounds, self._rounds)
                self._lease = int(
                    min(rounds / 32, LEASE / 4) if context else min(rounds / 8, LEASE)
                )
                self._leased, self._leased_among = hopeful, eligible
            return hopeful
        if pick is None:
            # Rounds in flight will settle the doubt; more of them would only add cost.
            if len(self._flying.get(hopeful, ())) >= known[hopeful].rounds:
                return leader
            pick = hopeful
        # A mistake on a large round is dear, and a tiny round shows only fixed costs.
        if self._beliefs.costs and not usual / 16 <= size <= usual * 1.5 and self._put_off < 8:
            self._put_off += 1
            return leader
        self._put_off = 0
        if pick in due:
            self._rechecking.add(pick)
        return self._begin(pick)

    def _begin(self, variant: int) -> int:
        self._begun[variant] += 1
        self._on_trial = True
        return variant

    def round_begun(self, variant: int, token: object) -> None:
        if self._on_trial:
            self._on_trial = False
            self._flying.setdefault(variant, WeakSet()).add(token)

    def _usual_size(self, size: float) -> float:
        """A moving geometric mean of the sizes of rounds."""
        log = math.log(size)
        before = log if self._log_size is None else self._log_size
        self._log_size = before + (log - before) / min(self._rounds, 16)
        return math.exp(self._log_size)

    def _in_turn(self, variants: Eligible) -> list[int]:
        """Workers start at different variants, so that their first trials add up."""
        start = self._rank % len(variants)
        turned = variants[start:] + variants[:start]
        return sorted(turned, key=lambda v: -self.score(self._agent.remote[v], ()))

    def _trials(self, eligible: Eligible, known: dict[int, Estimate], usual: float) -> list[int]:
        """Variants of which too little is known to judge them."""
        wanted = []
        for variant in eligible:
            if variant in known:
                if known[variant].rounds >= 3:
                    continue
                seen = self._beliefs.trusted(variant).evidence()
                # Rewards of unknown scale need two rounds to show their noise.
                enough = seen.weight * 32 > usual if self._beliefs.costs else seen.count >= 2
                if enough:
                    continue
            # A reward may never come: wait for it, and ever longer each time that it did not.
            patience = 2 ** min(self._begun[variant], 40) * (
                512 if self._flying.get(variant) else 1
            )
            if not self._begun[variant] or self._rounds - self._last[variant] >= patience:
                wanted.append(variant)
        return self._in_turn(tuple(wanted)) if wanted else []

    def _rechecks(self, known: dict[int, Estimate], leader: int) -> list[int]:
        """Losers whose turn has come. The worse one looks, the longer it waits."""
        beliefs, best = self._beliefs, known[leader].mean
        regrets = {v: best - estimate.mean for v, estimate in known.items() if v != leader}
        if not regrets:
            return []
        unit = -best if beliefs.costs else sum(regrets.values()) / len(regrets)
        due = []
        for variant in sorted(regrets, key=regrets.__getitem__):
            regret = (regrets[variant] + 0.1 * unit) / unit if unit else 1.0
            wait = regret * len(regrets) / RECHECK
            if variant in beliefs.stale:
                # The larger the change, the likelier that it has touched the others too.
                wait = min(wait, 10 * (regret - 10 * beliefs.shift / unit)) if unit else 0.0
            elif beliefs.unconfirmed(variant):
                cold = beliefs.costs and regret >= SUSPECT
                wait = 6 * math.sqrt(regret) if cold else wait / 1.5
            if self._rounds - self._last[variant] >= wait and not self._flying.get(variant):
                due.append(variant)
        return due

    def round_ended(
        self, variant: int, reward: float, context: Context, size: float, cold: bool
    ) -> None:
        reward /= size
        if variant in self._flying:
            del self._flying[variant]
            self._begun[variant] = 0
            if variant in self._rechecking:
                self._rechecking.discard(variant)
                self._beliefs.recheck(variant, reward)
        if self._beliefs.add(variant, reward, context, size, cold):
            self._lease = 0
        self._last[variant] = self._rounds

    def records_received(self, records: dict[int, Record]) -> None:
        super().records_received(records)
        self._beliefs.received()
        self._lease = 0

    def outlook(
        self, eligible: Eligible, context: Context, size: float, handicaps: Handicaps | None = None
    ) -> tuple[dict[int, float], list[int]]:
        """Expected rewards per unit of size, and the variants that a probe should try first."""
        known = self._estimates(eligible, context, size, handicaps)
        doubtful = [variant for variant in eligible if variant not in known]
        if known:
            leader = max(known, key=lambda variant: known[variant].mean)
            best, due = known[leader].mean, self._rechecks(known, leader)
            doubtful += [
                variant
                for variant, (mean, hope, _) in known.items()
                if mean < WORTH_A_ROUND * best
                and (hope > best or variant in due or self._second_opinion(variant, mean / best))
            ]
        return {variant: estimate.mean for variant, estimate in known.items()}, doubtful

    def _second_opinion(self, variant: int, ratio: float) -> bool:
        """Whether a variant that lost on a probe alone, maybe a disturbed one, gets another."""
        probes = self._probes[variant]
        if not probes or self._agent.local[variant].rewards.count:
            return False
        return bool(self._rounds - self._last[variant] >= ratio * 4 ** min(probes, 16))

    def probe_ended(
        self, variant: int, reward: float, context: Context, size: float, promising: bool
    ) -> None:
        """Take in what a probe predicts for the whole round."""
        self._beliefs.add_probe(variant, reward / size, context, size)
        self._probes[variant] += 1
        self._lease = 0
        if not promising:
            self._last[variant] = self._rounds
            self._beliefs.stale.discard(variant)
