"""The settings in play on one worker. It asks the search again only when there is news."""

from __future__ import annotations

import math
import threading
from collections.abc import Collection, Hashable
from typing import NamedTuple
from zlib import crc32

from cuttlefish_dask.policies.base import Eligible
from cuttlefish_dask.policies.worker_rank import SQUAD
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context
from cuttlefish_dask.tuning.grids import search
from cuttlefish_dask.tuning.grids.space import Space
from cuttlefish_dask.tuning.ledger import keep
from cuttlefish_dask.tuning.limits import MAX_SETTINGS
from cuttlefish_dask.tuning.state import Survey, TunerState

#: So few settings need no search.
FEW = 8
#: With a context, so many of the most used settings stay in play.
SPECIALISTS = 4
#: A job of unknown length is taken to go on for as many rounds as it has had, and so many more.
USUAL_ROUNDS = 100.0
#: Without news, a lineup stands for this share of the rounds so far, and at most for so many.
REVIEW_SHARE, REVIEW = 1 / 8, 1024


class Play(NamedTuple):
    """The settings in play, by name and by position."""

    names: list[str]
    positions: Eligible
    #: It stands until this round, unless the state's pulse for the watched positions changes.
    until: float
    watched: Eligible
    pulse: object


class Lineup:
    """Of one grid in one state. Thread-safe."""

    def __init__(self, space: Space, state: TunerState) -> None:
        self._space, self._state, self._lock = space, state, threading.Lock()
        self._plays: dict[Hashable, Play] = {}
        self._proposed: tuple[object, list[int]] = None, []

    def play(
        self,
        context: Context,
        size: float,
        barred: Collection[str] = (),
        failed: Collection[str] = (),
        explore: bool = True,
        rounds: float = 0.0,
        fee: float = 0.0,
    ) -> Play:
        """The few settings that the policy may choose among.

        Parameters
        ----------
        barred, failed
            Settings that are not eligible for this round, and those that are set aside.
        rounds
            How many the job has on all workers together, or 0 if that is unknown.
        fee
            What any trial costs besides its round, in the rewards' unit.
        """
        state = self._state
        explore = bool(explore and size and not state.frozen)
        case = frozenset(barred), frozenset(failed), explore, rounds
        with self._lock:
            last = self._plays.get(case)
            if last and state.rounds < last.until and state.pulse(last.watched) == last.pulse:
                return last
            known = self._knowledge(
                state.survey(self._space.numbers, context, size or 1), barred, failed
            )
            return keep(self._plays, case, self._review(known, explore, rounds, fee))

    def _knowledge(
        self, survey: Survey, barred: Collection[str], failed: Collection[str]
    ) -> search.Knowledge:
        numbers = self._space.numbers

        def numbered(names: Collection[str]) -> set[int]:
            return {numbers[name] for name in names if name in numbers}

        rewards = {numbers[name]: moments for name, moments in survey.rewards.items()}
        hints = {numbers[name]: moments for name, moments in survey.hints.items()}
        hinted = hints.keys() - rewards.keys()
        return search.Knowledge(
            hints | rewards,
            (numbered(survey.outdated) & rewards.keys()) | hinted,
            hinted,
            *map(numbered, (survey.running, failed, barred)),
        )

    def _review(self, known: search.Knowledge, explore: bool, rounds: float, fee: float) -> Play:
        state, names = self._state, self._space.names
        allowed = filter(known.allows, range(len(names)))
        first = next(allowed, 0)
        if len(names) - len({*known.barred, *known.failed}) <= FEW:
            chosen = [first, *allowed]
        else:
            horizon = self._horizon(known, rounds)
            best = search.contenders(self._space, known, horizon)
            proposed = self._proposals(known, best, first, horizon, fee) if explore else []
            # The reference is what all else is measured against, and once that is done it may go.
            start = [] if best and first in known.rewards else [first]
            chosen = list(dict.fromkeys(start + best + self._specialists(known) + proposed))
        playing = [names[number] for number in chosen]
        positions = state.positions(playing, MAX_SETTINGS)
        places = dict(zip(positions, chosen, strict=True))
        state.worker.numbers.update((at, self._scout(number)) for at, number in places.items())
        watched = tuple(
            at for at, n in places.items() if n not in known.rewards or n in known.outdated
        )
        until = state.rounds + min(REVIEW_SHARE * state.rounds + FEW, REVIEW)
        return Play(playing, positions, until, watched, state.pulse(watched))

    def _specialists(self, known: search.Knowledge) -> list[int]:
        """With a context, the most used settings stay: they lead in other rounds than this."""
        if not self._state.key.features:
            return []
        usable = filter(known.allows, known.rewards)
        return sorted(usable, key=lambda number: -known.rewards[number].count)[:SPECIALISTS]

    def _proposals(
        self, known: search.Knowledge, best: list[int], first: int, horizon: float, fee: float
    ) -> list[int]:
        worker = self._state.worker
        counts = len(known.rewards), len(known.outdated), int(2 * math.log2(horizon))
        basis = (
            counts,
            best[:1],
            known.running,
            known.failed,
            known.barred,
            worker.rank,
            worker.size,
        )
        if basis != self._proposed[0]:
            if not best:
                # Other workers and threads need not wait for the first to be measured.
                known = known._replace(rewards={first: Moments(1.0, 1.0, -1.0)}, outdated=())
                fee = 0.0
            self._proposed = (
                basis,
                search.proposals(self._space, known, horizon, fee, self._is_ours),
            )
        return self._proposed[1]

    def _horizon(self, known: search.Knowledge, rounds: float) -> float:
        """The rounds to come for each scout of a setting."""
        counts = {n: m.count for n, m in known.rewards.items() if n not in known.hinted}
        ahead = rounds - max(sum(counts.values()), self._state.rounds)
        if ahead < 1:
            # Rounds before a change are no sign that things will now stay as they are.
            steady = sum(count for n, count in counts.items() if n not in known.outdated)
            ahead = (rounds or USUAL_ROUNDS) + steady
        return ahead / math.ceil(self._state.worker.size / SQUAD)

    def _scout(self, number: int) -> int:
        """Scattered, so that a setting's neighbours fall to different workers."""
        if len(self._space.names) <= FEW or not number:
            return number
        return crc32(self._space.names[number].encode()) * 2654435761 >> 32

    def _is_ours(self, number: int) -> bool:
        return not self._state.worker.distance(self._scout(number))
