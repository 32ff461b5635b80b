"""The scheduler plugin: it serves the model store and installs the worker plugin."""

from __future__ import annotations

import asyncio
import logging
import math
import os
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from datetime import timedelta
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary, WeakSet, proxy

import dask
import msgpack
from dask.utils import parse_timedelta
from distributed import Scheduler, SchedulerPlugin

from cuttlefish_dask.tuning.messages import Bulletin, Request

from . import dashboard, durations, internals
from .deaths import Deaths
from .store import commands, files, saved
from .store.autosave import Autosave
from .store.model import ModelStore
from .worker import NAME, NEWS, PRESENCE, bootstrap

logger = logging.getLogger("cuttlefish_dask")

#: Seconds to wait for workers to report. One that is stuck must not hang a notebook.
FLUSH_TIMEOUT = 10.0
#: Bulletins sent between two chances for the event loop to do something else.
_IN_A_ROW = 32
_LAST_CALLS = 0.1

#: What was loaded in this process while it had no Client, packed for the next one's cluster.
carried: list[Any] = []

# Kept beside the plugin, not in it: registering again replaces the plugin but keeps the store.
_stores: WeakKeyDictionary[Scheduler, ModelStore] = WeakKeyDictionary()
#: Schedulers that have had the plugin. Where it has gone again, only the user brings it back.
_visited: WeakSet[Scheduler] = WeakSet()
_installing: WeakKeyDictionary[Scheduler, asyncio.Lock] = WeakKeyDictionary()
_has_turn: WeakKeyDictionary[Scheduler, object] = WeakKeyDictionary()


@asynccontextmanager
async def _turn(scheduler: Scheduler) -> AsyncIterator[None]:
    """Installations take turns: the user and every worker may ask for one at the same moment."""
    task = asyncio.current_task()
    if _has_turn.get(scheduler) is task:
        yield
        return
    async with _installing.setdefault(scheduler, asyncio.Lock()):
        _has_turn[scheduler] = task
        try:
            yield
        finally:
            del _has_turn[scheduler]


def _duration(value: str | float | timedelta | None, setting: str, default: str) -> float:
    if value is None:
        value = dask.config.get(f"cuttlefish.{setting}", default)
    try:
        seconds = float(parse_timedelta(value))
    except (ValueError, KeyError, TypeError, IndexError, AttributeError):
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise ValueError(f"{setting} must be a positive time such as '500ms', not {value!r}")
    return seconds


