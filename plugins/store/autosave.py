"""Keeps a file up to date with the model store. File work stays off the event loop."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable
from weakref import WeakSet

from distributed.threadpoolexecutor import ThreadPoolExecutor
from tornado.ioloop import IOLoop, PeriodicCallback

from cuttlefish_dask.process import exits, forks

from . import files, saved
from .model import ModelStore

logger = logging.getLogger("cuttlefish_dask")

#: When the program ends: the seconds to wait for workers to report, and those for saving in all.
EXIT_FLUSH_TIMEOUT, EXIT_TIMEOUT = 3.0, 10.0

_running: WeakSet[Autosave] = WeakSet()
forks.in_child(_running.clear)


@exits.at_exit
def _save_all() -> None:
    """Dask may close a cluster later on, but by then its workers may be gone."""
    for each in list(_running):
        each.save_at_exit()


class Autosave:
    """Make it on the scheduler's event loop.

    Parameters
    ----------
    snapshot
        Gives the store's content, or None when the plugin has been unregistered.
    flush
        Has the workers report, and waits at most so many seconds for them.
    """

    def __init__(
        self,
        path: str,
        interval: float,
        store: ModelStore,
        snapshot: Callable[[], Awaitable[saved.Saved | None]],
        flush: Callable[[float], Awaitable[None]],
    ) -> None:
        self._loop, self._flush = IOLoop.current(), flush
        self._path, self._store, self._snapshot = path, store, snapshot
        self._timer = PeriodicCallback(self._save, 1000 * interval)
        self._turn = asyncio.Lock()
        self._written = -1
        # Python's own pools take no work once the program ends, and wait for a write that hangs.
        self._writer = ThreadPoolExecutor(1, thread_name_prefix="cuttlefish-autosave")
        self._troubled = False

    @staticmethod
    async def read(path: str) -> saved.Saved:
        try:
            return await asyncio.to_thread(files.read, path)
        except FileNotFoundError:
            return {}

    async def start(self) -> None:
        self._store.load(await self.read(self._path))
        # This starts the thread, which may not be allowed by the time of the first save.
        self._writer.submit(int)
        self._timer.start()
        _running.add(self)

    async def stop(self) -> None:
        self._timer.stop()
        await self._save()
        self._retire()

    def _retire(self) -> None:
        self._timer.stop()
        self._writer.shutdown(wait=False)
        _running.discard(self)

    def save_at_exit(self) -> None:
        """Call on the main thread, when it ends."""

        async def flush_and_save() -> None:
            await self._flush(EXIT_FLUSH_TIMEOUT)
            await self._save()

        if not exits.finish(self._loop, flush_and_save, EXIT_TIMEOUT):
            logger.warning("The latest rounds may be missing from %s", self._path)

    async def _save(self) -> None:
        async with self._turn:
            changes = self._store.changes
            if self not in _running or changes == self._written:
                return
            content = await self._snapshot()
            if content is None:
                self._retire()
                return
            try:
                await asyncio.wrap_future(
                    self._writer.submit(files.write, self._path, lambda _: content)
                )
            except Exception as error:  # Each of fsspec's file systems has errors of its own.
                if not self._troubled:
                    logger.error("What was learned is not being saved: %s", error)
                self._troubled = True
            else:
                self._written, self._troubled = changes, False
