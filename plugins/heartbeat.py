"""The heartbeat between a registry and the model store. Its faults never reach a task."""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgpack
from tornado.ioloop import IOLoop, PeriodicCallback

from cuttlefish_dask.tuning.registry import Registry

logger = logging.getLogger("cuttlefish_dask")

TIMEOUT = 5.0
#: Heartbeats sent back to back to clear a backlog.
BURST = 64


class Heartbeat:
    """Create it on any thread; its coroutines and ``stop`` run on the event loop.

    Parameters
    ----------
    scheduler
        Returns Dask's connection to the scheduler, or None once that is closed for good.
    """

    def __init__(self, registry: Registry, loop: IOLoop, scheduler: Callable[[], Any]) -> None:
        self.registry = registry
        self._loop, self._scheduler = loop, scheduler
        self._turn = asyncio.Lock()
        self._timer = PeriodicCallback(self.beat, 500, jitter=0.1)
        self._troubled = False

    async def start(self) -> None:
        await self.beat(fresh=True)
        if not self._timer.is_running():
            self._timer.start()

    async def finish(self) -> None:
        """Send the last changes, if that can be done quickly, and stop."""
        self._timer.stop()
        if self.registry.connected:
            # The scheduler may be closing too, which is nothing to warn of.
            self._troubled = True
            with suppress(asyncio.TimeoutError):
                await asyncio.wait_for(self.beat(), TIMEOUT / 2)
        self.stop()

    def stop(self) -> None:
        self._timer.stop()
        self.registry.connected = False

    async def beat(self, fresh: bool = False) -> None:
        async with self._turn:
            scheduler = self._scheduler()
            if scheduler is None:
                self.stop()
                return
            try:
                for _ in range(BURST):
                    if not await self._exchange(scheduler, fresh):
                        break
            except Exception as error:
                if not self._troubled and self._scheduler() is not None:
                    logger.warning("Tuning alone until the model store answers: %r", error)
                self._troubled, self.registry.connected = True, False
            else:
                self._troubled, self.registry.connected = False, True

    async def _exchange(self, scheduler: Any, fresh: bool) -> bool:
        call = scheduler.cuttlefish_heartbeat(message=self.registry.outgoing(), fresh=fresh)
        reply = await asyncio.wait_for(call, TIMEOUT)
        if reply is None:
            raise ConnectionError("it is not installed; register CuttlefishPlugin()")
        if "refused" in reply:
            raise ValueError(f"it refused the heartbeat: {reply['refused']}")
        if "cursor" in reply:
            reply = {**reply, "tuners": msgpack.unpackb(reply["tuners"])}
            self._timer.callback_time = 1000 * reply["period"]
        return self.registry.incoming(reply)