class CuttlefishPlugin(SchedulerPlugin):
    """Shares what tuners learn across a cluster: ``client.register_plugin(CuttlefishPlugin())``.

    Registering again applies the new settings and keeps what was learned. Each parameter defaults
    to the ``dask.config`` key of its name under ``cuttlefish.``.

    Parameters
    ----------
    interval
        Time between a worker's heartbeats, in seconds or as text. The default is 500 ms.
    path
        A file on the scheduler's machine, or a URL. It is loaded if it exists, and kept up to date.
    save_interval
        Time between saves to ``path``. The default is 30 s.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> from distributed import Client
    >>> with Client(processes=False, dashboard_address=None) as client:
    ...     _ = client.register_plugin(cf.CuttlefishPlugin(interval="200ms"))
    ...     cf.convolve([1, 2, 4], [1, 1, 1]).compute()
    array([ 4,  7, 10])
    """

    name = NAME

    def __init__(
        self,
        interval: str | float | timedelta | None = None,
        path: str | os.PathLike[str] | None = None,
        save_interval: str | float | timedelta | None = None,
    ) -> None:
        self.interval = _duration(interval, "interval", "500ms")
        self.save_interval = _duration(save_interval, "save-interval", "30s")
        if path is None:
            path = dask.config.get("cuttlefish.path", None)
        self.path = files.as_text(path) if path else None
        self._carried = list(carried)
        self._autosave: Autosave | None = None
        self._starting = False
        self._deaths = Deaths()
        self._courier: asyncio.Task[None] | None = None

    async def start(self, scheduler: Scheduler) -> None:
        async with _turn(scheduler):
            await self._start(scheduler)

    async def _start(self, scheduler: Scheduler) -> None:
        self._scheduler = scheduler
        self._store = store = _stores.setdefault(scheduler, ModelStore())
        if self.path:
            # First of all, so that a bad file leaves the cluster as it was.
            self._autosave = Autosave(
                self.path, self.save_interval, store, self._saved, self._flush
            )
            await self._autosave.start()
        store.load(saved.unpack(self._carried))
        self._carried = []
        before = _listed(scheduler)
        for name, plugin in before.items():
            if plugin is not self:
                await plugin.close()
                scheduler.plugins.pop(name, None)
        store.interval = self.interval
        store.warn = partial(internals.warn_clients, proxy(scheduler))
        store.address_of = partial(internals.address_of, proxy(scheduler))
        internals.handlers(scheduler).update(
            cuttlefish_heartbeat=self._heartbeat, cuttlefish_command=self._command
        )
        _visited.add(scheduler)
        dashboard.install(scheduler, lambda: store if _listed(scheduler) else None)
        # The workers' first heartbeats come before Dask lists the plugin.
        self._starting = True
        try:
            await (self._flush() if before and NAME in scheduler.worker_plugins else self._equip())
        finally:
            self._starting = False
        scheduler.log_event(PRESENCE, "installed")

    async def _equip(self) -> None:
        try:
            replies = await internals.add_worker_plugin(self._scheduler, NAME, bootstrap())
        except OSError as error:
            logger.warning("A worker could not be reached to install the plugin: %r", error)
            return
        for address, reply in replies.items():
            if reply["status"] != "OK":
                logger.warning("%s tunes alone: %r", address, reply.get("exception_text"))

    async def close(self) -> None:
        if self._courier:
            self._courier.cancel()
        if self._autosave:
            await self._autosave.stop()

    async def before_close(self) -> None:
        if self._autosave:
            await self._flush()

    def restart(self, scheduler: Scheduler) -> None:
        self._deaths.excuse(scheduler)

    def update_graph(self, scheduler: Scheduler, **kwargs: Any) -> None:
        durations.estimate(scheduler, kwargs.get("tasks", ()))
        if hasattr(self, "_store"):
            for bulletin in self._store.begin_lap(partial(internals.is_idle, scheduler)):
                self._send(*bulletin)

    def log_event(self, topic: str, msg: Any) -> None:
        if not hasattr(self, "_store"):
            return
        if isinstance(msg, dict):
            self._deaths.follow(self._scheduler, topic, msg)
        elif topic == NEWS and isinstance(msg, bytes):
            self._store.news(msgpack.unpackb(msg))
            self._call_courier()

    def _call_courier(self) -> None:
        if self._store.bulletin_delay is not None and not (
            self._courier and not self._courier.done()
        ):
            self._courier = asyncio.create_task(self._deliver())

    async def _deliver(self) -> None:
        while (delay := self._store.bulletin_delay) is not None:
            await asyncio.sleep(delay)
            for count, bulletin in enumerate(self._store.bulletins(), 1):
                if bulletin:
                    self._send(*bulletin)
                if not (bulletin and count % _IN_A_ROW):
                    await asyncio.sleep(0)

    def _send(self, address: str, bulletin: Bulletin) -> None:
        internals.send_bulletin(self._scheduler, address, msgpack.packb(bulletin))

    def remove_worker(self, scheduler: Scheduler, worker: str, **kwargs: Any) -> None:
        if hasattr(self, "_store"):
            self._store.depart(worker, died=self._deaths.removed(worker))
            self._call_courier()

    def remove_client(self, scheduler: Scheduler, client: str) -> None:
        self.remove_worker(scheduler, client)

    @property
    def _installed(self) -> bool:
        """Unregistering does not tell a plugin, so it has to look."""
        return self._starting or self in self._scheduler.plugins.values()

    def _heartbeat(
        self, message: Request | None = None, fresh: bool = False
    ) -> dict[str, object] | None:
        if not self._installed:
            return None
        reply = self._store.heartbeat(message, fresh)
        if message and "cursor" in reply:
            reply["workers"] = max(1, len(self._scheduler.workers))
            member = self._store.members.get(message["worker"])
            worker = self._scheduler.workers.get(member.address) if member else None
            reply["neighbours"] = (
                self._scheduler.host_info[worker.host]["nthreads"] if worker else 0
            )
            # Dask would walk the nested list to weigh it, which takes longer than making it did.
            return {**reply, "tuners": msgpack.packb(reply["tuners"])}
        return {**reply}

    async def _command(self, command: str, arguments: dict[str, Any]) -> dict[str, object] | None:
        if not self._installed:
            return None
        await self._flush()
        try:
            answer = await _gather(commands.COMMANDS[command](self._store, **arguments))
        except ValueError as error:
            return {"refused": str(error)}
        # Workers have now all pushed; this time they pull, so the call leaves them in step.
        await _gather(commands.merge(self._store))
        await self._flush()
        return {"answer": answer}

    async def _flush(self, seconds: float = FLUSH_TIMEOUT) -> None:
        call = self._scheduler.broadcast(msg={"op": "cuttlefish_flush"}, on_error="ignore")
        try:
            await asyncio.wait_for(call, seconds)
        except asyncio.TimeoutError:
            logger.warning("Some workers did not report within %s s", seconds)

    async def _saved(self) -> saved.Saved | None:
        if not self._installed:
            return None
        return saved.unpack(await _gather(commands.tuners(self._store)))


