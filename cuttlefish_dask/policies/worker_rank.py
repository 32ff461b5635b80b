"""Which worker tries which variant, so that the cluster makes a trial once."""

from __future__ import annotations

import math
from collections.abc import Hashable, Set

#: Each variant has one scout among so many workers.
SQUAD = 128
#: Rounds to wait for the reward of a trial that is still running.
PATIENCE = 512
#: The share by which one round may flatter a variant.
CAUTION = 0.5
#: Waits that are kept for a variant.
_ERRANDS = 64


def caution(mean: float, rounds: float) -> float:
    """How much better than the leader a variant must look before a whole cluster follows it."""
    return CAUTION * abs(mean) / math.sqrt(rounds)


class WorkerRank:
    """One worker's place among those that share a tuner. The state's lock guards it.

    Scouts follow from the workers' ranks, so they can start at once. If one is lost or gets no
    work, others step in, twice as many with each round that brings no word of the trial.

    Attributes
    ----------
    rounds
        How many rounds the job has on all workers together, or 0 if that is unknown.
    warms_up
        Whether any variant's first call may hide set-up that nobody has declared.
    """

    def __init__(self) -> None:
        self.rank, self.workers, self.rounds, self.warms_up = 0, 1, 0.0, False
        #: Rounds that have ended here.
        self.ended = 0
        #: For variants whose positions differ from worker to worker, a number that does not.
        self.numbers: dict[int, int] = {}
        self._flying: Set[int] = frozenset()
        self._since: dict[int, dict[Hashable, int]] = {}

    @property
    def size(self) -> int:
        """The workers that the job can keep busy."""
        return max(1, int(min(self.workers, self.rounds or self.workers)))

    def delay(self, variant: int) -> int:
        """The rounds for which this worker leaves a variant to others. 0 for its scout."""
        return self.distance(self.numbers.get(variant, variant)).bit_length()

    def distance(self, number: int) -> int:
        """How far this worker is from the scout of the variant that has this number."""
        return (self.rank - number) % self.size % SQUAD

    def may_try(self, variant: int, about: Hashable = None) -> bool:
        """Whether it falls to this worker to try a variant: for its cost, or ``about`` else."""
        since = self._since.setdefault(variant, {})
        if about not in since and len(since) == _ERRANDS:
            del since[next(iter(since))]
        waited = self.ended - since.setdefault(about, self.ended)
        delay = self.delay(variant)
        return not delay or waited >= delay + PATIENCE * (variant in self._flying)

    def heard(self, flying: Set[int], failed: Set[int]) -> None:
        """Take in which variants are on trial somewhere, and which are set aside for now."""
        for variant in (flying ^ self._flying) | failed:
            self._since.pop(variant, None)
        self._flying = flying
