"""Narrows a round's variants to those worth a whole block, probing the doubtful ones first.

One rule decides on every import, probe and trial: it is made if the variant is expected to win
back its price in the rounds to come. A guess is uncertain, so even a worse one promises something.
"""

from __future__ import annotations

import math

from cuttlefish_dask.policies.auto.policy import WORTH_A_ROUND
from cuttlefish_dask.statistics.factors import SPREAD, Estimate, corrected
from cuttlefish_dask.tuning.session import Session

from .hints import Hints
from .probes import CALL_SECONDS, FRACTIONS, MARGIN, Cut, race

#: For the report's sake, a probe of the reference may take this share of a job, or these seconds.
REPORT_SHARE, REPORT_SECONDS = 0.02, 0.003


class Shortlist:
    """``rounds`` is how many this worker can expect in the job."""

    def __init__(self, session: Session, hints: Hints, eligible: list[str], rounds: float) -> None:
        self.session, self.hints, self.eligible, self.rounds = session, hints, eligible, rounds
        self._look()

    def _look(self) -> None:
        """Take stock of what is known, and find the leader."""
        self.known = known = self.session.estimates(self.eligible)
        factors = self.session.factors() if self.hints.guess else {}
        own = {} if self.hints.against_guesses else known.costs
        self.guessed = corrected(self.hints.guess, factors, own)
        if self.hints.against_guesses and self.guessed:
            # Earlier rounds were unlike this one. All that they teach is in the factors.
            own = {
                n: e.cost for n, e in self.guessed.items() if n in factors and n in self.eligible
            }
        self.measured = own
        self.estimates = {n: self.guessed[n] for n in self.eligible if n in self.guessed}
        self.estimates.update((name, Estimate(cost)) for name, cost in own.items())
        self.owed = {n: self.hints.startup(n) if n in known.cold else 0.0 for n in self.eligible}
        #: The rounds to come: a job's, or as many as there have been.
        self.horizon = max(self.rounds, known.rounds)
        costs = own or {name: estimate.cost for name, estimate in self.estimates.items()}
        self.leader = min(costs or self.eligible, key=self._total)
        self.best = costs.get(self.leader, 0.0)

    def _total(self, name: str) -> float:
        """The seconds of a variant's set-up and of the rounds to come."""
        return self.owed[name] + self.horizon * self.estimates.get(name, Estimate(0.0)).cost

    def _pays(self, name: str, price: float) -> bool:
        """Whether a variant is expected to win back its set-up and this price."""
        # One of which nothing is known may be as good as the leader, and is tried at any price.
        estimate = self.estimates.get(name)
        gain = (estimate or Estimate(self.best, SPREAD)).gain(self.best)
        owed = max(self.owed[name] - self.owed[self.leader], 0.0)
        return self.horizon * gain >= owed + (price if estimate else 0.0)

    def probe(self, cut: Cut) -> None:
        """Race variants on samples for as long as any is worth it."""
        rivals = (n for n in self.eligible if n != self.leader and not self.owed[n])
        unopposed = (
            self.leader in self.estimates
            and not self.measured
            and not any(
                name not in self.estimates or self._worth_a_probe(name, cut) for name in rivals
            )
        )
        if unopposed:
            # Its first round will measure it. Only imports and compilation belong in a probe.
            if self.leader in self.known.cold and (smallest := cut(FRACTIONS[0])):
                smallest.run(self.leader)
            return
        raced: set[str] = set()
        while entrants := self._entrants(raced, cut):
            raced.update(entrants)
            self._race(entrants, cut)
            self._look()

    def _entrants(self, raced: set[str], cut: Cut) -> list[str]:
        """The most hopeful variant; or all without an estimate, so that none outgrows the rest."""
        done = raced | (self.known.costs.keys() - self._beaten())
        doubtful = [name for name in self.known.doubtful if name not in done]
        if not (self.measured or self.leader in raced or (doubtful and not self.estimates)):
            return [self.leader]
        if blind := [n for n in doubtful if n not in self.estimates and self._pays(n, 0.0)]:
            return blind
        hopeful = sorted((n for n in doubtful if n in self.estimates), key=self._total)
        return next(([name] for name in hopeful if self._worth_a_probe(name, cut)), [])

    def _worth_a_probe(self, name: str, cut: Cut) -> bool:
        if name in self.measured:
            return self._pays(name, 0.0)  # The policy has a budget of its own for rechecks.
        spare = max(REPORT_SHARE * self.horizon * self.best, REPORT_SECONDS)
        spare = spare - self.owed[name] if name == self.session.reference else 0.0
        # Three calls on the smallest sample, and one on a larger if the variant holds up.
        cost = self.estimates[name].cost
        price = 3 * CALL_SECONDS + min(cost, MARGIN * self.best) * FRACTIONS[-2]
        if not (price < spare or self._pays(name, price)) or not (smallest := cut(FRACTIONS[0])):
            return False
        price += 3 * cost * smallest.guessed_shares.get(name, smallest.share)
        return price < spare or self._pays(name, price)

    def _race(self, entrants: list[str], cut: Cut) -> None:
        def best() -> float:
            return min(self.session.estimates(self.eligible).costs.values(), default=math.inf)

        expected = self.estimates.get(entrants[0], Estimate(math.inf)).cost
        costs = race(entrants, cut, best, expected)
        bar = WORTH_A_ROUND * min([best(), *costs.values()])
        awaited = any(n in self.known.doubtful and n not in self.known.costs for n in costs)
        self.session.learn_probes(costs, {n for n in costs if costs[n] <= bar}, awaited)
        for name, cost in costs.items():
            self.session.learn_factor(name, cost, self.hints.guess.get(name))

    def names(self, probed: bool) -> list[str]:
        """Those that the policy may choose from, the most hopeful first.

        Unless they were ``probed`` just now, doubtful variants are left to the thread at it.
        """
        estimates, known = self.estimates, self.known
        names = [n for n in self.eligible if n == self.leader or self._worth_a_round(n)]
        self._explain([n for n in self.eligible if n not in known.costs], names)
        if self.hints.can_sample:
            # What is still doubtful after a race can only be settled by a whole round.
            left = known.costs.keys() - self._beaten() | ({*known.doubtful} if probed else set())
            names = [n for n in names if n == self.leader or n in left]
        names.sort(key=lambda n: estimates[n].cost if n in estimates else math.inf)
        if estimates and not self.measured:
            return [self.leader]  # What it takes sets the scale for the others.
        return self._for_this_round(names) if self.hints.against_guesses and estimates else names

    def _for_this_round(self, names: list[str]) -> list[str]:
        """The policy's means cannot tell unlike rounds apart, so it only settles close calls."""
        ours = self.known.costs.keys() | {*self.known.doubtful}
        trials = [name for name in names if name not in self.measured and name in ours]
        close = WORTH_A_ROUND * self.best
        return trials[:1] or [name for name in names if self.measured.get(name, math.inf) <= close]

    def _beaten(self) -> set[str]:
        """The variants that have to win a race before they get a whole round."""
        known = self.known
        far = {n for n in self.guessed if known.costs.get(n, 0.0) > MARGIN * self.best}
        # With a context, one that has earned a round may win in the next context.
        return (known.beaten | far) & (known.only_probed if self.hints.context else {*known.costs})

    def _worth_a_round(self, name: str) -> bool:
        unmeasured = name in self.estimates and name not in self.measured
        return self._pays(name, self.estimates[name].loss(self.best) if unmeasured else 0.0)

    def _explain(self, untried: list[str], kept: list[str]) -> None:
        """Tell the report what is only estimated, and why."""
        costs = {n: self.estimates[n].cost for n in untried if n in self.estimates}
        self.session.note_estimates(costs)
        whys = dict.fromkeys(untried, "its turn has not come")
        for name in untried:
            if costs.get(name, 0.0) > MARGIN * self.best:
                whys[name] = "expected to be slower"
            elif name not in kept:
                price = "its set-up" if self.owed[name] else "a trial"
                whys[name] = f"the job is too short to repay {price}"
        self.session.note("held back", whys)