def _listed(scheduler: Scheduler) -> dict[str, CuttlefishPlugin]:
    """Ours among the scheduler's plugins, under whatever name it was registered."""
    return {name: p for name, p in scheduler.plugins.items() if isinstance(p, CuttlefishPlugin)}


async def _gather(steps: Iterator[Any]) -> list[Any]:
    answer = []
    for step in steps:
        if step is not None:
            answer.append(step)
        await asyncio.sleep(0)
    return answer


async def default_plugin() -> CuttlefishPlugin:
    """The plugin as the scheduler's configuration has it, less a file that cannot be used."""
    plugin = CuttlefishPlugin()
    if plugin.path:
        try:
            await Autosave.read(plugin.path)
        except Exception as error:  # Each of fsspec's file systems has errors of its own.
            logger.error("Starting cold, and saving nothing: %s", error)
            plugin.path = None
    return plugin


async def ensure(dask_scheduler: Scheduler) -> bool:
    """Install the plugin for a user who has not. False if it has been uninstalled."""
    async with _turn(dask_scheduler):
        if dask_scheduler not in _visited:
            # One that was handed to ``add_plugin`` is listed, but nobody has started it.
            plugin = next(iter(_listed(dask_scheduler).values()), None) or await default_plugin()
            await plugin.start(dask_scheduler)
            if not _listed(dask_scheduler):
                dask_scheduler.add_plugin(plugin)
    return "cuttlefish_command" in internals.handlers(dask_scheduler)


async def remove(dask_scheduler: Scheduler) -> None:
    """Take out everything that ``start`` put in."""
    _visited.add(dask_scheduler)
    dask_scheduler.log_event(PRESENCE, "uninstalled")
    # A client's last heartbeat may be on its way, and Dask logs a call that finds no handler.
    await asyncio.sleep(_LAST_CALLS)
    await internals.remove_worker_plugin(dask_scheduler, NAME)
    for name, plugin in _listed(dask_scheduler).items():
        await plugin.close()
        dask_scheduler.remove_plugin(name)
    for handler in ("cuttlefish_heartbeat", "cuttlefish_command"):
        internals.handlers(dask_scheduler).pop(handler, None)
    dashboard.uninstall(dask_scheduler)
