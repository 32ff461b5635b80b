"""Which variant takes a round."""

from __future__ import annotations

import math
from collections.abc import Collection
from contextlib import nullcontext
from functools import cache, partial
from typing import Any

from cuttlefish_dask.statistics.factors import corrected
from cuttlefish_dask.tuning.messages import DIED, PINNED
from cuttlefish_dask.tuning.session import Session
from cuttlefish_dask.tuning.tokens import Token

from ...plugins.internals import deaths_behind_task, metered
from .checks.forms import Form, form_of
from .checks.guard import Guard
from .hints import NOT_FAULTS, Arguments, Hints
from .probes import Sample
from .setting import Setting
from .shortlist import Shortlist

#: Rounds that a worker is taken to have where the job's length is unknown.
USUAL_ROUNDS = 32.0
#: A shortlist stands for at most so many rounds.
REVIEW = 32
#: One death of a worker that no trial explains may have any cause. So many are the leader's.
UNEXPLAINED_DEATHS = 2


class Choice:
    #: The reference; or, where that is excluded, the eligible variants and then the reference.
    fallbacks: list[str]

    def __init__(self, setting: Setting, session: Session, hints: Hints, guard: Guard) -> None:
        self.setting, self.session, self.hints, self.guard = setting, session, hints, guard
        self.operator, self.reference = setting.operator, session.reference

    def begin(self) -> Token:
        faults, pinned = self.session.faults(), self.setting.variant
        eligible, playing = self._eligible(faults)
        names = [n for n in eligible if n == self.reference or n not in faults] or [self.reference]
        self.fallbacks = names[:1] if names[0] == self.reference else [*names, self.reference]
        if not self.operator.vetted and (deaths := deaths_behind_task()):
            self._blame_leader(names, deaths - list(faults.values()).count(DIED))
            return self.session.begin(names[:1])
        if pinned is not None:
            self.session.note("held back", {n: PINNED for n in names if n != pinned})
            allowed = pinned in eligible and faults.get(pinned) != DIED
            return self.session.begin([pinned if allowed else names[0]])
        playing = [name for name in names if name in playing] or names
        if self.session.frozen or not self.hints.size:
            return self.session.begin(self._by_estimate(playing))
        unverified = self._unverified(names)
        token = self.session.begin(unverified or self._shortlist(playing))
        if unverified:
            self.session.announce(token)
        if token.cold and self.hints.startup(token.variant) > 0:
            self.session.overlook(token)
        return token

    def _eligible(self, faults: Collection[str]) -> tuple[list[str], Collection[str]]:
        """The variants that may run, and those in play. Of a grid, both are only a few."""
        excluded = self.hints.excluded()
        names = playing = self.session.in_play(excluded, faults, self.setting.variant)
        if self.setting.tuner.space:
            names = list(dict.fromkeys([self.reference, *playing]))
        if excluded:
            self.session.note("left out", {n: excluded[n] for n in names if n in excluded})
        return [name for name in names if name not in excluded], playing

    def _blame_leader(self, names: list[str], deaths: int) -> None:
        if deaths >= UNEXPLAINED_DEATHS:
            pinned = self.setting.variant
            token = self.session.begin([pinned] if pinned in names else names, explore=False)
            self.session.drop(token, again=True)
            if token.variant != self.reference:
                self.session.set_aside(token.variant, DIED)

    def _unverified(self, names: list[str]) -> list[str]:
        """Verification must reach a wrong variant even if it is too slow ever to be chosen."""
        if not self.setting.checks.verified_rounds:
            return []
        ours = self.session.has_to_verify
        return [name for name in names[1:] if not self.session.verified(name) and ours(name)]

    def _by_estimate(self, names: list[str]) -> list[str]:
        """Nothing will be explored, so where nothing is known the best estimate comes first."""
        guessed = corrected(self.hints.guess, self.session.factors(), {})
        names = sorted(names, key=lambda n: guessed[n].cost if n in guessed else math.inf)
        return names[:1] if self.session.plans and self.operator.against_guesses else names

    def _shortlist(self, names: list[str]) -> list[str]:
        """The latest shortlist stands until the rounds have doubled, or other workers have news."""
        session, hints = self.session, self.hints
        if not session.plans or len(names) == 1:
            return names
        done, heard = session.progress()
        occasion = session.job, names, heard, min(done, REVIEW).bit_length() + done // REVIEW
        latest: dict[str, Any] = session.memory("shortlist", dict)
        then, chosen = latest.get("", (None, names))
        if then == occasion and not hints.against_guesses:
            return list(chosen)
        total = self.setting.rounds
        rounds = max(1.0, total / session.workers) if total else USUAL_ROUNDS
        if not hints.can_sample:
            chosen = Shortlist(session, hints, names, rounds).names(probed=False)
        else:
            # A thread that has nothing to go by waits for the race rather than choose blindly.
            with session.probing(wait=not (done or hints.guess)) as turn:
                shortlist = Shortlist(session, hints, names, rounds)
                if not turn:
                    return shortlist.names(probed=False)
                shortlist.probe(cache(self._cut))
                chosen = shortlist.names(probed=True)
        latest[""] = occasion, chosen
        return list(chosen)

    def _cut(self, fraction: float) -> Sample | None:
        if not (cut := self.hints.sample(fraction)):
            return None
        share, args = cut
        return Sample(share, partial(self._probe, args, {}), self.hints.guessed_shares(args))

    def _probe(self, sample: Arguments, forms: dict[str, Form], name: str) -> float | None:
        probed: set[str] = self.session.memory((self.session.job, "probed"), set)
        risky = not (self.operator.vetted or name == self.reference or name in probed)
        probed.add(name)
        watch, args = self.setting.stopwatch(self.session, name), self.guard.for_probe(sample)
        try:
            announced = self.session.first_probe(name) if risky else nullcontext()
            with announced, metered("cuttlefish probes"), watch:
                result = self.setting.invoke(name, args, self.hints.kwargs)
        except NOT_FAULTS:
            raise
        except BaseException:
            # The sample may be at fault, so only a whole round can put blame on a variant.
            return None
        finally:
            self.session.count_probe(name, watch.seconds)
        forms[name] = form_of(result)
        self.guard.saw_probes(self.reference, sample, forms)
        return watch.cost
