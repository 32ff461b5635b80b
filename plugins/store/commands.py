"""What a user can ask of a model store, wherever it lives.

Each command is a generator that pauses after every short piece of work, so that the scheduler
can serve others in between. What it yields besides None is its answer.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from typing import Any

from cuttlefish_dask.tuning.messages import FACTORS

from . import saved
from .model import ModelStore

#: The most names that a message lists.
_LISTED = 30


def merge(store: ModelStore) -> Iterator[None]:
    # Bounded, since busy workers change tables as fast as they are merged.
    for _ in range(8 * len(store.tables)):
        if store.merge(time.perf_counter() + store.work, fresh=True):
            return
        yield None


def _called(store: ModelStore, name: str) -> set[str]:
    """The tuner of this name, or else those that the report calls so."""
    titles = store.titles()
    return {name} if name in titles else {each for each in titles if titles[each] == name}


def _found(store: ModelStore, name: str) -> set[str]:
    """Failing those, the ones that go on from the name, as "convolve-3x3" does."""
    starts = tuple(name + joint for joint in "-_.")
    # The report cuts a long title short.
    opening = name[:-1] if name.endswith("…") else f"{name} "
    return _called(store, name) or {
        each
        for each, title in store.titles().items()
        if each.startswith(starts) or (title != each and title.startswith(opening))
    }


def _factors_of(store: ModelStore, names: set[str]) -> set[str]:
    """The cost factors that these tuners may have taught."""
    used = [{*table.variants} for table in store.tuners() if table.key.name in names]
    return {
        key.name
        for key, table in store.tables.items()
        if key.policy == FACTORS and any(variants >= {*table.variants} for variants in used)
    }


def _unknown(store: ModelStore, name: str) -> str:
    known = list(dict.fromkeys(store.titles().values()))
    listed = ", ".join(map(repr, known[:_LISTED])) + ", ..." * (len(known) > _LISTED)
    rest = f"The known ones are {listed}." if known else "Nothing has been learned yet."
    return f"There is no tuner {name!r}. {rest}"


def report(
    store: ModelStore, name: str | None = None, address: str | None = None, exact: bool = False
) -> Iterator[Any]:
    """Pictures, or else a line that says why there are none."""
    names = None if name is None else {name} if exact else _found(store, name)
    if name is not None and not names:
        yield _unknown(store, name)
    yield from store.pictures(names, address)


def reset(store: ModelStore, name: str | None) -> Iterator[str | None]:
    """It gives the names that ``name`` stood for."""
    if name is None:
        store.reset()
    elif names := _found(store, name):
        names |= _factors_of(store, names)
        store.forget(names)
        yield from names
    else:
        raise ValueError(_unknown(store, name))
    yield None


def freeze(store: ModelStore, name: str | None, frozen: bool) -> Iterator[str | None]:
    """It may come before the tuner's first round, so an unknown name is only remarked on."""
    names = set() if name is None else _called(store, name)
    for each in names or [name]:
        store.freeze(each, frozen)
    yield None if name is None or names else _unknown(store, name)


def tuners(store: ModelStore) -> Iterator[Any]:
    for table in list(store.tables.values()):
        yield saved.pack(table.key, table.saved_runs(store.environment))


def save(store: ModelStore) -> Iterator[Any]:
    yield {"forgotten": list(store.forgotten)}
    yield from tuners(store)


def load(store: ModelStore, tuners: list[Any]) -> Iterator[None]:
    store.load(saved.unpack(tuners))
    yield None


COMMANDS: dict[str, Callable[..., Iterator[Any]]] = {
    "report": report,
    "reset": reset,
    "freeze": freeze,
    "save": save,
    "load": load,
}
