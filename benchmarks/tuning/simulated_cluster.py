"""Real registries and a real model store, driven by a simulated clock instead of a network."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Callable, Sequence
from functools import partial
from random import Random
from typing import NamedTuple

from benchmarks.tuning.workloads import NOISE, noisy
from cuttlefish_dask.plugins.store.model import ModelStore
from cuttlefish_dask.tuning.messages import News
from cuttlefish_dask.tuning.registry import Registry
from cuttlefish_dask.tuning.runtime import Runtime
from cuttlefish_dask.tuning.tuner import Tuner


class Switchboard(Runtime):
    """Lets one thread play many workers: tuners use whichever registry was last switched to."""

    current = Registry()

    def registry(self) -> Registry:
        return Switchboard.current


class SimulatedTuner(Tuner):
    _runtime = Switchboard()


def switch(registry: Registry) -> None:
    Switchboard.current = registry


class Spent(NamedTuple):
    """The cost that a per-round oracle expects, the actual one, and when the last round ended."""

    oracle: float
    work: float
    wall: float


def simulate(
    workers: int,
    rounds: int,
    means: Callable[[int, float, Random], Sequence[float]],
    tuner: Callable[[int, float], SimulatedTuner],
    *,
    share: bool,
    seed: int,
    period: float,
    noise: float = NOISE,
) -> Spent:
    """Run ``rounds`` in all, each worker taking the next when it is free.

    ``means(worker, time, rng)`` gives the variants' expected costs and ``tuner(worker, time)``
    the tuner to ask. A message takes a hundredth of the ``period`` between heartbeats.
    """
    rng, clock, order = Random(seed), [0.0], itertools.count()
    events: list[tuple[float, int, Callable[[], None]]] = []
    store = ModelStore(period, now=lambda: clock[0])
    # No real clock may cut a merge short, or a seed would not repeat its result.
    store.work = math.inf
    registries = {str(i): Registry(str(i), now=lambda: clock[0]) for i in range(workers)}
    left, oracle, work, wall, courier = rounds, 0.0, 0.0, 0.0, False

    def after(delay: float, action: Callable[..., None], *args: object) -> None:
        heapq.heappush(events, (clock[0] + delay, next(order), partial(action, *args)))

    def exchange(registry: Registry) -> None:
        registry.incoming({**store.heartbeat(registry.outgoing()), "workers": workers})

    def beat(registry: Registry) -> None:
        exchange(registry)
        after(store.period, beat, registry)

    def hear(news: News | None) -> None:
        nonlocal courier
        if news:
            store.news(news)
        if not courier and (delay := store.bulletin_delay) is not None:
            courier = True
            after(max(delay, period / 100), deliver)

    def deliver() -> None:
        nonlocal courier
        for address, bulletin in filter(None, store.bulletins()):
            after(period / 100, registries[address].bulletin, bulletin)
        courier = False
        hear(None)

    def take(worker: int, ended: Callable[[], None] | None) -> None:
        nonlocal left, oracle, work, wall
        switch(registries[str(worker)])
        if ended:
            ended()
        expected, asked = means(worker, clock[0], rng), tuner(worker, clock[0])
        variant, token = asked.choose()
        cost = noisy(rng, expected[variant], noise)
        left, oracle, work = left - 1, oracle + min(expected), work + cost
        wall = max(wall, clock[0] + cost)
        after(cost, take, worker, partial(asked.observe, token, -cost))

    if share:
        for registry in registries.values():
            exchange(registry)
            registry.connected = True
            registry.send = lambda news, _: after(period / 100, hear, news)
        for registry in registries.values():
            after(rng.random() * store.period, beat, registry)
    for worker in range(workers):
        after(0.0, take, worker, None)
    while left:
        clock[0], _, action = heapq.heappop(events)
        action()
    return Spent(oracle, work, wall)
