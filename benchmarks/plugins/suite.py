"""The model store's load on a real scheduler, under heartbeats from many simulated workers."""

from __future__ import annotations

import asyncio
import gc
import time
from random import Random
from typing import Any

import msgpack
import numpy as np
from distributed import Scheduler
from distributed.core import rpc

from benchmarks.harness import Run, cluster, table
from benchmarks.tuning.simulated_cluster import SimulatedTuner, switch
from benchmarks.tuning.workloads import FIVE, noisy
from cuttlefish_dask.tuning.registry import Registry

TUNERS, CONTEXTUAL = 20, 4


def _drive(address: str, workers: int, rounds: int) -> dict[str, Any]:
    """Runs in a process of its own, so that the scheduler's time is the scheduler's alone."""
    return asyncio.run(_heartbeats(address, workers, rounds))


async def _heartbeats(address: str, workers: int, rounds: int) -> dict[str, Any]:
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
            return {**reply, "tuners": msgpack.unpackb(reply["tuners"])}

        await scheduler.stopwatch()
        await asyncio.sleep(min(rounds * 3, 5))
        upkeep = (await scheduler.stopwatch())["core"]
        for message in messages:
            period = (await beat(message))["period"]
        await scheduler.stopwatch()
        start, pulled = time.perf_counter(), 0
        for index, message in enumerate(messages * rounds):
            await asyncio.sleep(start + index * period / workers - time.perf_counter())
            pulled += len((await beat(message))["tuners"])
        busy = await scheduler.stopwatch()
        # A report has the store finish its merges; after that there is nothing left to say.
        await scheduler.cuttlefish_command(command="report", arguments={"name": ""})
        messages[0]["tuners"] = []
        for _ in range(2):
            reply = await beat(messages[0])
    return {
        **busy,
        "upkeep": upkeep,
        "period": period,
        "pulled": pulled / workers / rounds,
        "idle": len(reply["tuners"]),
    }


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
            "median": float(np.median(calls or [0])),
            "longest": max(calls, default=0),
        }
        calls.clear()
        return figures

    dask_scheduler.handlers.update(cuttlefish_heartbeat=timed, stopwatch=stopwatch)


def scale(run: Run) -> str:
    lines = []
    for workers, rounds in [(10, 1)] if run.quick else [(10, 20), (100, 5), (1000, 1)]:
        gc.collect()
        with cluster(workers=1) as client:
            client.unregister_worker_plugin("cuttlefish")
            client.run_on_scheduler(_instrument)
            got = client.submit(_drive, client.scheduler.address, workers, rounds).result()
        lines.append(
            (
                f"{workers:,}",
                got["period"],
                f"{got['handler']:.1%}",
                f"{got['core'] - got['upkeep']:.1%}",
                f"{got['upkeep']:.1%}",
                1000 * got["median"],
                1000 * got["longest"],
                f"{got['pulled']:.1f} / {got['idle']}",
            )
        )
    header = [
        "Workers",
        "Interval, s",
        "Store, share of a core",
        "With the network",
        "Dask's own upkeep",
        "Median call, ms",
        "Longest call, ms",
        "Tuners in a reply, busy / idle",
    ]
    return f"""### The model store at scale

A real scheduler answers heartbeats over loopback, at the interval that it asks for. Each simulated
worker pushes {TUNERS} tuners of 5 variants in every heartbeat, {CONTEXTUAL} of them with 4
features. "With the network" is all CPU time of the scheduler's thread, less Dask's own upkeep as
measured just before.

{table(header, lines)}"""


SECTIONS = {"scale": scale}
