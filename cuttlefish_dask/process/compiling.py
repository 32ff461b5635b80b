"""Numba's compiler: noticing when it runs, and keeping what it made."""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from importlib import import_module
from typing import Any, ParamSpec, TypeVar, cast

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


@cache
def _read_settings() -> None:
    """Importing Numba is slow, so that is left for later unless it has settings to read."""
    if "NUMBA_DISABLE_JIT" in os.environ or os.path.exists(".numba_config.yaml"):
        with suppress(Exception):  # A broken Numba is reported by the variant that needs it.
            import_module("numba")


def jit_is_off() -> bool:
    """Whether Numba would leave functions as plain Python."""
    _read_settings()
    return bool(getattr(sys.modules.get("numba.core.config"), "DISABLE_JIT", False))


def compiled(function: Callable[P, T], **options: object) -> Callable[P, T]:
    """``numba.njit`` with a cache, which is rebuilt if damaged and done without if need be."""
    from numba import njit

    def cached() -> Any:
        return njit(function, cache=True, **options)

    try:
        dispatcher = cached()
    except (RuntimeError, OSError):  # No folder is writable, so every process compiles.
        dispatcher = njit(function, **options)

    def mend() -> None:
        """After a failed write the code is in memory, and the index may point to other code."""
        with suppress(RuntimeError, OSError):
            cached().recompile()  # With nothing compiled, this only empties the index.

    def do_without() -> None:
        nonlocal dispatcher
        dispatcher = njit(function, **options)

    @wraps(function)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        for remedy in mend, do_without:
            before = compilations()
            try:
                return cast(T, dispatcher(*args, **kwargs))
            except Exception:  # Unpickling a damaged file can raise anything.
                if compilations() == before:
                    raise
            remedy()
        return cast(T, dispatcher(*args, **kwargs))

    return call
