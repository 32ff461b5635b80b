"""Bring pieces to their destinations with one of Dask's shuffles."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd
from dask.typing import Key
from dask.utils import get_default_shuffle_method

from ....plugins.internals import current_worker
from .internals import Expr, P2PBarrierTask, P2PShuffle, Shuffle, Task
from .pieces import TARGET


def exchanged(pieces: Expr, count: int, method: str | None) -> Expr:
    method = method or get_default_shuffle_method()
    if method == "p2p":
        return MergeShuffle(pieces, TARGET, count, True, None, None)  # type: ignore[no-untyped-call]
    return Shuffle(pieces, TARGET, count, True, method)


class MergeShuffle(P2PShuffle):
    """P2P that also runs off the cluster, as in ``compute(scheduler="sync")`` beside a Client."""

    def _layer(self) -> dict[Key, Task]:
        layer: dict[Key, Task] = {}
        for key, task in P2PShuffle._layer(self).items():
            if isinstance(task, P2PBarrierTask):
                layer[key] = P2PBarrierTask(key, _run, task.func, _pool, *task.args, spec=task.spec)
            else:
                instead = _take if key[0] == self._name else _keep
                layer[key] = Task(key, _run, task.func, instead, *task.args)
        return layer


def _run(on_worker: Callable[..., object], instead: Callable[..., object], *args: object) -> object:
    return (on_worker if current_worker() else instead)(*args)


def _keep(pieces: pd.DataFrame, *_: object) -> pd.DataFrame:
    return pieces


def _pool(_: str, *pieces: pd.DataFrame) -> pd.DataFrame:
    return pd.concat(pieces)


def _take(_: str, target: int, pool: pd.DataFrame) -> pd.DataFrame:
    return pool[pool[TARGET] == target]
