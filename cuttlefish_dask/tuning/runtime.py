"""Where a tuner runs. This layer knows only the process; the plugins' subclass knows clusters."""

from __future__ import annotations

import os
from collections.abc import Hashable

from cuttlefish_dask.tuning.registry import Registry

process = Registry()


class Runtime:
    """It travels with a tuner, so it holds nothing."""

    def registry(self) -> Registry:
        """Of the calling thread."""
        return process

    def task(self) -> Hashable:
        """What identifies the task that this thread runs, once ``watch_tasks`` was called."""
        return None

    def watch_tasks(self) -> None:
        pass


def _after_fork() -> None:
    # Another thread may have held a lock at the moment of the fork.
    global process
    process = Registry()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
