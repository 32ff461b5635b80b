"""What a call costs: its time, or more if threads of its own took cores from other tasks."""

from __future__ import annotations

import math
import sys
import threading
import time
from collections.abc import Hashable
from contextlib import suppress

from dask.system import CPU_COUNT

from cuttlefish_dask.process import forks

#: Rounds being timed in this process. A set, because adding and discarding are atomic.
_running: set[object] = set()
forks.in_child(_running.clear)

#: Below so many seconds a cost is the wall-clock time, since the time between reading the other
#: clocks would pass for a thread's.
BRIEF = 1e-3
#: Seconds for which a library's idle threads may go on spinning, as those of OpenBLAS do.
LINGER = 0.3
#: For each owner that has woken a pool, when its latest such call ended.
_woken: dict[Hashable, float] = {}


def _cpu_by_thread() -> dict[int, float]:
    """CPU seconds of each thread that Python knows. Libraries' own pools are not among them."""
    seconds = {}
    for thread in threading.enumerate():
        if thread.native_id:
            # Linux's clock id for a thread. Unlike pthread_getcpuclockid, it is safe to use on a
            # thread that has just ended.
            with suppress(OSError):
                seconds[thread.native_id] = time.clock_gettime(~thread.native_id << 3 | 6)
    return seconds


class Stopwatch:
    """Times a ``with`` block.

    Parameters
    ----------
    neighbours
        Task threads on this machine, or 0 for one on every core.
    computing
        Whether the block never waits for anything. Time in which its thread did not run is then
        only noise, unless other rounds or its own threads were at work.
    owner
        Whose call this is. It is not charged for threads that another owner left spinning.

    Attributes
    ----------
    seconds
        Wall-clock time.
    cost
        The time that the block would have taken on its fair share of the cores. Outside Linux
        this is the wall-clock time.
    """

    def __init__(
        self, neighbours: int = 0, computing: bool = False, owner: Hashable = None
    ) -> None:
        self._computing, self._owner = computing, owner
        self._cores = max(1.0, CPU_COUNT / neighbours) if neighbours else 1.0
        self.seconds = self.cost = 0.0

    def __enter__(self) -> Stopwatch:
        _running.add(self)
        self._others = len(_running)
        self._process = time.process_time()
        self._threads = _cpu_by_thread() if sys.platform == "linux" else {}
        self._start = time.perf_counter()
        return self

    def __exit__(self, *exception: object) -> None:
        self.seconds = self.cost = time.perf_counter() - self._start
        sharing = max(self._others, len(_running))
        _running.discard(self)
        if not self._threads or self.seconds < BRIEF:
            return
        process = time.process_time() - self._process
        now = _cpu_by_thread()
        known = {thread: cpu - self._threads.get(thread, 0.0) for thread, cpu in now.items()}
        own = known.get(threading.get_native_id(), 0.0)
        # Which of several rounds a pool worked for cannot be told, so they share the bill.
        spawned = self._beyond_spinning(process - sum(known.values())) / sharing
        if self._computing and sharing == 1 and spawned < own / 10:
            self.cost = own
        else:
            self.cost = max(self.seconds, (own + spawned) / self._cores)

    def _beyond_spinning(self, pooled: float) -> float:
        """Of the CPU time of libraries' threads, what this call must have caused itself."""
        others = [at for owner, at in list(_woken.items()) if owner != self._owner]
        spinning = min(self.seconds, max(others, default=-math.inf) + LINGER - self._start)
        if spinning >= self.seconds:
            return 0.0
        # Every core but this thread's may have had an idle thread on it.
        pooled = max(0.0, pooled - max(0.0, spinning) * (CPU_COUNT - 1))
        if pooled > self.seconds / 10:
            now = self._start + self.seconds
            for owner, at in list(_woken.items()):
                if at < now - LINGER:
                    _woken.pop(owner, None)
            _woken[self._owner] = now
        return pooled
