"""Calls that the plugins and the tuning loop make to Dask's internals, each under a test."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import cloudpickle
from distributed import Client, Scheduler, Worker, get_worker
from distributed import client as client_module
from distributed import worker as worker_module
from distributed.metrics import context_meter
from distributed.utils import thread_state  # type: ignore[attr-defined]

from cuttlefish_dask.process import forks

#: The annotation of a task that was on a worker when that died.
DEATHS = "cuttlefish-deaths"
_BULLETIN = "cuttlefish-bulletin"


def _public_worker() -> Worker | None:
    try:
        return get_worker()
    except ValueError:
        return None


# The public calls raise when there is no worker or client, which would cost more than a round.
_worker: Callable[[], Worker | None] = _public_worker
if hasattr(worker_module, "_worker_cvar"):
    _worker = partial(worker_module._worker_cvar.get, None)
_clients = client_module._global_clients.data  # type: ignore[attr-defined]
#: Workers and clients that came with a fork. Their threads did not, so they never answer.
_inherited: set[object] = set()


@forks.in_child
def _after_fork() -> None:
    _inherited.update(Worker._instances, Client._instances)


def current_worker() -> Worker | None:
    worker = _worker()
    return None if _inherited and worker in _inherited else worker


def current_client() -> Client | None:
    if _clients or client_module._current_client.get():
        client = client_module._get_global_client()
        return None if _inherited and client in _inherited else client
    return None


def worker_task() -> Hashable:
    """What identifies the task that this thread runs for a worker. None elsewhere."""
    if hasattr(thread_state, "key"):
        return thread_state.key, getattr(thread_state, "start_time", None)
    return None


def deaths_behind_task() -> int:
    """If this task was on a worker that died, how many have died over tasks of its kind."""
    worker = current_worker()
    task = worker.state.tasks.get(getattr(thread_state, "key", "")) if worker else None
    return int(task.annotations.get(DEATHS, 0)) if task and task.annotations else 0


def is_idle(scheduler: Scheduler) -> bool:
    busy = scheduler.queued or scheduler.unrunnable
    return not (busy or any(worker.processing for worker in scheduler.workers.values()))


def address_of(scheduler: Scheduler, server: str) -> str | None:
    """Where the scheduler has the worker of this id. It resolves host names; a worker does not."""
    return next((at for at, each in scheduler.workers.items() if each.server_id == server), None)


def send_bulletin(scheduler: Scheduler, address: str, data: bytes) -> None:
    """On the stream that carries the worker's tasks, and so ahead of any that are sent later."""
    if address in scheduler.workers:
        scheduler.worker_send(address, {"op": _BULLETIN, "data": data})


def holds_messages(worker: Worker) -> bool:
    """Whether the worker's stream to the scheduler has any that it has not begun to write."""
    return bool(worker.batched_stream.buffer)


def on_bulletin(worker: Worker, handler: Callable[[bytes], None]) -> None:
    """There is no way to undo this, since a message that has no handler closes the worker."""
    worker.stream_handlers[_BULLETIN] = handler


def metered(label: str) -> AbstractContextManager[object]:
    """Time spent inside shows under this label in Fine Performance Metrics."""
    return context_meter.meter(label)


def handlers(server: Scheduler | Worker) -> dict[str, Callable[..., Any]]:
    """The remote calls that a server answers. One that it lacks gives the caller None."""
    return server.handlers


def warn_clients(scheduler: Scheduler, text: str) -> None:
    """Raise a RuntimeWarning in each client, as ``distributed.worker.warn`` does from a task."""
    event = {"message": pickle.dumps(text), "category": pickle.dumps(RuntimeWarning)}
    scheduler.log_event("warn", event)


async def run_on_scheduler(connection: Any, function: Callable[..., Any]) -> object:
    """``Client.run_on_scheduler``, for a worker too."""
    reply = await connection.run_function(function=pickle.dumps(function))
    if reply["status"] != "OK":
        raise RuntimeError(reply.get("exception_text", "the scheduler gave no reason"))
    return reply["result"]


async def add_worker_plugin(scheduler: Scheduler, name: str, plugin: object) -> dict[str, Any]:
    data = cloudpickle.dumps(plugin)
    return await scheduler.register_worker_plugin(None, data, name=name, idempotent=False)


async def remove_worker_plugin(scheduler: Scheduler, name: str) -> None:
    if name in scheduler.worker_plugins:
        await scheduler.unregister_worker_plugin(None, name)


def add_route(scheduler: Scheduler, path: str, handler: type, **arguments: object) -> None:
    """Serve a page under any dashboard prefix; the scheduler does not keep its own."""
    scheduler.http_application.add_handlers(".*", [(f"(?:/.*)?/{path}", handler, arguments)])


def menu(scheduler: Scheduler) -> list[dict[str, str]]:
    """The entries under "More" on the dashboard. Without one, a list that nobody reads."""
    if not any("Bokeh" in type(app).__name__ for app in scheduler.http_application.applications):
        return []
    from distributed.dashboard.scheduler import template_variables

    entries: list[dict[str, str]] = template_variables(scheduler)["plots"]
    return entries
