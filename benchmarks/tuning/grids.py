"""Searching a grid while a job runs, against searching first; and what a tuned call costs."""

from __future__ import annotations

import statistics
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, as_completed, futures_of, get_client

import cuttlefish_dask as cf
from benchmarks.harness import Run, any_cluster, persisted, seconds, side_by_side, table

SIZES = [8, 16, 32, 64, 160, 320]
AXES = {"rows": SIZES[:-1], "columns": SIZES, "depth": [8, 32, 160], "order": ["ijk", "ikj", "jki"]}
OPTUNA_TRIALS = 30

Settings = dict[str, Any]


def _square(block: np.ndarray, **settings: Any) -> np.ndarray:
    from benchmarks.tuning.tiled import square

    return square(block, **settings)


def _timed(settings: Settings, block: np.ndarray) -> float:
    start = time.perf_counter()
    _square(block, **settings)
    return time.perf_counter() - start


def _ranked(x: da.Array, among: Sequence[Settings], times: int = 1) -> list[Settings]:
    """By their time on one block, with all workers at it."""
    client, block = get_client(), futures_of(x)[0]
    took = client.gather(client.map(_timed, [*among] * times, block=block, pure=False))
    return [among[at] for at in np.median(np.reshape(took, (times, -1)), axis=0).argsort()]


def _by_optuna(x: da.Array, trials: int) -> Settings:
    """Its default sampler, told that sizes are ordered, with a trial on each worker at a time."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    client, block, study = get_client(), futures_of(x)[0], optuna.create_study()
    running, asked = as_completed(), {}

    def ask() -> None:
        trial, sizes = study.ask(), {k: v for k, v in AXES.items() if k != "order"}
        settings = {k: v[trial.suggest_int(k, 0, len(v) - 1)] for k, v in sizes.items()}
        settings["order"] = trial.suggest_categorical("order", AXES["order"])
        trial.set_user_attr("settings", settings)
        future = client.submit(_timed, settings, block, pure=False)
        asked[future] = trial
        running.add(future)

    for _ in range(2):
        ask()
    for future in running:
        study.tell(asked[future], future.result())
        if len(asked) < trials:
            ask()
    return study.best_trial.user_attrs["settings"]


def search(run: Run) -> str:
    import optuna  # noqa: F401  Its import is not timed.

    side, count, trials = (4, 8, 3) if run.quick else (320, 256, OPTUNA_TRIALS)
    grid = cf.grid(**AXES)
    everything = list(grid.values())[:: 50 if run.quick else 1]
    blocks = da.random.default_rng(0).random((count * side, side), np.float32, chunks=side)

    def prepare(client: Client) -> da.Array:
        # Compiling would cost every job the same, and hide their differences.
        client.run(_timed, everything[0], np.ones((side, side), np.float32))
        return persisted(blocks)

    def mapped(x: da.Array, function: Callable[..., np.ndarray], **settings: Any) -> float:
        return x.map_blocks(function, meta=x._meta, **settings).sum().compute()

    with any_cluster(run) as client:
        x = prepare(client)
        start, ranked = time.perf_counter(), _ranked(x, everything)
        mapped(x, _square, **ranked[0])
        exhaustive = time.perf_counter() - start
        best = _ranked(x, ranked[:12], 1 if run.quick else 7)[0]
    jobs = {
        f"the best setting, known beforehand: {', '.join(map(str, best.values()))}": lambda x: (
            mapped(x, _square, **best)
        ),
        "`adaptive_map_blocks` of the grid": lambda x: (
            cf.adaptive_map_blocks(cf.grid(_square, **AXES), x, meta=x._meta).sum().compute()
        ),
        "`map_blocks` of an `autotune` function": lambda x: mapped(x, cf.autotune(grid)(_square)),
        f"Optuna, {trials} trials, then its best": lambda x: mapped(
            x, _square, **_by_optuna(x, trials)
        ),
    }
    times = side_by_side(replace(run, times=4), prepare, jobs)
    times["every setting once, then the best"] = exhaustive
    oracle = next(iter(times.values()))
    lines = [(name, took, oracle / took) for name, took in times.items()]
    return table(["Job", "Seconds", "Share of the best setting's speed"], lines)


def _work(x: np.ndarray, spent: list[float], lasting: float, tile: int = 0, order: int = 0) -> Any:
    """It keeps its own time, so that the rest is the tuner's."""
    start = time.perf_counter()
    while time.perf_counter() < start + lasting * (1 + 0.1 * abs(tile - 3) + 0.1 * abs(order - 5)):
        pass
    spent.append(time.perf_counter() - start)
    return x


def calls(run: Run) -> str:
    x = np.ones((64, 64))
    makers = {
        "two functions": lambda f: cf.autotune([f, partial(f, tile=3)]),
        "a grid of 100": cf.autotune(tile=range(10), order=range(10)),
        "a grid of 10,000": cf.autotune(tile=range(100), order=range(100)),
    }

    def microseconds(make: Callable[..., Any], lasting: float, count: int) -> float:
        def beyond(wrap: Callable[..., Any]) -> float:
            cf.reset()
            spent: list[float] = []
            function = wrap(partial(_work, spent=spent, lasting=lasting))
            return seconds(lambda: [function(x) for _ in range(count)]) - sum(spent)

        extra = [
            beyond(make) - beyond(lambda f: partial(f, lasting=0.0)) for _ in range(run.repeats)
        ]
        return statistics.median(extra) / count * 1e6

    cases = [(2e-5, 20), (1e-3, 2)] if run.quick else [(2e-5, 10_000), (1e-3, 1000)]
    rows = [[name, *(microseconds(make, *case) for case in cases)] for name, make in makers.items()]
    return table(["Tuned over", "µs more, 10,000 calls of 20 µs", "1,000 calls of 1 ms"], rows)
