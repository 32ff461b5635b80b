"""Real registries and a real model store, driven by a simulated clock instead of a network."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Sequence
from random import Random
from typing import Any

from benchmarks.tuning.workloads import noisy
from cuttlefish_dask.plugins.store.model import ModelStore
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


def simulate(
    workers: int,
    rounds: int,
    means: Callable[[int, float, Random], Sequence[float]],
    tuner: Callable[[int, float], SimulatedTuner],
    *,
    share: bool,
    seed: int,
    period: float,
) -> tuple[float, float]:
    """Run ``rounds`` in all, each worker taking the next when it is free.

    ``means(worker, time, rng)`` gives the variants' expected costs and ``tuner(worker, time)``
    the tuner to ask. Returns the cost that a per-round oracle expects, and the actual one.
    """
    rng, now = Random(seed), 0.0
    store = ModelStore(period, now=lambda: now)
    # No real clock may cut a merge short, or a seed would not repeat its result.
    store.work = math.inf
    registries = [Registry(f"worker-{i}") for i in range(workers)]
    events: list[tuple[float, int, bool, Any]] = [(0.0, i, False, None) for i in range(workers)]
    if share:
        for registry in registries:
            registry.incoming(store.heartbeat(registry.outgoing()))
        events += [(rng.random() * period, i, True, None) for i in range(workers)]
    heapq.heapify(events)
    oracle = spent = 0.0
    while rounds:
        now, worker, is_beat, flying = heapq.heappop(events)
        registry = registries[worker]
        switch(registry)
        if is_beat:
            registry.incoming(store.heartbeat(registry.outgoing()))
            heapq.heappush(events, (now + store.period, worker, True, None))
            continue
        if flying:
            flying[0].observe(*flying[1:])
        expected, asked = means(worker, now, rng), tuner(worker, now)
        variant, token = asked.choose()
        cost = noisy(rng, expected[variant])
        oracle, spent, rounds = oracle + min(expected), spent + cost, rounds - 1
        heapq.heappush(events, (now + cost, worker, False, (asked, token, -cost)))
    return oracle, spent
