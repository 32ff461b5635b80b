"""The paper's tuning in dynamic settings: epochs, and sharing only what is similar."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal

from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context, Record
from cuttlefish_dask.statistics.similarity import similar


@dataclass(frozen=True)
class Dynamic:
    """Settings for tuning in epochs. Give exactly one of the three lengths.

    Parameters
    ----------
    rounds, seconds
        An epoch lasts this many of an agent's rounds, or this much wall-clock time.
    partition
        An epoch lasts for one Dask task.
    agent
        ``"worker"`` or ``"thread"``: who keeps a state of their own.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> tuner = cf.Tuner(["a", "b"], dynamic=cf.Dynamic(rounds=150))
    >>> tuner.choose()[0] in "ab"
    True
    """

    rounds: int | None = None
    seconds: float | None = None
    partition: bool = False
    agent: Literal["worker", "thread"] = "worker"

    def __post_init__(self) -> None:
        if (self.rounds is not None) + (self.seconds is not None) + bool(self.partition) != 1:
            raise ValueError("give exactly one of rounds=, seconds= and partition=True")
        if self.rounds is not None and not (isinstance(self.rounds, Integral) and self.rounds > 0):
            raise ValueError(f"rounds must be a positive whole number, not {self.rounds!r}")
        if self.seconds is not None and not (
            isinstance(self.seconds, Real) and 0 < self.seconds < math.inf
        ):
            raise ValueError(f"seconds must be a positive number, not {self.seconds!r}")
        if self.agent not in ("worker", "thread"):
            raise ValueError(f"agent must be 'worker' or 'thread', not {self.agent!r}")


class EpochAgent(Agent):
    """An agent whose local records cover the current epoch, beside one aggregate of old ones."""

    def __init__(self, features: int, length: Dynamic, new_task: Callable[[Hashable], bool]):
        super().__init__(features)
        self.old: list[Record] = []
        self._length, self._new_task = length, new_task
        self._rounds, self._start = 0, time.monotonic()
        self._identity = object()

    def grow(self, variants: int) -> None:
        super().grow(variants)
        self.old += [Record(self.features) for _ in range(variants - len(self.old))]

    def advance(self) -> None:
        """Called before each round: begin a new epoch if this one is over."""
        length = self._length
        if length.rounds is not None:
            over = self._rounds >= length.rounds
        elif length.seconds is not None:
            over = time.monotonic() - self._start >= length.seconds
        else:
            over = self._new_task(self._identity)
        if over:
            self.old = [self.shared(variant) for variant in range(len(self.local))]
            self.local = [Record(self.features) for _ in self.local]
            self._rounds, self._start = 0, time.monotonic()
            self._outdate()

    def add(self, variant: int, reward: float, context: Context) -> None:
        super().add(variant, reward, context)
        self._rounds += 1

    def shared(self, variant: int) -> Record:
        current, old = self.local[variant], self.old[variant]
        if not current.rewards.count:
            return old
        return current + old if similar(current, old) else current

    def rewards(self, variant: int) -> Moments:
        return self.view(variant).rewards

    def _merge(self, variant: int) -> Record:
        # The store tested the non-local record against an earlier state of this epoch, or of the
        # one before, so it is tested again.
        current = self.local[variant]
        others = (self.old[variant], self.remote[variant])
        return sum((r for r in others if similar(current, r)), current + Record(self.features))
