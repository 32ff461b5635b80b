"""The default policy. It minimizes total cost over a job that may be only a few rounds long."""

from __future__ import annotations

import math
from collections import defaultdict
from random import Random
from weakref import WeakSet

from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.policies.auto.beliefs import Beliefs, Estimate
from cuttlefish_dask.policies.auto.linear_beliefs import LinearBeliefs
from cuttlefish_dask.policies.base import Eligible, Policy
from cuttlefish_dask.policies.worker_rank import PATIENCE, caution
from cuttlefish_dask.statistics.records import Context, Record

#: A variant that at best costs so many times the leader is probed, not run whole.
WORTH_A_ROUND = 1.2
#: The share of all cost that goes to checking whether a loser has become better.
RECHECK = 0.015
#: The share that goes to running, once, each variant that is known only from other workers.
FIRST_LOOK = 0.03
#: What a recheck is taken to cost beyond its regret, in rounds of the leader.
LEAST_REGRET = 0.1
#: After a change, a loser is rechecked once this many times its regret has been spent.
AFTER_CHANGE = 10.0
#: A first call with this regret is as likely to be set-up as real. It gets a second call after
#: so many rounds, times the root of its regret.
SUSPECT, SUSPECT_WAIT = 8.0, 6.0
#: In a job of known length it gets that call at once, if so many times its regret is left here.
SECOND_CALL = 8.0
#: A variant that lost on probes alone waits this many times longer for each further one.
PROBE_BACKOFF = 16
#: Other workers leave a hopeful variant to its scout for so many times their usual delay.
HOPE_DELAY = 8
#: A trial is put off in a round that is so many times the usual size, which is a moving geometric
#: mean with this weight for the latest.
LARGE, RECENT = 1.5, 1 / 8
#: A decision stands for this share of the rounds behind it. With context it is the models that
#: stand, and less long, since an unfamiliar context may come at any time.
LEASE, CONTEXT_LEASE = 1 / 8, 1 / 32


