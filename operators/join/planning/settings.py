"""All that a plan depends on besides the data: the caller's choices, settings and workers."""

from __future__ import annotations

import sys
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
from dask.base import get_scheduler
from dask.typing import SchedulerGetCallable
from dask.utils import parse_bytes
from distributed import Client
from distributed.system import MEMORY_LIMIT

from ....plugins.internals import current_client

DEFAULTS: dict[str, float | str | bool] = {
    "memory-share": 0.05,
    "broadcast-limit": "512 MiB",
    "small": "32 MiB",
    "sieve": True,
    "spread": True,
}
#: What workers that have not arrived are taken to have. The client's memory says nothing of theirs.
_UNSEEN_MEMORY = 512 * 2**20


class Choices(NamedTuple):
    """What the user said about how to run a join."""

    name: str
    #: For the report, where the name was derived.
    title: str | None
    variant: str | None
    broadcast: bool | None
    shuffle_method: str | None
    npartitions: int | None
    sort: bool


class Settings(NamedTuple):
    """From ``dask.config`` under ``cuttlefish.merge``, and from the default scheduler."""

    #: The most bytes that may be broadcast, and how many need no look at the other side.
    limit: int
    small: int
    #: How many times larger the other side must be for a broadcast to pay.
    ratio: float
    bloom: bool
    spread: bool
    #: False under an asynchronous client, which cannot be waited for.
    may_wait: bool

    @classmethod
    def current(cls) -> Settings:
        share = _get("memory-share")
        if not isinstance(share, int | float) or not 0 <= share <= 1:
            raise ValueError(f"cuttlefish.merge.memory-share must be from 0 to 1, not {share!r}")
        get = blocking_scheduler()
        client = getattr(get, "__self__", None) if get else current_client()
        memories = [MEMORY_LIMIT]
        if isinstance(client, Client):
            workers = client.scheduler_info(n_workers=-1).get("workers", {}).values()
            memories = [worker["memory_limit"] or sys.maxsize for worker in workers]
        limit = min(int(share * min(memories, default=_UNSEEN_MEMORY)), _size("broadcast-limit"))
        # Each worker gets a copy, while a shuffle moves both sides once, more slowly.
        ratio = max(2, len(memories) / 4)
        small = min(_size("small"), limit)
        return cls(limit, small, ratio, _get("sieve"), _get("spread"), get is not None)


def blocking_scheduler() -> SchedulerGetCallable | None:
    client = current_client()
    return None if client and client.asynchronous else get_scheduler(cls=dd.DataFrame)


def _get(name: str) -> Any:
    return dask.config.get(f"cuttlefish.merge.{name}", DEFAULTS[name])


def _size(name: str) -> int:
    try:
        return parse_bytes(_get(name))
    except (AttributeError, TypeError, ValueError, OverflowError) as error:
        raise ValueError(
            f"cuttlefish.merge.{name} must be a size such as '64 MiB', not {_get(name)!r}"
        ) from error
