"""Keeps a file up to date with the model store. File work stays off the event loop."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Awaitable, Callable

from tornado.ioloop import PeriodicCallback

from . import files, saved
from .model import ModelStore

logger = logging.getLogger("cuttlefish_dask")


class Autosave:
    """``snapshot`` gives the store's content, or None when the plugin has been unregistered."""

    def __init__(
        self,
        path: str,
        interval: float,
        store: ModelStore,
        snapshot: Callable[[], Awaitable[saved.Saved | None]],
    ) -> None:
        self._path, self._store, self._snapshot = path, store, snapshot
        self._timer = PeriodicCallback(self._save, 1000 * interval)
        self._turn = asyncio.Lock()
        self._written = -1
        self._troubled = False

    @staticmethod
    async def read(path: str) -> saved.Saved:
        try:
            return await asyncio.to_thread(files.read, path)
        except FileNotFoundError:
            return {}

    async def start(self) -> None:
        self._store.load(await self.read(self._path))
        self._timer.start()

    async def stop(self) -> None:
        self._timer.stop()
        await self._save()

    async def _save(self) -> None:
        async with self._turn:
            changes = self._store.changes
            if changes == self._written:
                return
            content = await self._snapshot()
            if content is None:
                self._timer.stop()
                return
            try:
                await asyncio.to_thread(files.write, self._path, lambda _: content)
            except Exception as error:  # Each of fsspec's file systems has errors of its own.
                if not self._troubled:
                    logger.error("What was learned is not being saved: %s", error)
                self._troubled = True
            else:
                self._written, self._troubled = changes, False
