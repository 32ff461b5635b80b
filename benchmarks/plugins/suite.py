"""The model store's load on a real scheduler, under heartbeats from many simulated workers."""

from __future__ import annotations

import asyncio
import time
from random import Random
from typing import Any

from distributed import Scheduler
from distributed.core import rpc

from benchmarks.harness import Run, cluster, table
from benchmarks.tuning.simulated_cluster import SimulatedTuner, switch
from benchmarks.tuning.workloads import FIVE, noisy
from cuttlefish_dask.tuning.registry import Registry

TUNERS, CONTEXTUAL = 20, 4


def _drive(address: str, workers: int, rest: float) -> dict[str, Any]:
    """Runs in a process of its own, so that the scheduler's time is the scheduler's alone."""
    return asyncio.run(_heartbeats(address, workers, rest))


async def _heartbeats(address: str, workers: int, rest: float) -> dict[str, Any]:
    rng = Random(0)
    tuners = [SimulatedTuner(FIVE, f"tuner-{i}", "epsilon-greedy") for i in range(TUNERS)]
    registries = [Registry(f"simulated-{i}") for i in range(workers)]
    # Playing a thousand workers takes more than a core, so each one's tuners are played once.
    # Every heartbeat then sends all 20 in full, history included, as if all had changed.
    messages = []
    for registry in registries:
        switch(registry)
        for index, tuner in enumerate(tuners * 6):
            context = [rng.random() for _ in range(4)] if index % TUNERS < CONTEXTUAL else None
            mean, token = tuner.choose(context)
            tuner.observe(token, -noisy(rng, mean))
        messages.append(registry.outgoing())
    async with rpc(address) as scheduler:

        async def beat(message: dict[str, Any]) -> dict[str, Any]:
            message["sequence"] += 1
            reply = await scheduler.cuttlefish_heartbeat(message=message)
            message.update(store=reply["store"], cursor=reply["cursor"])
            return reply

        await scheduler.stopwatch()
        await asyncio.sleep(rest)
        upkeep = (await scheduler.stopwatch())["core"]
        for message in messages:
            period = (await beat(message))["period"]
        await scheduler.stopwatch()
        start = time.perf_counter()
        for index, message in enumerate(messages):
            await asyncio.sleep(start + index * period / workers - time.perf_counter())
            await beat(message)
        return {**await scheduler.stopwatch(), "upkeep": upkeep, "period": period}


def _instrument(dask_scheduler: Scheduler) -> None:
    """Time each heartbeat's handler, and the event loop's whole thread between two calls."""
    handler, calls, marks = dask_scheduler.handlers["cuttlefish_heartbeat"], [], [0.0, 0.0]

    def timed(message: Any) -> Any:
        start = time.perf_counter()
        reply = handler(message)
        calls.append(time.perf_counter() - start)
        return reply

    def stopwatch() -> dict[str, float]:
        before, marks[:] = marks[:], (time.thread_time(), time.perf_counter())
        figures = {
            "core": (marks[0] - before[0]) / (marks[1] - before[1]),
            "handler": sum(calls) / (marks[1] - before[1]),
            "longest": max(calls, default=0),
        }
        calls.clear()
        return figures

    dask_scheduler.handlers.update(cuttlefish_heartbeat=timed, stopwatch=stopwatch)


def scale(run: Run) -> str:
    workers, rest = (10, 0.1) if run.quick else (1000, 5)
    with cluster(workers=1) as client:
        client.unregister_worker_plugin("cuttlefish")
        client.run_on_scheduler(_instrument)
        got = client.submit(_drive, client.scheduler.address, workers, rest).result()
    row = {
        "Workers": f"{workers:,}",
        "Interval, s": got["period"],
        "Store, share of a core": f"{got['handler']:.1%}",
        "With the network": f"{got['core'] - got['upkeep']:.1%}",
        "Dask's own upkeep": f"{got['upkeep']:.1%}",
        "Longest call, ms": 1000 * got["longest"],
    }
    return table(list(row), [list(row.values())])


SECTIONS = {"scale": scale}
