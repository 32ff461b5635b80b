"""What every benchmark shares: cold clusters, side-by-side timing, tables and plots."""

from __future__ import annotations

import gc
import logging
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from multiprocessing import forkserver
from pathlib import Path
from typing import Any, NamedTuple

import dask
from distributed import Client, LocalCluster, wait

import cuttlefish_dask as cf

#: Inputs that are generated or unpacked once. Git ignores the folder.
DATA = Path(__file__).parent / "data"
#: As it was before a cluster set its workers' variables in it.
_ENVIRONMENT = dict(os.environ)


@dataclass(frozen=True)
class Run:
    """How to run a section. A quick run uses tiny inputs and only shows that the code works."""

    quick: bool
    #: A folder that lasts as long as the section.
    scratch: Path
    images: Path
    #: How often a job is timed, unless the run is quick.
    times: int = 3

    @property
    def repeats(self) -> int:
        return 1 if self.quick else self.times

    @property
    def close(self) -> Run:
        """More repeats, for jobs that differ by less than their noise."""
        return replace(self, times=5)

    def plot(self, figure: Any, name: str, caption: str) -> str:
        """Save a matplotlib figure and return the Markdown that shows it."""
        figure.savefig(self.images / f"{name}.png", dpi=110, bbox_inches="tight")
        return f"![{caption}](images/{name}.png)"


@contextmanager
def cluster(workers: int = 2, threads: int = 1, processes: bool = True) -> Iterator[Client]:
    """New workers with the plugin. As processes they have nothing cached or compiled in memory."""
    with (
        LocalCluster(
            host="127.0.0.1",
            protocol="tcp://",
            n_workers=workers,
            threads_per_worker=threads,
            processes=processes,
            # Workers in this process would each count all its memory as theirs, and pause.
            memory_limit="auto" if processes else None,
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=logging.CRITICAL,
        ) as local,
        Client(local) as client,
    ):
        client.register_plugin(cf.CuttlefishPlugin())
        if processes:
            _check_cold(client)
        yield client


def _check_cold(client: Client) -> None:
    watched = {"dask.dataframe", "cv2", "numba", "polars", "pcre2", "scipy.ndimage"}
    for loaded in client.run(lambda: watched & set(sys.modules)).values():
        if loaded != {"dask.dataframe"}:
            raise RuntimeError(f"of {sorted(watched)}, a new worker has imported {sorted(loaded)}")


def any_cluster(run: Run) -> AbstractContextManager[Client]:
    """A `cluster`, or a worker in this process for a quick run, which has no time to start any."""
    return cluster(1, 2, processes=False) if run.quick else cluster()


@contextmanager
def forked_workers() -> Iterator[None]:
    """Clusters start sooner inside: from a process that has imported Dask, and nothing of ours."""
    environment = dask.config.get("distributed.nanny.pre-spawn-environ")
    os.environ.update({key: str(value) for key, value in environment.items()})
    forkserver.set_forkserver_preload(
        ["benchmarks.without_sparse", "distributed", "dask.dataframe"]
    )
    # Or Dask would replace that list when it starts its first worker.
    forkserver.ensure_running()
    with dask.config.set({"distributed.worker.multiprocessing-method": "forkserver"}):
        yield


def persisted(collection: Any) -> Any:
    held = collection.persist()
    wait(held)
    return held


def seconds(job: Callable[[], object]) -> float:
    gc.collect()
    start = time.perf_counter()
    job()
    return time.perf_counter() - start


def side_by_side(
    run: Run,
    prepare: Callable[[Client], Any],
    jobs: Mapping[str, Callable[[Any], object]],
    rehearsals: Mapping[str, Callable[[Any], object]] | None = None,
) -> dict[str, float]:
    """Median seconds of each job, taking turns, every time on new workers.

    ``prepare`` makes the input and is not timed. A job builds its graph and computes it. A peer
    that has a rehearsal is warm anyway: it follows the last cold job on its workers, and its
    rehearsal is not timed. A quick run does all jobs on one cluster.
    """
    rehearsals = rehearsals or {}
    turns = [[name] for name in jobs if name not in rehearsals]
    turns[-1] += rehearsals
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for names in [list(jobs)] if run.quick else turns * run.repeats:
        with any_cluster(run) as client:
            data = prepare(client)
            held = _task_count(client)
            for name in names:
                if name in rehearsals:
                    rehearsals[name](data)
                # Dask would reuse any result that the job before left behind.
                while _task_count(client) > held:
                    gc.collect()
                    time.sleep(0.02)
                times[name].append(seconds(lambda: jobs[name](data)))  # noqa: B023
    return {name: statistics.median(values) for name, values in times.items()}


def _task_count(client: Client) -> int:
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


class Cost(NamedTuple):
    seconds: float
    #: How much the process grew, while it held the result.
    megabytes: float


_SCRIPT = """
import benchmarks.without_sparse
import time, psutil, numpy as np, dask.array as da, cuttlefish_dask as cf
{set_up}
process = psutil.Process()
before, start = process.memory_info().rss, time.perf_counter()
result = {job}
print(time.perf_counter() - start, (process.memory_info().rss - before) / 1e6)
"""


def in_new_processes(
    run: Run, set_up: str, jobs: Mapping[str, str], **environment: str
) -> dict[str, Cost]:
    """The median cost of each expression, taking turns, with no cluster and nothing cached."""
    costs: dict[str, list[Cost]] = {name: [] for name in jobs}
    for _ in range(run.repeats):
        for name, job in jobs.items():
            command = [sys.executable, "-c", _SCRIPT.format(set_up=set_up, job=job)]
            output = subprocess.check_output(command, env=_ENVIRONMENT | environment)
            costs[name].append(Cost(*map(float, output.split())))
    return {
        name: Cost(*map(statistics.median, zip(*each, strict=True))) for name, each in costs.items()
    }


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Floats get two decimals."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([f"{c:.2f}" if isinstance(c, float) else str(c) for c in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
