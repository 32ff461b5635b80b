"""Tell a worker that died from one that left, and mark the tasks that a dead one was given.

A variant that is on trial is named before it runs. The marks are for one that has served well and
then meets a block that makes it crash: a marked task's next run is careful.
"""

from __future__ import annotations

from typing import Any

from distributed import Scheduler

from cuttlefish_dask.tuning.ledger import keep

from .internals import DEATHS


class Deaths:
    """It follows the scheduler's event log."""

    def __init__(self) -> None:
        self._by_group: dict[str, set[str]] = {}
        #: Workers whose removal will be no death. Dask expects only those that it retires itself.
        self._leaving: set[str] = set()

    def excuse(self, scheduler: Scheduler) -> None:
        """All workers are about to be sent away."""
        self._leaving.update(scheduler.workers)

    def follow(self, scheduler: Scheduler, topic: str, event: dict[str, Any]) -> None:
        """A removal is logged before the worker's tasks are placed again and plugins are told."""
        action = event.get("action")
        if action == "worker-status-change" and event.get("status") == "closing":
            self._leaving.add(topic)
        elif action == "remove-worker" and topic == "all":
            if event["expected"]:
                self._leaving.add(event["worker"])
            elif event["worker"] not in self._leaving:
                self._mark(scheduler, event)

    def _mark(self, scheduler: Scheduler, event: dict[str, Any]) -> None:
        for task in filter(None, map(scheduler.tasks.get, event["processing-tasks"])):
            group = task.group.name
            deaths = self._by_group.get(group) or keep(self._by_group, group, set())
            deaths.add(event["stimulus_id"])
            task.annotations = {**(task.annotations or {}), DEATHS: len(deaths)}

    def removed(self, address: str) -> bool:
        """Forget a worker that is gone, and say whether it died."""
        died = address not in self._leaving
        self._leaving.discard(address)
        return died
