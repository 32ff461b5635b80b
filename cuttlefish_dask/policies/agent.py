"""An agent: the records that one decision maker sees, its own and everyone else's."""

from __future__ import annotations

from typing import Any

from cuttlefish_dask.policies.worker_rank import WorkerRank
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context, Record


class Agent:
    """Local and non-local records, one of each for a variant. The state's lock guards it."""

    def __init__(self, features: int, worker: WorkerRank | None = None) -> None:
        self.features, self.worker = features, worker or WorkerRank()
        self.local: list[Record] = []
        self.remote: list[Record] = []
        self._views: dict[int, Record] = {}
        #: What a policy has worked out from a variant's view. It is dropped when that changes.
        self.derived: dict[int, Any] = {}

    def grow(self, variants: int) -> None:
        for records in (self.local, self.remote):
            records += [Record(self.features) for _ in range(variants - len(records))]

    def advance(self) -> None:
        """Called before each round, for agents that work in epochs."""

    def view(self, variant: int) -> Record:
        """All that is known of a variant. The same object comes back until that changes."""
        view = self._views.get(variant)
        if view is None:
            view = self._views[variant] = self._merge(variant)
        return view

    def rewards(self, variant: int) -> Moments:
        """The view's rewards, without the cost of merging the rest."""
        local, remote = self.local[variant].rewards, self.remote[variant].rewards
        return local + remote if remote.count else local

    def _merge(self, variant: int) -> Record:
        return self.local[variant] + self.remote[variant]

    def add(self, variant: int, reward: float, context: Context) -> None:
        self.local[variant].add(reward, context)
        self._views.pop(variant, None)
        self.derived.pop(variant, None)

    def receive(self, records: dict[int, Record]) -> None:
        """Replace the non-local records."""
        self.remote = [records.get(i) or Record(self.features) for i in range(len(self.local))]
        self._outdate()

    def _outdate(self) -> None:
        self._views.clear()
        self.derived.clear()

    def shared(self, variant: int) -> Record:
        """What this agent tells the others."""
        return self.local[variant]
