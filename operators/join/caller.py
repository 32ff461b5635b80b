"""Who is computing.

Dask optimizes an expression before it hands it to a scheduler, and tells the expression neither
which scheduler that will be nor what else is in the graph. Both are read from the call stack.
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from dataclasses import dataclass
from traceback import walk_stack
from types import FrameType
from typing import Any

import dask.base
import dask.dataframe as dd
from dask.system import CPU_COUNT
from distributed import Client
from distributed.system import MEMORY_LIMIT

from cuttlefish_dask.operators.join.internals import BaseExpr

_PLACEMENT = ("workers", "allow_other_workers", "resources", "retries", "priority")
_FUNCTIONS = {dask.base.compute.__code__: False, dask.base.persist.__code__: True}
_METHODS = {Client.compute.__code__: False, Client.persist.__code__: True}
_CONVERSIONS = {dd.DataFrame.to_dask_array.__code__, dd.DataFrame.to_records.__code__}


@dataclass(frozen=True)
class Caller:
    get: Callable[..., Any]
    options: dict[str, Any]
    #: Whether the caller gets to see the partitions.
    persists: bool
    #: The whole expression that is being optimized.
    root: Any

    @property
    def client(self) -> Client | None:
        owner = getattr(self.get, "__self__", None)
        return owner if isinstance(owner, Client) else None


@dataclass(frozen=True)
class Resources:
    workers: int
    threads: int
    #: Of the worker that has least.
    memory: int

    @classmethod
    def of(cls, client: Client | None) -> Resources:
        workers = client.scheduler_info(n_workers=-1)["workers"].values() if client else ()
        return cls(
            max(1, len(workers)),
            sum(worker["nthreads"] for worker in workers) or CPU_COUNT,
            min(
                (worker["memory_limit"] or MEMORY_LIMIT for worker in workers), default=MEMORY_LIMIT
            ),
        )


def find_caller() -> Caller | None:
    """None if the graph is only being built or looked at, or if its client cannot be waited for."""
    frames = [frame for frame, _ in walk_stack(sys._getframe(1))]
    # These compute the partitions' lengths, then make a graph that must have the same partitions.
    if any(frame.f_code in _CONVERSIONS for frame in frames):
        return None
    root = None
    for frame in frames:
        if frame.f_code.co_name == "rewrite" and isinstance(frame.f_locals.get("self"), BaseExpr):
            root = frame.f_locals["self"]
        elif found := _recognize(frame):
            caller = Caller(*found, root)
            return None if caller.client and caller.client.asynchronous else caller
    return None


def _recognize(frame: FrameType) -> tuple[Callable[..., Any], dict[str, Any], bool] | None:
    code = frame.f_code
    if code in _FUNCTIONS:
        return frame.f_locals["schedule"], dict(frame.f_locals["kwargs"]), _FUNCTIONS[code]
    if code in _METHODS:
        names = frame.f_locals
        return names["self"].get, {n: names[n] for n in _PLACEMENT if names[n]}, _METHODS[code]
    if code is dd.DataFrame.persist.__code__:
        options = dict(frame.f_locals["kwargs"])
    elif code is dd.to_csv.__code__ and frame.f_locals["compute"]:
        options = dict(frame.f_locals["compute_kwargs"] or {})
    else:
        return None
    options.pop("optimize_graph", None)
    scheduler = options.pop("scheduler", None)
    return dask.base.get_scheduler(scheduler=scheduler, cls=dd.DataFrame), options, True
