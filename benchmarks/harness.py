"""What every benchmark shares: cold clusters, side-by-side timing, tables and plots."""

from __future__ import annotations

import gc
import logging
import os
import statistics
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing import forkserver
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, wait

import cuttlefish_dask as cf

#: Inputs that are generated or unpacked once. Git ignores the folder.
DATA = Path(__file__).parent / "data"


@dataclass(frozen=True)
class Run:
    """How to run a section. A quick run uses tiny inputs and only shows that the code works."""

    quick: bool
    images: Path
    #: How often a job is timed, unless the run is quick.
    times: int = 3

    @property
    def repeats(self) -> int:
        return 1 if self.quick else self.times

    @property
    def close(self) -> Run:
        """More repeats, for jobs that differ by less than their noise."""
        return replace(self, times=7)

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
        yield client


def any_cluster(run: Run) -> AbstractContextManager[Client]:
    """A `cluster`, or a worker in this process for a quick run, which has no time to start any."""
    return cluster(1, 2, processes=False) if run.quick else cluster()


@contextmanager
def forked_workers() -> Iterator[None]:
    """Clusters start sooner inside: from a process that has imported Dask, and nothing of ours."""
    environment = dask.config.get("distributed.nanny.pre-spawn-environ")
    os.environ.update({key: str(value) for key, value in environment.items()})
    forkserver.set_forkserver_preload(["distributed", "dask.dataframe"])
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
    *,
    warm: Iterable[str] = (),
    rehearsals: Mapping[str, Callable[[Any], object]] | None = None,
    workers: int = 2,
    threads: int = 1,
) -> dict[str, float]:
    """Median seconds of each job, taking turns, every time on a new cluster.

    ``prepare`` makes the input and is not timed. A job builds its graph and computes it. Jobs
    named in ``warm`` run again on the same cluster, which is reported as ``"<name> warm"``. A
    job's rehearsal runs before it, and is not timed.
    """
    times: dict[str, list[float]] = {}
    for _ in range(run.repeats):
        for name, job in jobs.items():
            with cluster(workers, threads) as client:
                data = prepare(client)
                held = _task_count(client)
                if rehearsals and name in rehearsals:
                    rehearsals[name](data)
                for label in (name, f"{name} warm") if name in warm else (name,):
                    # Dask would reuse any result that the run before left behind.
                    while _task_count(client) > held:
                        gc.collect()
                        time.sleep(0.02)
                    times.setdefault(label, []).append(seconds(lambda: job(data)))  # noqa: B023
    return {name: statistics.median(values) for name, values in times.items()}


def compare(
    run: Run, prepare: Callable[[Client], Any], jobs: Mapping[str, Any], **options: Any
) -> dict[str, float]:
    """`side_by_side`, except that a quick run does all jobs on one cluster."""
    if not run.quick:
        return side_by_side(run, prepare, jobs, **options)
    with any_cluster(run) as client:
        data = prepare(client)
        labels = {**jobs, **{f"{name} warm": jobs[name] for name in options.get("warm", ())}}
        return {label: seconds(partial(job, data)) for label, job in labels.items()}


def _task_count(client: Client) -> int:
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Floats get two decimals."""
    lines = [header, ["---"] * len(header), *rows]
    cells = ([f"{c:.2f}" if isinstance(c, float) else str(c) for c in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
