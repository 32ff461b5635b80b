"""Report, reset, freeze, save and load: on the current Client's cluster, else in this process.

With an asynchronous Client, each returns an awaitable.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Container
from typing import Any, TypeVar

from distributed import Client, get_client

from cuttlefish_dask.process import forks
from cuttlefish_dask.reporting import html
from cuttlefish_dask.reporting.report import Report, untried
from cuttlefish_dask.reporting.summary import Summary
from cuttlefish_dask.tuning import runtime
from cuttlefish_dask.tuning.spec import Spec

from . import internals, locate, scheduler
from .store import commands, files, saved
from .store.files import Place
from .store.model import ModelStore

T = TypeVar("T")

_store = ModelStore()
_lock = forks.Lock()


@forks.in_child
def _after_fork() -> None:
    global _store
    _store = ModelStore()


def report(
    name: str | None = None, *, worker: str | None = None, client: Client | None = None
) -> Report:
    """What has been learned, up to this moment.

    Parameters
    ----------
    name
        Gives the details of the tuner that has this name or is listed so, or else of those of an
        operator, such as ``"convolve"``. Without it, each tuner has one line.
    worker
        Only what the worker at this address observed.
    client
        Whose cluster to ask. By default the current one, or with none this process.

    Returns
    -------
    Report
        It prints as text, shows as HTML, and has ``to_frame()`` and ``plot()``.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> _ = cf.ndfilters.median_filter([1, 9, 2], 3, name="clean").compute()
    >>> int(cf.report("clean").to_frame().rounds.sum())
    1
    """

    def finish(answer: list[Any]) -> Report:
        return (
            Report([], *answer)
            if answer and isinstance(answer[0], str)
            else Report(answer, detailed=name is not None)
        )

    return _ask(client, "report", finish, name=_checked(name), address=worker, exact=False)


def reset(name: str | None = None, *, client: Client | None = None) -> None:
    """Forget what has been learned, and thaw it.

    Parameters
    ----------
    name
        Only what ``report(name)`` shows.
    client
        Whose cluster to ask. By default the current one, or with none this process.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> tuner = cf.Tuner([1, 2], name="fresh")
    >>> tuner.observe(tuner.choose()[1], -1)
    >>> cf.reset("fresh")
    >>> print(tuner.best())
    None
    """
    if name is None:
        scheduler.carried.clear()

    def finish(names: list[str]) -> None:
        scheduler.carried[:] = [each for each in scheduler.carried if each[0][0] not in names]

    return _ask(client, "reset", finish, name=_checked(name))


def freeze(name: str | None = None, frozen: bool = True, *, client: Client | None = None) -> None:
    """Make every tuner, or the one of this name, take the best variant known and stop learning.

    Parameters
    ----------
    name
        A tuner's whole name, or its title in the report.
    frozen
        False undoes it.
    client
        Whose cluster to ask. By default the current one, or with none this process.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> tuner = cf.Tuner([1, 2], name="step")
    >>> for _ in range(20):
    ...     choice, token = tuner.choose()
    ...     tuner.observe(token, -choice)
    >>> cf.freeze("step")
    >>> {tuner.choose()[0] for _ in range(100)}
    {1}
    """

    def finish(remarks: list[str]) -> None:
        for remark in remarks:
            warnings.warn(f"{remark} The setting holds once there is one.", stacklevel=4)

    return _ask(client, "freeze", finish, name=_checked(name), frozen=bool(frozen))


def save(path: Place, *, client: Client | None = None) -> None:
    """Add what has been learned to a JSON file on this machine, or at a URL.

    What the file holds stays in it, unless it was loaded or saved here and then reset.

    Parameters
    ----------
    path
        A path, or a URL that fsspec can write.
    client
        Whose cluster to ask. By default the current one, or with none this process.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> tuner = cf.Tuner(["only"], name="kept")
    >>> tuner.observe(tuner.choose()[1], -1)
    >>> cf.save("memory://learned.json")
    """

    def finish(answer: list[Any]) -> None:
        forgotten, new = set(answer[0]["forgotten"]), saved.unpack(answer[1:])
        files.write(path, lambda old: saved.merged(old, new, forgotten))
        if not any(new.values()):
            where = "on this cluster" if asked else "in this process, which has no Client"
            warnings.warn(f"There was nothing to save: nothing is known {where}.", stacklevel=4)

    path, asked = files.as_text(path), client or internals.current_client()
    return _ask(client, "save", finish)


def load(path: Place, *, client: Client | None = None) -> None:
    """Add a saved file to what has been learned. Loading it again changes nothing.

    Without a Client, it holds for this process and for the next Client's cluster.

    Parameters
    ----------
    path
        What ``save`` or the plugin has written.
    client
        Whose cluster to ask. By default the current one, or with none this process.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> tuner = cf.Tuner(["only"], name="again")
    >>> tuner.observe(tuner.choose()[1], -1)
    >>> cf.save("memory://again.json")
    >>> cf.reset()
    >>> cf.load("memory://again.json")
    >>> tuner.best()
    'only'
    """
    tuners = [saved.pack(key, runs) for key, runs in files.read(path).items()]
    if client or internals.current_client():
        return _ask(client, "load", _nothing, tuners=tuners)
    _ask(None, "load", _nothing, tuners=tuners)
    scheduler.carried.extend(tuners)
    return None


def hand_over() -> None:
    """Give a Client that has come since what was loaded without one. It never raises."""
    if not scheduler.carried or internals.current_worker():
        return
    if client := internals.current_client():
        if client.asynchronous and client.loop:
            client.loop.add_callback(_hand_over, client)
        else:
            client.sync(_hand_over, client)


async def _hand_over(client: Client) -> None:
    tuners, scheduler.carried[:] = scheduler.carried[:], []
    try:
        await _ask_cluster(client, "load", {"tuners": tuners})
    except (RuntimeError, ValueError, OSError) as error:
        warnings.warn(f"cuttlefish: the cluster did not get what was loaded: {error}", stacklevel=1)


def _checked(name: str | None) -> str | None:
    if not isinstance(name, str | None):
        raise TypeError(f"name must be a tuner's name, not {name!r}")
    return name


def uninstall(client: Client | None = None) -> None:
    """Remove the plugin from a cluster. Adaptive jobs still run, each worker tuning alone.

    Parameters
    ----------
    client
        Whose cluster it is. By default the current one.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> from distributed import Client
    >>> with Client(processes=False, dashboard_address=None) as client:
    ...     _ = client.register_plugin(cf.CuttlefishPlugin())
    ...     cf.uninstall()
    """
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
        pictures = _ask(client, "report", list, name=spec.name, address=None, exact=True)
    except (RuntimeError, OSError):
        return None
    return html.tables(
        [Summary(p) for p in pictures or [untried(spec.name, spec.label, spec.variants)]]
    )


def best(spec: Spec, names: Container[str], choice: Callable[[str], T]) -> T | None:
    """The choice that leads among these names, or None if none has been measured."""

    def finish(pictures: list[Any]) -> T | None:
        summaries = (Summary(picture) for picture in pictures)
        ours = [summary for summary in summaries if summary.policy == spec.label]
        for summary in sorted(ours, key=lambda s: (s.seconds, s.rounds), reverse=True):
            for variant in (summary.leader, *summary.measured, *summary.rivals):
                if variant.name in names and variant.basis in ("measured", "probed"):
                    return choice(variant.name)
        return None

    # A task has no Client of its own until it asks for one.
    client = get_client() if internals.current_worker() else None
    return _ask(client, "report", finish, name=spec.name, address=None, exact=True)


def _nothing(answer: object) -> None:
    return None


def _ask(
    client: Client | None, command: str, finish: Callable[[list[Any]], T], **arguments: Any
) -> T:
    if not isinstance(client, Client | None):
        raise TypeError(f"client must be a distributed.Client, not {type(client).__name__}")
    client = client or internals.current_client()
    if client is None:
        return finish(_ask_process(command, arguments))
    if not client.asynchronous:
        return finish(client.sync(_ask_cluster, client, command, arguments))

    async def ask() -> T:
        return finish(await _ask_cluster(client, command, arguments))

    result: T = client.sync(ask)
    return result


async def _ask_cluster(client: Client, command: str, arguments: dict[str, Any]) -> list[Any]:
    if scheduler.carried:
        await _hand_over(client)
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
