"""Mark the tasks that a worker was given when it died, so that their next run is careful.

A variant that is on trial is named before it runs. This is for one that has served well and then
meets a block that makes it crash.
"""

from __future__ import annotations

from dask.typing import Key
from distributed import Scheduler

from cuttlefish_dask.tuning.ledger import keep

from .internals import DEATHS


class Deaths:
    def __init__(self) -> None:
        self._by_group: dict[str, set[str]] = {}

    def mark(self, scheduler: Scheduler, key: Key, stimulus: str) -> None:
        """Call when a task is taken from its worker, before it is placed again."""
        task = scheduler.tasks.get(key)
        if task is None or not task.suspicious:
            return
        deaths = self._by_group.get(task.group.name) or keep(self._by_group, task.group.name, set())
        annotations = task.annotations or {}
        # A task is also taken from its worker for other reasons.
        if task.suspicious > annotations.get(DEATHS, (0, 0))[0]:
            deaths.add(stimulus)
            task.annotations = {**annotations, DEATHS: (task.suspicious, len(deaths))}
