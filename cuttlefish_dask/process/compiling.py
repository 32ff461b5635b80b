"""Numba's compiler: noticing when it runs, and keeping what it made."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

_thread = threading.local()


@cache
def _listen() -> None:
    from numba.core import event

    class Counter(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            _thread.count = getattr(_thread, "count", 0) + 1

        def on_end(self, _: object) -> None:
            pass

    # The lock is also taken to load from the cache, or to wait for another thread's compiling.
    event.register("numba:compiler_lock", Counter())


def compilations() -> int:
    """A number that changes when this thread compiles with Numba, or Numba is first imported."""
    if "numba.core.dispatcher" not in sys.modules:
        return -1
    _listen()
    count: int = getattr(_thread, "count", 0)
    return count


def compiled(function: Callable[P, T], **options: object) -> Callable[P, T]:
    """``numba.njit`` with a cache, which is done without if need be and rebuilt if damaged."""
    from numba import njit

    try:
        dispatcher = njit(function, cache=True, **options)
    except RuntimeError:  # No folder is writable, so every process compiles.
        dispatcher = njit(function, **options)

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        before = compilations()
        try:
            result: T = dispatcher(*args, **kwargs)
        except Exception:
            if compilations() == before:
                raise
            # Unpickling a damaged file can raise anything. This empties the cache's index.
            dispatcher.recompile()
            result = dispatcher(*args, **kwargs)
        return result

    return call