class Auto(Policy):
    """Tries each variant once, then takes the most hopeful, and rechecks losers on a budget."""

    per_size = plans = True

    def __init__(self, agent: Agent, rng: Random) -> None:
        super().__init__(agent, rng)
        self._worker = agent.worker
        self._beliefs = (LinearBeliefs if agent.features else Beliefs)(agent)
        #: Whether the latest choice was to explore, and whether that is for the whole cluster.
        self._exploring = self._scouting = False
        self._rounds = 0
        #: The round in which each variant was last run or probed here.
        self._last: defaultdict[int, int] = defaultdict(int)
        #: Trials begun of variants that have yet to give a reward, and their tokens still alive.
        self._begun: defaultdict[int, int] = defaultdict(int)
        self._flying: dict[int, WeakSet[object]] = {}
        self._probes: defaultdict[int, int] = defaultdict(int)
        self._scouted: set[int] = set()
        self._size = 0.0
        self._lease, self._leased, self._leased_among = 0, 0, Eligible()

    @property
    def beliefs(self) -> Beliefs:
        return self._beliefs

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

    def _decide(self, eligible: Eligible, context: Context, size: float) -> int:
        known = self._beliefs.estimates(eligible, context, size)
        self._size = (self._size or size) ** (1 - RECENT) * size**RECENT
        if not known:
            return self._blind_choice(eligible)
        leader = self._leader(known)
        doubted = self._trials(eligible, known) or self._rechecks(known, leader)
        pick = doubted[0] if doubted else self._most_hopeful(known, leader)
        if pick == leader and not doubted:
            if len(known) == len(eligible):
                self._settle_on(leader, known[leader].rounds, eligible, context)
            return leader
        # A mistake on a large round is dear.
        if size > LARGE * self._size and self._beliefs.costs:
            return leader
        return self._begin(pick, pick not in known)

    def _leader(self, known: dict[int, Estimate]) -> int:
        """The best mean. One lucky round must not draw all workers, so only its scout trusts it."""

        def assured(variant: int) -> float:
            mean, hope, rounds = known[variant]
            return mean - min(caution(mean, rounds), hope - mean)

        return max(known, key=assured if self._worker.size > 1 else lambda v: known[v].mean)

    def _blind_choice(self, eligible: Eligible) -> int:
        """Until a first reward comes: a trial; else on a cluster the reference, and alone any."""
        if trials := self._trials(eligible, {}):
            return self._begin(trials[0], True)
        order = self._by_hint(eligible)
        alone = self._worker.size == 1
        return self._begin(min(order, key=self._begun.__getitem__) if alone else order[0], False)

    def _most_hopeful(self, known: dict[int, Estimate], leader: int) -> int:
        """Of the variants that this worker need not leave to others."""
        delay, last = self._worker.delay, self._last
        ours = (v for v in known if self._rounds - last[v] >= HOPE_DELAY * delay(v))
        return max((leader, *ours), key=lambda variant: known[variant].hope)

    def _settle_on(self, leader: int, rounds: float, eligible: Eligible, context: Context) -> None:
        # Rechecks must come on time, however much the cluster knows.
        self._lease = int((CONTEXT_LEASE if context else LEASE) * min(rounds, self._rounds))
        self._leased, self._leased_among = leader, eligible

    def _begin(self, variant: int, scouting: bool) -> int:
        self._begun[variant] += 1
        self._exploring, self._scouting = True, scouting
        if scouting:
            self._scouted.add(variant)
        return variant

    def round_begun(self, variant: int, token: object) -> bool:
        if not self._exploring:
            return False
        self._exploring = False
        self._flying.setdefault(variant, WeakSet()).add(token)
        return self._scouting

    def round_dropped(self, variant: int, again: bool) -> None:
        self._flying.pop(variant, None)
        if again:
            self._begun[variant] = 0

    def _by_hint(self, variants: Eligible) -> list[int]:
        return sorted(variants, key=lambda v: -self.score(self._agent.remote[v], ()))

    def _trials(self, eligible: Eligible, known: dict[int, Estimate]) -> list[int]:
        """Variants of which too little is known to judge them."""
        # Rewards of unknown scale need two rounds to show their noise.
        enough = 1 if self._beliefs.costs else 2
        wanted = tuple(
            variant
            for variant in eligible
            if (variant not in known or known[variant].rounds < enough)
            and not self._awaited(variant)
            and self._worker.may_try(variant)
        )
        return self._by_hint(wanted) if wanted else []

    def _awaited(self, variant: int) -> bool:
        """A reward may never come: wait for it, and ever longer each time that it did not."""
        begun = self._begun[variant]
        patience = (PATIENCE if self._flying.get(variant) else 1) << begun
        return bool(begun) and self._rounds - self._last[variant] < patience

    def _rechecks(self, known: dict[int, Estimate], leader: int) -> list[int]:
        """Losers whose turn has come. The worse one looks, the longer it waits."""
        beliefs, best = self._beliefs, known[leader].mean
        gaps = {v: best - estimate.mean for v, estimate in known.items() if v != leader}
        if not gaps:
            return []
        unit = -best if beliefs.costs else sum(gaps.values()) / len(gaps)
        worker, due, regrets = self._worker, [], 0.0
        left = worker.rounds / worker.size - worker.ended if worker.warms_up else 0.0
        for variant in sorted(gaps, key=gaps.__getitem__):
            regret = max(gaps[variant], 0.0) / unit + LEAST_REGRET if unit else 1.0
            regrets += regret
            unconfirmed = variant in self._scouted and beliefs.unconfirmed(variant)
            if variant in beliefs.stale:
                wait = AFTER_CHANGE * regret
            elif unconfirmed and SECOND_CALL * regret <= left:
                wait = 0.0
            elif unconfirmed and beliefs.costs and regret >= SUSPECT:
                wait = SUSPECT_WAIT * math.sqrt(regret)
            elif not self._last[variant] and worker.size > 1:
                wait = regrets / FIRST_LOOK
            else:
                wait = regret * len(gaps) / RECHECK
            if self._rounds - self._last[variant] >= wait and not self._flying.get(variant):
                due.append(variant)
        return due

    def round_ended(
        self, variant: int, reward: float, context: Context, size: float, cold: bool
    ) -> None:
        reward /= size
        self._worker.ended += 1
        if variant in self._flying:
            del self._flying[variant]
            self._begun[variant] = 0
        if self._beliefs.add(variant, reward, context, size, cold):
            self._lease = 0
        self._last[variant] = self._rounds

    def records_received(self, records: dict[int, Record]) -> None:
        super().records_received(records)
        self._beliefs.received()
        self._lease = 0

    def estimates(
        self, eligible: Eligible, context: Context, size: float
    ) -> tuple[dict[int, float], list[int], list[int]]:
        known = self._beliefs.estimates(eligible, context, size)
        worker = self._worker
        # A scout that knows nothing probes all, lest the best of its own be a slow one.
        scouts = not known and not all(map(worker.delay, eligible))
        doubtful = [
            v for v in eligible if scouts or (known and v not in known and worker.may_try(v))
        ]
        beaten = []
        if known:
            leader = self._leader(known)
            best, due = known[leader].mean, self._rechecks(known, leader)
            beaten = [v for v, estimate in known.items() if estimate.hope < WORTH_A_ROUND * best]
            losers = {
                v: estimate.mean / (best or -1.0) for v, estimate in known.items() if v != leader
            }
            doubtful += [v for v in losers if v in due or self._second_opinion(v, losers[v])]
        return {variant: estimate.mean for variant, estimate in known.items()}, doubtful, beaten

    def _second_opinion(self, variant: int, ratio: float) -> bool:
        """Whether a variant that lost on a probe alone, maybe a disturbed one, gets another."""
        probes = self._probes[variant]
        if not probes or self._agent.local[variant].rewards.count:
            return False
        return bool(self._rounds - self._last[variant] >= ratio * PROBE_BACKOFF**probes)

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
