"""Where a tuner finds its state. The core knows only this process; the plugins know clusters."""

from __future__ import annotations

import os
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING

from cuttlefish_dask.tuning.registry import Registry

if TYPE_CHECKING:
    from cuttlefish_dask.reporting.report import Report

process = Registry()

#: The calling thread's registry and task, and the report on one tuner. The plugins replace them.
task: Callable[[], Hashable] = lambda: None  # noqa: E731
registry: Callable[[], Registry] = lambda: process  # noqa: E731
report: Callable[[str, str, list[str]], Report | None] = lambda *_: None  # noqa: E731


def _after_fork() -> None:
    # Another thread may have held a lock at the moment of the fork.
    global process
    process = Registry()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
