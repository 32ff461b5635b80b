"""Report, reset, freeze, save and load: on the current Client's cluster, else in this process.

With an asynchronous Client, each returns an awaitable.
"""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any, TypeVar

from distributed import Client

from cuttlefish_dask.process import forks
from cuttlefish_dask.reporting.report import Report, as_html, untried
from cuttlefish_dask.reporting.summary import Summary
from cuttlefish_dask.tuning import runtime
from cuttlefish_dask.tuning.spec import Spec

from . import internals, locate, scheduler
from .store import commands, saved
from .store.model import ModelStore

T = TypeVar("T")

_store = ModelStore()
_lock = forks.Lock()


@forks.in_child
def _after_fork() -> None:
    global _store
    _store = ModelStore()


def report(name: str | None = None, *, worker: str | None = None) -> Report:
    """What has been learned, up to this moment.

    Parameters
    ----------
    name
        Only the tuner of this name.
    worker
        Only what the worker at this address observed.
    """
    return _ask("report", Report, name=name, address=worker)


def reset() -> None:
    """Forget all that has been learned, and thaw what ``freeze`` froze."""
    return _ask("reset", _nothing)


def freeze(name: str | None = None, frozen: bool = True) -> None:
    """Make every tuner, or the one of this name, take the best variant known and stop learning.

    ``frozen=False`` undoes it.
    """
    if not isinstance(name, str | None):
        raise TypeError(f"name must be a tuner's name, not {name!r}")
    return _ask("freeze", _nothing, name=name, frozen=bool(frozen))


def save(path: str | os.PathLike[str]) -> None:
    """Write what has been learned to a JSON file on this machine."""
    return _ask("save", lambda tuners: saved.write(path, saved.dumps(saved.unpack(tuners))))


def load(path: str | os.PathLike[str]) -> None:
    """Add a saved file to what has been learned. Loading it again changes nothing."""
    tuners = [saved.pack(key, runs) for key, runs in saved.read(path).items()]
    return _ask("load", _nothing, tuners=tuners)


def uninstall(client: Client | None = None) -> None:
    """Remove the plugin from a cluster. Adaptive jobs still run, each worker tuning alone."""
    client = client or internals.current_client()
    if client is None:
        raise RuntimeError("there is no Client whose cluster has the plugin")

    async def remove() -> None:
        if heartbeat := locate.client_heartbeats.pop(client, None):
            await heartbeat.finish()
        await internals.run_on_scheduler(client.scheduler, scheduler.remove)

    result: None = client.sync(remove)
    return result


def html_on(spec: Spec) -> str | None:
    """The report that a tuner shows of itself, if one can be had without awaiting."""
    client = internals.current_client()
    if client is not None and client.asynchronous:
        return None
    try:
        pictures = _ask("report", list, name=spec.name, address=None)
    except (RuntimeError, OSError):
        return None
    pictures = pictures or [untried(spec.name, spec.label, spec.variants)]
    return as_html(list(map(Summary, pictures)))


def _nothing(answer: object) -> None:
    return None


def _ask(command: str, finish: Callable[[list[Any]], T], **arguments: Any) -> T:
    client = internals.current_client()
    if client is None:
        return finish(_ask_process(command, arguments))
    if not client.asynchronous:
        return finish(client.sync(_ask_cluster, client, command, arguments))

    async def ask() -> T:
        return finish(await _ask_cluster(client, command, arguments))

    result: T = client.sync(ask)
    return result


async def _ask_cluster(client: Client, command: str, arguments: dict[str, Any]) -> list[Any]:
    heartbeat, reply = locate.client_heartbeats.get(client), None
    if await locate.install(client.scheduler):
        if heartbeat:
            await heartbeat.beat(fresh=True)
        assert client.scheduler is not None
        reply = await client.scheduler.cuttlefish_command(command=command, arguments=arguments)
    if reply is None:
        raise RuntimeError(
            "this cluster has no model store: call client.register_plugin(CuttlefishPlugin())"
        )
    if "refused" in reply:
        raise ValueError(reply["refused"])
    if command != "report" or heartbeat:
        # So that a tuner used next in this process finds what was loaded or frozen.
        await locate.heartbeat_for(client).beat(fresh=True)
    return list(reply["answer"])


def _ask_process(command: str, arguments: dict[str, Any]) -> list[Any]:
    def exchange() -> None:
        registry = runtime.process
        while registry.incoming(_store.heartbeat(registry.outgoing(), fresh=True)):
            pass

    with _lock:
        exchange()
        answer = [step for step in commands.COMMANDS[command](_store, **arguments) if step]
        for _ in commands.merge(_store):
            pass
        exchange()
    return answer
