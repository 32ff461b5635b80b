"""Narrows a round's variants to those worth a whole block, probing the doubtful ones first."""

from __future__ import annotations

import math
from dataclasses import dataclass

from cuttlefish_dask.policies.auto.policy import WORTH_A_ROUND
from cuttlefish_dask.tuning.session import Session
from cuttlefish_dask.tuning.state import Estimates

from .hints import Hints
from .probes import FRACTIONS, Cut, race

#: The share of a job's time that may go to probes, and again to importing and compiling.
SHARE = 0.03
#: What probing a variant is taken to cost, as a share of its whole round, plus seconds.
PROBE_SHARE, PROBE_SECONDS = 1 / 32, 5e-4

#: Seconds for this round, by variant.
Costs = dict[str, float]


@dataclass
class Shortlist:
    session: Session
    hints: Hints
    eligible: list[str]
    #: How many rounds this worker can expect in the job.
    rounds: float
    cut: Cut | None

    def names(self) -> list[str]:
        estimates = self.session.estimates(self.eligible)
        if not (estimates.doubtful or estimates.cold):
            return self.eligible
        if not (self.cut and (estimates.doubtful or not estimates.costs)):
            return self._narrow(estimates, self.cut)
        # A thread that knows no variant yet waits for the race rather than guess blindly.
        with self.session.probing(wait=not estimates.costs and not self.hints.guess) as turn:
            if turn:
                return self._narrow(self.session.estimates(self.eligible), self.cut)
        names = self._narrow(estimates, None)
        return [name for name in names if name not in estimates.doubtful] or names

    def _narrow(self, estimates: Estimates, cut: Cut | None) -> list[str]:
        expected = self._expected(estimates.costs)
        names = self._repaying_set_up(estimates, expected)
        best = min((estimates.costs[n] for n in names if n in estimates.costs), default=math.inf)
        if best == math.inf and (guessed := [name for name in names if name in expected]):
            return [self._best_guess(guessed, expected, estimates, cut)]
        raced: Costs = {}
        if cut and (doubtful := self._doubtful(names, estimates)):
            entrants = self._entrants(doubtful, expected, best, estimates, cut)
            raced, beaten = self._race(entrants, names, estimates, cut) if entrants else ({}, set())
            out = {*doubtful} - {*entrants} | beaten
            names, expected = [n for n in names if n not in out] or names, {**expected, **raced}
        names = self._not_left_to_others(names, estimates, bool(raced))
        return self._worth_a_round(names, expected, best, estimates) or names

    def _doubtful(self, names: list[str], estimates: Estimates) -> list[str]:
        """With nothing known, the reference too. It may well be beaten before it needs a block."""
        yardstick = [] if estimates.costs else names[:1]
        return [name for name in names if name in estimates.doubtful or name in yardstick]

    def _not_left_to_others(self, names: list[str], estimates: Estimates, raced: bool) -> list[str]:
        """Without those that other workers scout, unless word of them came during a race."""
        left = {*names[not estimates.costs :]} - estimates.costs.keys() - {*estimates.doubtful}
        if left and raced:
            left -= self.session.estimates(names).costs.keys()
        return [name for name in names if name not in left] or names

    def _expected(self, costs: Costs) -> Costs:
        """Known costs, and guesses corrected by the median error of those that were measured."""
        guesses = {name: cost for name, cost in self.hints.guess.items() if name in self.eligible}
        errors = [costs[name] / guesses[name] for name in costs if guesses.get(name)]
        scale = sorted(errors)[len(errors) // 2] if errors else 1.0
        return {**{name: cost * scale for name, cost in guesses.items()}, **costs}

    def _horizon(self, estimates: Estimates) -> float:
        """The rounds that are still to come here: a job's, or as many as there have been."""
        return max(self.rounds, estimates.rounds)

    def _repaying_set_up(self, estimates: Estimates, expected: Costs) -> list[str]:
        """All but the variants whose imports or compilation would not be repaid."""
        owed = {n: self.hints.startup(n) if n in estimates.cold else 0.0 for n in self.eligible}
        # A variant with no figure at all is given the benefit of the doubt.
        ahead, hoped = self._horizon(estimates), min(expected.values(), default=0.0)
        totals = {name: owed[name] + ahead * expected.get(name, hoped) for name in owed}
        least = min(totals[name] for name in expected or totals)
        limit = least + SHARE * (least + estimates.seconds)
        held = [n for n in owed if owed[n] > SHARE * estimates.seconds and totals[n] > limit]
        whys = "the job is too short to repay its set-up", "expected to be slower"
        slow = WORTH_A_ROUND * hoped
        self.session.note("held back", {n: whys[expected.get(n, 0.0) > slow] for n in held})
        return [name for name in self.eligible if name not in held]

    def _best_guess(
        self, names: list[str], expected: Costs, estimates: Estimates, cut: Cut | None
    ) -> str:
        """Get going. What this variant takes sets the budget for probing the others."""
        first = min(names, key=expected.__getitem__)
        # Imports and compilation belong in a probe, not in that first measurement.
        if cut and first in estimates.cold and (sample := cut(FRACTIONS[0])):
            sample[1](first)
        return first

    def _entrants(
        self, doubtful: list[str], expected: Costs, best: float, estimates: Estimates, cut: Cut
    ) -> list[str]:
        """The most hopeful variants that the budget covers, and any of which nothing is known."""
        budget = (
            SHARE * max(self._horizon(estimates) * best, estimates.seconds)
            - estimates.probe_seconds
        )
        # An operator may round samples up, and a variant runs on the smallest at least twice.
        smallest = cut(FRACTIONS[0]) if budget > 0 and expected else None
        share = max(PROBE_SHARE, 2 * smallest[0] if smallest else 0.0)
        entrants = []
        for name in sorted(doubtful, key=lambda name: expected.get(name, 0.0)):
            cost = expected.get(name, 0.0)
            budget -= cost * share + PROBE_SECONDS
            if budget > 0 or cost < best / WORTH_A_ROUND:
                entrants.append(name)
        return entrants

    def _race(
        self, entrants: list[str], names: list[str], estimates: Estimates, cut: Cut
    ) -> tuple[Costs, set[str]]:
        """What probes predict for a whole round, and the variants that they show to be beaten."""

        def best() -> float:
            return min(self.session.estimates(names).costs.values(), default=math.inf)

        costs = race(entrants, cut, best)
        bar = WORTH_A_ROUND * min([best(), *costs.values()])
        beaten = {name for name, cost in costs.items() if cost > bar}
        awaited = any(name in estimates.doubtful and name not in estimates.costs for name in costs)
        self.session.learn_probes(costs, costs.keys() - beaten, awaited)
        return costs, beaten

    def _worth_a_round(
        self, names: list[str], expected: Costs, best: float, estimates: Estimates
    ) -> list[str]:
        """Without a probe, a trial is a whole round, which a bad guess has to wait for."""
        limit = best * WORTH_A_ROUND + SHARE * (self._horizon(estimates) * best + estimates.seconds)
        return [n for n in names if n in estimates.costs or expected.get(n, 0.0) <= limit]
