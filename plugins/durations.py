"""Tell the scheduler that the tasks around a halo are short, until it has timed one.

It takes a task that it has never seen to last half a second. A worker with one such task more
than another then looks so busy that whole blocks are sent away from their strips. An estimate,
unlike a restriction, cannot leave a task waiting.
"""

from __future__ import annotations

from collections.abc import Iterable

from dask.typing import Key
from distributed import Scheduler

#: How the keys of the tasks that copy border strips begin.
STRIPS = "border_strips"
_SECONDS = 0.002


def estimate(scheduler: Scheduler, keys: Iterable[Key]) -> None:
    for key in keys:
        if (strips := scheduler.tasks.get(key)) and strips.prefix.name == STRIPS:
            for task in strips, *strips.dependents:
                if task.prefix.duration_average < 0:
                    task.prefix.duration_average = _SECONDS
