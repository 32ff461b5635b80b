"""Keep the task that pads a block on the worker that holds the block.

That task also reads its neighbours' rims, so Dask takes their workers for candidates too, and
picks the least busy even though the whole block must then travel. A loose restriction gives it
the place that ``map_blocks`` would have. Idle workers can still steal it.
"""

from __future__ import annotations

from dask.typing import Key
from distributed import Scheduler

#: How the keys of the tasks that cut rims begin.
RIM = "halo_rim-"


class Placement:
    def __init__(self) -> None:
        self._hinted: set[Key] = set()

    def follow_block(self, scheduler: Scheduler, key: Key) -> None:
        """Call when a task has finished, before those that wait for it are placed."""
        if not (isinstance(key, tuple) and isinstance(key[0], str) and key[0].startswith(RIM)):
            return
        rim = scheduler.tasks[key]
        for block in rim.dependencies:
            for task in rim.dependents & block.dependents:
                own = task.worker_restrictions, task.host_restrictions, task.resource_restrictions
                if task.state == "waiting" and block.who_has and not any(own):
                    task.worker_restrictions = {worker.address for worker in block.who_has}
                    task.loose_restrictions = True
                    self._hinted.add(task.key)

    def take_back(self, scheduler: Scheduler, key: Key) -> None:
        """Call when a task has run or been given up. Its block may lie elsewhere next time."""
        if key in self._hinted:
            self._hinted.discard(key)
            if task := scheduler.tasks.get(key):
                task.worker_restrictions, task.loose_restrictions = None, False

    def take_back_all(self, scheduler: Scheduler) -> None:
        for key in list(self._hinted):
            self.take_back(scheduler, key)
