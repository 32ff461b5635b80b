"""The worker plugin: it holds the registry that a worker's threads share, and its heartbeat."""

from __future__ import annotations

import asyncio
import logging
import threading
from importlib import import_module
from weakref import WeakKeyDictionary, WeakSet, ref

import msgpack
from distributed import Status, Worker, WorkerPlugin

from cuttlefish_dask.process import forks
from cuttlefish_dask.tuning.messages import PROTOCOL, News
from cuttlefish_dask.tuning.registry import Registry

from . import internals
from .heartbeat import Heartbeat

NAME = "cuttlefish"
#: Topics of Dask's event log: for workers' news, and for whether the plugin is installed.
NEWS, PRESENCE = "cuttlefish-news", "cuttlefish-presence"
#: Seconds for which Dask's stream may hold a message back, and the longest wait for the event loop.
_BATCHING, _CRASH_NOTICE = 0.004, 0.1
_TURNS = 6

# Kept beside the plugin, not in it: registering again replaces the plugin but keeps the state.
heartbeats: WeakKeyDictionary[Worker, Heartbeat] = WeakKeyDictionary()
#: Those of the workers that have the plugin now.
attached: WeakSet[Heartbeat] = WeakSet()
_lock = forks.Lock()


async def _see_out(worker: Worker, gone: threading.Event) -> None:
    """Writing takes several turns of the loop, which one timer would not leave a stalled one."""
    for _ in range(_TURNS):
        await asyncio.sleep(_BATCHING / _TURNS if internals.holds_messages(worker) else 0)
    for _ in range(_TURNS):
        await asyncio.sleep(0)
    gone.set()


def heartbeat_of(worker: Worker) -> Heartbeat:
    weak = ref(worker)

    def scheduler() -> object:
        alive = weak()
        return alive.scheduler if alive and alive.status != Status.closed else None

    def send(news: News, crash_notice: bool) -> None:
        if alive := weak():
            alive.log_event(NEWS, msgpack.packb(news))
            if crash_notice and threading.get_ident() != alive.thread_id:
                # This waits for the worker's own event loop, never for an answer.
                gone = threading.Event()
                alive.loop.add_callback(_see_out, alive, gone)
                gone.wait(_CRASH_NOTICE)

    with _lock:
        if worker not in heartbeats:
            registry = Registry(worker.address, server=worker.id)
            registry.send = send
            heartbeats[worker] = Heartbeat(registry, worker.loop, scheduler)
        return heartbeats[worker]


async def attach(worker: Worker, protocol: int) -> None:
    if protocol != PROTOCOL:
        raise RuntimeError(f"it speaks protocol {PROTOCOL} and the scheduler {protocol}")
    heartbeat = heartbeat_of(worker)

    async def flush() -> None:
        await heartbeat.beat(fresh=True)

    def hear(data: bytes) -> None:
        try:
            heartbeat.registry.bulletin(msgpack.unpackb(data))
        except Exception as error:  # It would close the worker.
            logging.getLogger("cuttlefish_dask").warning("A bulletin was dropped: %r", error)

    internals.handlers(worker)["cuttlefish_flush"] = flush
    internals.on_bulletin(worker, hear)
    # The first heartbeat ends before the worker takes a task, so that it starts warm.
    await heartbeat.start()
    attached.add(heartbeat)


async def detach(worker: Worker) -> None:
    heartbeat = heartbeat_of(worker)
    attached.discard(heartbeat)
    heartbeat.registry.closing()
    await heartbeat.finish()


def bootstrap() -> WorkerPlugin:
    """The plugin for every worker. It travels by value, so one without this package can load it."""
    module, protocol = __name__, PROTOCOL

    class CuttlefishWorkerPlugin(WorkerPlugin):
        name = NAME
        attached = False

        async def setup(self, worker: Worker) -> None:
            async def nothing_to_flush() -> None:
                pass

            worker.handlers["cuttlefish_flush"] = nothing_to_flush
            try:
                await import_module(module).attach(worker, protocol)
                self.attached = True
            except Exception as error:
                text = "This worker lacks the scheduler's version of cuttlefish-dask: %r"
                logging.getLogger("cuttlefish_dask").warning(text, error)

        async def teardown(self, worker: Worker) -> None:
            worker.handlers.pop("cuttlefish_flush", None)
            if self.attached:
                await import_module(module).detach(worker)

    return CuttlefishWorkerPlugin()
