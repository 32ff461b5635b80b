"""Where a tuner runs. This layer knows only the process; the plugins' subclass knows clusters."""

from __future__ import annotations

from collections.abc import Hashable

from cuttlefish_dask.process import forks
from cuttlefish_dask.tuning.registry import Registry

process = Registry()


class Runtime:
    """It travels with a tuner, so it holds nothing."""

    def registry(self) -> Registry:
        """Of the calling thread."""
        return process

    def prepare(self) -> None:
        """Called where a tuner is made."""

    def task(self) -> Hashable:
        """What identifies the task that this thread runs, once ``watch_tasks`` was called."""
        return None

    def watch_tasks(self) -> None:
        pass


@forks.in_child
def _after_fork() -> None:
    # Another thread may have been half-way through a change at the moment of the fork.
    global process
    process = Registry()
