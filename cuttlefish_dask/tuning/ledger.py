"""What holds for one job only: trials under way, faults, and rounds that were verified."""

from __future__ import annotations

from collections.abc import Hashable
from time import perf_counter
from typing import TypeVar
from weakref import WeakKeyDictionary

from cuttlefish_dask.tuning.limits import MAX_FACTS
from cuttlefish_dask.tuning.messages import Board, Post, scope

K = TypeVar("K", bound=Hashable)
V = TypeVar("V")


def keep(facts: dict[K, V], key: K, value: V) -> V:
    """Add to a dict that forgets its oldest entries."""
    facts[key] = value
    if len(facts) > MAX_FACTS:
        del facts[next(iter(facts))]
    return value


class Ledger:
    """This worker's facts about one tuner, and the cluster's. The state's lock guards it."""

    def __init__(self) -> None:
        self.latest_job = ""
        #: A trial lasts no longer than its token.
        self._trials: WeakKeyDictionary[object, tuple[str, str, float]] = WeakKeyDictionary()
        self._faults: dict[tuple[str, str], tuple[str, bool]] = {}
        self._verified: dict[tuple[str, str], int] = {}
        self._faults_elsewhere: dict[tuple[str, str], str] = {}
        self._verified_everywhere: dict[tuple[str, str], int] = {}

    def begin(self, token: object, job: str, variant: str) -> None:
        self._trials[token] = job, variant, perf_counter()

    def end(self, token: object) -> None:
        self._trials.pop(token, None)

    def running(self) -> list[str]:
        return [name for _, name, _ in self._trials.values()] if self._trials else []

    def end_all(self) -> int:
        count = len(self._trials)
        self._trials.clear()
        return count

    def faults(self, job: str) -> dict[str, str]:
        """Why variants are set aside for a job."""
        found = {name: why for (of, name), why in self._faults_elsewhere.items() if of == job}
        return found | {name: why for (of, name), (why, _) in self._faults.items() if of == job}

    def set_aside(self, job: str, variant: str, why: str, everywhere: bool) -> bool:
        """False if that is no news."""
        if variant in self.faults(job):
            return False
        keep(self._faults, (job, variant), (why, everywhere))
        return True

    def verified(self, call: str, variant: str) -> int:
        key = call, variant
        return max(self._verified.get(key, 0), self._verified_everywhere.get(key, 0))

    def count_verified(self, call: str, variant: str) -> None:
        keep(self._verified, (call, variant), self._verified.get((call, variant), 0) + 1)

    def post(self, lap: int) -> Post | None:
        if not (self.latest_job or self._trials):
            return None
        now, current = perf_counter(), scope(lap, "")
        return {
            "job": self.latest_job,
            "trials": [(job, name, now - began) for job, name, began in self._trials.values()],
            "faults": [(*key, *fault) for key, fault in self._faults.items() if key[0] > current],
            "verified": [(*key, n) for key, n in self._verified.items() if key[0] > current],
        }

    def receive(self, board: Board) -> set[str]:
        """Replace the cluster's facts, and give the variants that are newly set aside."""
        before = self._faults_elsewhere
        self._faults_elsewhere = {(job, name): why for job, name, why in board["faults"]}
        self._verified_everywhere = {(call, name): n for call, name, n in board["verified"]}
        return {name for _, name in self._faults_elsewhere.keys() - before.keys()}
