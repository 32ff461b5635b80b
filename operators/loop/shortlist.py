"""Narrows a round's variants to those worth a whole block, probing the doubtful ones first."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

from cuttlefish_dask.policies.auto.policy import WORTH_A_ROUND, Auto
from cuttlefish_dask.policies.base import Handicaps
from cuttlefish_dask.tuning.state import TunerState

from .hints import Hints
from .probes import FRACTIONS, Cut, race

#: The share of a job's time that may go to probes, and again to importing and compiling.
SHARE = 0.03
#: What probing a variant is taken to cost, as a share of its whole round, plus seconds.
PROBE_SHARE, PROBE_SECONDS = 1 / 32, 5e-4


@dataclass
class Shortlist:
    """One round's view of its tuner.

    Attributes
    ----------
    positions
        The eligible variants and where they stand in the state.
    handicaps
        By position, or empty. See `Operator._against_guesses`.
    rounds
        How many rounds this worker can expect in the job.
    """

    state: TunerState
    policy: Auto
    positions: dict[str, int]
    hints: Hints
    handicaps: Handicaps
    rounds: float
    cut: Cut | None
    hurry: Callable[[], None]

    def names(self) -> list[str]:
        costs, doubtful = self._outlook()
        if self.cut and doubtful:
            # A thread that knows no variant yet waits for the race rather than guess blindly.
            if self.state.probing.acquire(blocking=not costs and not self.hints.guess):
                try:
                    return self._narrow(*self._outlook(), self.cut)
                finally:
                    self.state.probing.release()
            return self._narrow(costs, doubtful, lambda fraction: None, probing=False)
        return self._narrow(costs, doubtful, None)

    @property
    def _horizon(self) -> float:
        return max(self.rounds, self._done)

    def _outlook(self) -> tuple[dict[str, float], list[str]]:
        state = self.state
        with state.lock:
            rewards, doubtful = self.policy.outlook(
                tuple(self.positions.values()), self.hints.context, self.hints.size, self.handicaps
            )
            self._worked = sum(tally.seconds for tally in state.tallies)
            self._probed = sum(tally.probe_seconds for tally in state.tallies)
            self._done = sum(tally.rounds for tally in state.tallies)
            self._cold = {
                name
                for name, position in self.positions.items()
                if not (state.tallies[position].rounds or state.tallies[position].probes)
            }
            costs = {
                state.names[variant]: -reward * self.hints.size
                for variant, reward in rewards.items()
            }
            return costs, [state.names[variant] for variant in doubtful]

    def _narrow(
        self, costs: dict[str, float], doubtful: list[str], cut: Cut | None, probing: bool = True
    ) -> list[str]:
        if not doubtful and not self._cold:
            return list(self.positions)
        expected = {**self._guesses(costs), **costs}
        names = self._affordable(costs)
        with self.state.lock:
            for name in self.positions.keys() - names:
                slow = expected.get(name, 0.0) > WORTH_A_ROUND * min(expected.values(), default=0.0)
                why = (
                    "expected to be slower" if slow else "the job is too short to repay its set-up"
                )
                self.state.note("held back", name, why)
        known = {name: costs[name] for name in names if name in costs}
        guessed = [name for name in names if name in expected]
        if not known and guessed:
            # Get going with the best guess. What it takes sets the budget for probing the others.
            first = min(guessed, key=expected.__getitem__)
            # Imports and compilation belong in a probe, not in that first measurement.
            if cut and first in self._cold and (sample := cut(FRACTIONS[0])):
                sample[1](first)
            return [first]
        doubtful = [name for name in doubtful if name in names]
        best = min(known.values(), default=math.inf)
        if cut is None or not doubtful:
            # Without samples, a trial is a whole round, which a bad guess has to wait for.
            limit = best * WORTH_A_ROUND + SHARE * (self._horizon * best + self._worked)
            return [name for name in names if name in known or expected.get(name, 0.0) <= limit]
        if not probing:
            return [name for name in names if name not in doubtful] or names
        budget = SHARE * self._horizon
        if known:
            budget = SHARE * max(self._horizon * best, self._worked) - self._probed
        runners = self._entrants(doubtful, expected, best, budget, cut)
        estimates = race(runners, cut, best, budget) if runners else {}
        best = min([best, *estimates.values()])
        promising = {name for name, cost in estimates.items() if cost <= WORTH_A_ROUND * best}
        if estimates:
            with self.state.lock:
                for name, cost in estimates.items():
                    self.policy.learn_probe(
                        self.positions[name],
                        -cost / self.handicaps.get(self.positions[name], 1.0),
                        self.hints.context,
                        self.hints.size,
                        name in promising,
                    )
            self.hurry()
        # Where no sample could be run, a whole round is the only way to find out.
        promising.update(
            n for n in runners if n not in estimates and expected.get(n, 0) <= 4 * best
        )
        return [name for name in names if name not in doubtful or name in promising] or names

    def _guesses(self, costs: dict[str, float], shared: float = 0.5) -> dict[str, float]:
        """Guesses, corrected by this power of the error in those that have been measured."""
        guesses = {name: cost for name, cost in self.hints.guess.items() if name in self.positions}
        errors = [costs[name] / guesses[name] for name in costs if guesses.get(name)]
        # An error may be the machine's speed, which holds for all, or the one guess's own.
        scale = sorted(errors)[len(errors) // 2] ** shared if errors else 1.0
        return {name: cost * scale for name, cost in guesses.items()}

    def _affordable(self, costs: dict[str, float]) -> list[str]:
        """All but the variants whose imports or compilation would not be repaid."""
        # A set-up is paid for certain, so it is not risked on the hope that only others are slow.
        expected = {**self._guesses(costs, shared=1.0), **costs}
        # What is left of this job, and as many more jobs as there have been.
        ahead = self.rounds - self._done % self.rounds + self._done // self.rounds * self.rounds
        owed = {
            name: self.hints.startup(name) if name in self._cold else 0.0 for name in self.positions
        }
        # A variant with no figure at all is given the benefit of the doubt.
        hoped = min(expected.values(), default=0.0) / 2
        totals = {name: owed[name] + ahead * expected.get(name, hoped) for name in owed}
        least = min(totals[name] for name in expected or totals)
        limit = least + SHARE * (least + self._worked)
        return [
            name for name in owed if owed[name] <= SHARE * self._worked or totals[name] <= limit
        ]

    def _entrants(
        self, doubtful: list[str], expected: dict[str, float], best: float, budget: float, cut: Cut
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
