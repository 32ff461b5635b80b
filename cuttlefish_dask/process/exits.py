"""Last work when a program ends without closing anything."""

from __future__ import annotations

import asyncio
import atexit
import threading
from collections.abc import Callable, Coroutine
from concurrent.futures import wait
from contextlib import suppress
from typing import Any

from tornado.ioloop import IOLoop

# Python calls these before it stops its thread pools, which name lookups and remote file systems
# need. ``atexit`` comes after that, and not at all in a child of ``multiprocessing``.
_register: Callable[..., object] = getattr(threading, "_register_atexit", atexit.register)


def at_exit(function: Callable[[], None]) -> Callable[[], None]:
    """Have a function called when the main thread ends, ahead of those registered earlier."""
    with suppress(RuntimeError):  # It has ended already.
        _register(function)
    return function


def finish(loop: IOLoop, work: Callable[[], Coroutine[Any, Any, None]], seconds: float) -> bool:
    """Run work on another thread's loop, if that still runs. False if it was not done in time."""
    running: asyncio.AbstractEventLoop = loop.asyncio_loop  # type: ignore[attr-defined]
    if not running.is_running():
        return False
    return bool(wait([asyncio.run_coroutine_threadsafe(work(), running)], seconds).done)
