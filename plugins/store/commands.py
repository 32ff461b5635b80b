"""What a user can ask of a model store, wherever it lives.

Each command is a generator that pauses after every short piece of work, so that the scheduler
can serve others in between. What it yields besides None is its answer.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

from . import saved
from .model import ModelStore


def merge(store: ModelStore) -> Iterator[None]:
    # Bounded, since busy workers change tables as fast as they are merged.
    for _ in range(8 * len(store.tables)):
        if store.merge(time.perf_counter() + store.work, fresh=True):
            return
        yield None


def reset(store: ModelStore) -> Iterator[None]:
    store.reset()
    yield None


def freeze(store: ModelStore, name: str | None, frozen: bool) -> Iterator[None]:
    store.freeze(name, frozen)
    yield None


def save(store: ModelStore) -> Iterator[Any]:
    for table in list(store.tables.values()):
        yield saved.pack(table.key, table.saved_runs(store.environment))


def load(store: ModelStore, tuners: list[Any]) -> Iterator[None]:
    store.load(saved.unpack(tuners))
    yield None


COMMANDS: dict[str, Callable[..., Iterator[Any]]] = {
    "report": ModelStore.pictures,
    "reset": reset,
    "freeze": freeze,
    "save": save,
    "load": load,
}
