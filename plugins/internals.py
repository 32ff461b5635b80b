"""Calls that the plugins and the tuning loop make to Dask's internals, each under a test."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Hashable
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

from distributed import Client, Scheduler, Worker, get_worker
from distributed import client as client_module
from distributed import worker as worker_module
from distributed.metrics import context_meter
from distributed.utils import thread_state  # type: ignore[attr-defined]


def _public_worker() -> Worker | None:
    try:
        return get_worker()
    except ValueError:
        return None


# The public calls raise when there is no worker or client, which would cost more than a round.
current_worker: Callable[[], Worker | None] = _public_worker
if hasattr(worker_module, "_worker_cvar"):
    current_worker = partial(worker_module._worker_cvar.get, None)
_clients = client_module._global_clients.data  # type: ignore[attr-defined]


def current_client() -> Client | None:
    if _clients or client_module._current_client.get():
        return client_module._get_global_client()
    return None


def worker_task() -> Hashable:
    """What identifies the task that this thread runs for a worker. None elsewhere."""
    if hasattr(thread_state, "key"):
        return thread_state.key, getattr(thread_state, "start_time", None)
    return None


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


async def run_on_scheduler(connection: Any, function: Callable[..., Any]) -> None:
    """``Client.run_on_scheduler``, for a worker too."""
    reply = await connection.run_function(function=pickle.dumps(function))
    if reply["status"] != "OK":
        raise RuntimeError(reply.get("exception_text", "the scheduler gave no reason"))


async def add_worker_plugin(scheduler: Scheduler, name: str, plugin: object) -> dict[str, Any]:
    data = pickle.dumps(plugin)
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
