"""The worker plugin: it holds the registry that a worker's threads share, and its heartbeat."""

from __future__ import annotations

import threading
from weakref import WeakKeyDictionary, ref

from distributed import Status, Worker, WorkerPlugin

from cuttlefish_dask.tuning.registry import Registry

from . import internals
from .heartbeat import Heartbeat

NAME = "cuttlefish"

# Kept beside the plugin, not in it: registering again replaces the plugin but keeps the state.
heartbeats: WeakKeyDictionary[Worker, Heartbeat] = WeakKeyDictionary()
_lock = threading.Lock()


def heartbeat_of(worker: Worker) -> Heartbeat:
    weak = ref(worker)

    def scheduler() -> object:
        alive = weak()
        return alive.scheduler if alive and alive.status != Status.closed else None

    with _lock:
        if worker not in heartbeats:
            heartbeats[worker] = Heartbeat(Registry(worker.address), worker.loop, scheduler)
        return heartbeats[worker]


class CuttlefishWorkerPlugin(WorkerPlugin):
    """Installed on every worker by the scheduler plugin."""

    name = NAME

    async def setup(self, worker: Worker) -> None:
        self.heartbeat = heartbeat = heartbeat_of(worker)

        async def flush() -> None:
            await heartbeat.beat(fresh=True)

        internals.handlers(worker)["cuttlefish_flush"] = flush
        # The first heartbeat ends before the worker takes a task, so that it starts warm.
        await heartbeat.start()

    async def teardown(self, worker: Worker) -> None:
        internals.handlers(worker).pop("cuttlefish_flush", None)
        await self.heartbeat.finish()
