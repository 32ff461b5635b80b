"""The tuner as users get it: one that finds its worker, its client or else its process."""

from __future__ import annotations

import threading
from collections import Counter
from collections.abc import Hashable
from typing import TypeVar

from dask.callbacks import Callback

from cuttlefish_dask.tuning import tuner
from cuttlefish_dask.tuning.runtime import Runtime

from . import control, internals, locate

T = TypeVar("T")

#: Tasks that the local schedulers have finished, by thread. The synchronous one gives None.
_finished: Counter[Hashable] = Counter()


def _count(key: object, result: object, graph: object, state: object, thread: Hashable) -> None:
    _finished[thread] += 1


class DaskRuntime(Runtime):
    registry = staticmethod(locate.registry)

    def prepare(self) -> None:
        control.hand_over()

    def task(self) -> Hashable:
        return internals.worker_task() or (_finished[threading.get_ident()], _finished[None])

    def watch_tasks(self) -> None:
        # A local scheduler tells nobody else where one task ends and the next begins.
        Callback(posttask=_count).register()


class Tuner(tuner.Tuner[T]):
    __doc__ = tuner.Tuner.__doc__
    _runtime = DaskRuntime()

    def best(self) -> T | None:
        """The leading choice on the current Client's whole cluster, or None before any reward.

        With a context, it is the one that was chosen most.
        """
        return control.best(self._spec, self._choices, self._choices.__getitem__)

    def _repr_html_(self) -> str | None:
        return control.html_on(self._spec)
