"""Narrows a round's variants to those worth a whole block, probing the doubtful ones first."""

from __future__ import annotations

import math
from dataclasses import dataclass

from cuttlefish_dask.policies.auto.policy import WORTH_A_ROUND
from cuttlefish_dask.tuning.session import Session
from cuttlefish_dask.tuning.state import Outlook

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
        outlook = self.session.outlook(self.eligible)
        if not (self.cut and outlook.doubtful):
            return self._narrow(outlook, self.cut)
        # A thread that knows no variant yet waits for the race rather than guess blindly.
        with self.session.probing(wait=not outlook.costs and not self.hints.guess) as turn:
            if turn:
                return self._narrow(self.session.outlook(self.eligible), self.cut)
        return self._narrow(outlook, None, others_probe=True)

    def _narrow(self, outlook: Outlook, cut: Cut | None, others_probe: bool = False) -> list[str]:
        if not outlook.doubtful and not outlook.cold:
            return self.eligible
        expected = self._expected(outlook.costs, 0.5)
        names = self._affordable(outlook, expected)
        known = {name: outlook.costs[name] for name in names if name in outlook.costs}
        doubtful = [name for name in outlook.doubtful if name in names]
        if not known and (guessed := [name for name in names if name in expected]):
            return [self._best_guess(guessed, expected, outlook, cut)]
        best = min(known.values(), default=math.inf)
        if doubtful and others_probe:
            return [name for name in names if name not in doubtful] or names
        if doubtful and cut:
            promising = self._probe(doubtful, expected, best, outlook, cut)
            return [name for name in names if name not in doubtful or name in promising] or names
        # Without samples, a trial is a whole round, which a bad guess has to wait for.
        limit = best * WORTH_A_ROUND + SHARE * (self._horizon(outlook) * best + outlook.seconds)
        return [name for name in names if name in known or expected.get(name, 0.0) <= limit]

    def _horizon(self, outlook: Outlook) -> float:
        return max(self.rounds, outlook.rounds)

    def _expected(self, costs: Costs, shared: float) -> Costs:
        """Known costs, and guesses corrected by this power of the error in the measured ones."""
        guesses = {name: cost for name, cost in self.hints.guess.items() if name in self.eligible}
        errors = [costs[name] / guesses[name] for name in costs if guesses.get(name)]
        # An error may be the machine's speed, which holds for all, or the one guess's own.
        scale = sorted(errors)[len(errors) // 2] ** shared if errors else 1.0
        return {**{name: cost * scale for name, cost in guesses.items()}, **costs}

    def _affordable(self, outlook: Outlook, noted: Costs) -> list[str]:
        """All but the variants whose imports or compilation would not be repaid."""
        # A set-up is paid for certain, so it is not risked on the hope that only others are slow.
        expected = self._expected(outlook.costs, 1.0)
        # What is left of this job, and as many more jobs as there have been.
        jobs, done = divmod(outlook.rounds, self.rounds)
        ahead = self.rounds - done + jobs * self.rounds
        owed = {n: self.hints.startup(n) if n in outlook.cold else 0.0 for n in self.eligible}
        # A variant with no figure at all is given the benefit of the doubt.
        hoped = min(expected.values(), default=0.0) / 2
        totals = {name: owed[name] + ahead * expected.get(name, hoped) for name in owed}
        least = min(totals[name] for name in expected or totals)
        limit = least + SHARE * (least + outlook.seconds)
        held = [n for n in owed if owed[n] > SHARE * outlook.seconds and totals[n] > limit]
        self._explain(held, noted)
        return [name for name in self.eligible if name not in held]

    def _explain(self, held: list[str], expected: Costs) -> None:
        slow = WORTH_A_ROUND * min(expected.values(), default=0.0)
        whys = "the job is too short to repay its set-up", "expected to be slower"
        self.session.note("held back", {n: whys[expected.get(n, 0.0) > slow] for n in held})

    def _best_guess(
        self, names: list[str], expected: Costs, outlook: Outlook, cut: Cut | None
    ) -> str:
        """Get going. What this variant takes sets the budget for probing the others."""
        first = min(names, key=expected.__getitem__)
        # Imports and compilation belong in a probe, not in that first measurement.
        if cut and first in outlook.cold and (sample := cut(FRACTIONS[0])):
            sample[1](first)
        return first

    def _probe(
        self, doubtful: list[str], expected: Costs, best: float, outlook: Outlook, cut: Cut
    ) -> set[str]:
        """Race those that the budget covers, and return the ones worth a whole round."""
        budget = SHARE * self._horizon(outlook)
        if best < math.inf:
            budget = max(budget * best, SHARE * outlook.seconds) - outlook.probe_seconds
        runners = self._entrants(doubtful, expected, best, budget, cut)
        estimates = race(runners, cut, best, budget) if runners else {}
        best = min([best, *estimates.values()])
        promising = {name for name, cost in estimates.items() if cost <= WORTH_A_ROUND * best}
        self.session.learn_probes(estimates, promising)
        # Where no sample could be run, a whole round is the only way to find out.
        return promising | {
            n for n in runners if n not in estimates and expected.get(n, 0) <= 4 * best
        }

    def _entrants(
        self, doubtful: list[str], expected: Costs, best: float, budget: float, cut: Cut
    ) -> list[str]:
        """The most hopeful variants that the budget covers, and any of which nothing is known."""
        entrants = []
        # An operator may round samples up, and a variant runs on the smallest at least twice.
        smallest = cut(FRACTIONS[0]) if budget > 0 and expected else None
        share = max(PROBE_SHARE, 2 * smallest[0] if smallest else 0.0)
        for name in sorted(doubtful, key=lambda name: expected.get(name, 0.0)):
            cost = expected.get(name, 0.0)
            budget -= cost * share + PROBE_SECONDS
            if budget > 0 or cost < best / WORTH_A_ROUND:
                entrants.append(name)
        return entrants
