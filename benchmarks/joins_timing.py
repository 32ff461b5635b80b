"""Clusters for the join benchmarks. A quick run keeps its workers in this process."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from distributed import Client

import cuttlefish_dask as cf
from benchmarks.harness import Run, cluster, seconds, side_by_side


@contextmanager
def workers(run: Run) -> Iterator[Client]:
    if not run.quick:
        with cluster() as client:
            yield client
        return
    local = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, scheduler_kwargs={"dashboard": False}, **local) as client:
        client.register_plugin(cf.CuttlefishPlugin())
        yield client


def compare(
    run: Run, prepare: Callable[[Client], Any], jobs: Mapping[str, Callable[[Any], object]]
) -> dict[str, float]:
    if not run.quick:
        return side_by_side(run, prepare, jobs)
    with workers(run) as client:
        data = prepare(client)
        return {name: seconds(partial(job, data)) for name, job in jobs.items()}
