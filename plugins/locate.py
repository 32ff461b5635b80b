"""Finds the registry for the calling thread: its worker's, its client's, or the process's."""

from __future__ import annotations

import logging
from typing import Any
from weakref import WeakKeyDictionary, ref

from distributed import Client, Worker

from cuttlefish_dask.process import exits, forks
from cuttlefish_dask.tuning import runtime
from cuttlefish_dask.tuning.registry import Registry

from . import internals, scheduler
from .heartbeat import TIMEOUT, Heartbeat
from .internals import current_client, current_worker
from .worker import PRESENCE, attached, heartbeat_of, heartbeats

logger = logging.getLogger("cuttlefish_dask")

#: Tuners used in a notebook's own process while it has a client take part like a worker's.
client_heartbeats: WeakKeyDictionary[Client, Heartbeat] = WeakKeyDictionary()
_lock = forks.Lock()


def registry() -> Registry:
    worker = current_worker()
    if worker is not None:
        return (heartbeats.get(worker) or _adopt(worker)).registry
    client = current_client()
    # A client that a task has opened stands for its worker.
    if client is not None and not (attached and client.id.startswith("Client-worker-")):
        return (client_heartbeats.get(client) or heartbeat_for(client)).registry
    if attached:
        # A thread that a task has started does not know its worker.
        for heartbeat in list(attached):
            if heartbeat.registry.connected:
                return heartbeat.registry
    return runtime.process


def _adopt(worker: Worker) -> Heartbeat:
    """Tune here at once, and have the plugin installed meanwhile."""
    worker.loop.add_callback(install, worker.scheduler)
    return heartbeat_of(worker)


def heartbeat_for(client: Client) -> Heartbeat:
    weak, loop = ref(client), client.loop
    assert loop is not None

    def connection() -> object:
        alive = weak()
        return alive.scheduler if alive and alive.status not in ("closing", "closed") else None

    async def follow(event: tuple[float, str]) -> None:
        if event[1] == "installed":
            await heartbeat.start()
        else:
            heartbeat.stop()

    async def start() -> None:
        installed = await install(connection())
        if (alive := weak()) and connection():
            alive.subscribe_topic(PRESENCE, follow)
        if installed:
            await heartbeat.start()

    with _lock:
        if client not in client_heartbeats:
            heartbeat = Heartbeat(Registry(client.id, is_client=True), loop, connection)
            client_heartbeats[client] = heartbeat
            loop.add_callback(start)
        return client_heartbeats[client]


async def install(connection: Any) -> bool:
    """Whether the cluster has a model store, after installing one if it has never had any."""
    if connection is None:
        return False
    try:
        return bool(await internals.run_on_scheduler(connection, scheduler.ensure))
    except Exception as error:
        logger.warning("Tuning alone, since the model store could not be installed: %r", error)
        return False


@exits.at_exit
def _report_last_rounds() -> None:
    """Registered after the model store's last save, so it comes before that."""
    for client, heartbeat in list(client_heartbeats.items()):
        if heartbeat.registry.connected and client.loop:
            exits.finish(client.loop, heartbeat.beat, TIMEOUT / 2)


@forks.in_child
def _after_fork() -> None:
    attached.clear()
    heartbeats.clear()
    client_heartbeats.clear()
