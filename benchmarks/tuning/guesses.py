"""Real filters on a short job, when the cost tables are wrong for the machine."""

from __future__ import annotations

import gc
import statistics
from collections.abc import Callable, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from random import Random
from typing import Any
from unittest import mock

import dask
import dask.array as da
import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, seconds, table
from benchmarks.operators.images import Image
from cuttlefish_dask.operators.stencil.operator import Stencil

#: Each guess is off by up to this factor, either way.
WRONG = 5.0
Filter = Callable[..., da.Array]


def _convolve(x: da.Array, side: int, **tuning: Any) -> da.Array:
    return cf.convolve(x, np.random.default_rng(0).random((side, side)), **tuning)


def _gaussian(x: da.Array, side: int, **tuning: Any) -> da.Array:
    return cf.ndfilters.gaussian_filter(x, side // 2 / 4, **tuning)


#: Each with the kind of its data, and the operator that lists its variants.
FILTERS: dict[str, tuple[Filter, str, str]] = {
    "Convolution": (_convolve, "float32", "convolve"),
    "Gaussian": (_gaussian, "float32", "gaussian_filter"),
    "Median": (cf.ndfilters.median_filter, "uint8", "rank"),
    "Maximum": (cf.ndfilters.maximum_filter, "float32", "rank"),
}


def _cold(build: Filter, x: da.Array, errors: Mapping[str, float], **tuning: Any) -> float:
    """The seconds of a job that starts with nothing learned."""
    true = Stencil.guess

    def guess(*args: Any) -> dict[str, float]:
        return {name: cost * errors.get(name, 1.0) for name, cost in true(*args).items()}

    def job() -> None:
        build(x, **tuning).map_blocks(
            lambda b: b[:1, :1].copy(), chunks=(1, 1), meta=x._meta
        ).compute()

    cf.reset()
    with mock.patch.object(Stencil, "guess", guess):
        return seconds(job)


def _best_variant(build: Filter, x: da.Array, variants: list[str]) -> str:
    """Screening also loads every library."""

    def least(piece: da.Array, names: list[str], repeats: int) -> dict[str, float]:
        found: dict[str, float] = {}
        for name in names * repeats:
            _cold(build, piece, {}, variant=name)
            row = cf.report().to_frame().set_index("variant").loc[name]
            if row.rounds:  # Otherwise it was not eligible, and another ran.
                found[name] = min(row.seconds, found.get(name, np.inf))
        return found

    first = least(x[:128, :128], variants, 2)
    close = [name for name in first if first[name] < 4 * min(first.values())]
    times = least(x.blocks[:2, :2], close, 3)
    return min(times, key=times.__getitem__)


def _shares(run: Run, build: Filter, x: da.Array, variants: list[str], seed: str) -> list[float]:
    """With the tables as they are, and then with each draw of errors."""
    best, rng = _best_variant(build, x, variants), Random(seed)
    gc.freeze()  # Or collecting before each job would take longer than the job.
    draws = [{n: WRONG ** rng.uniform(-1, 1) for n in variants} for _ in range(run.close.repeats)]
    # The machine's speed changes from second to second, so each job has a pinned one beside it.
    return [
        statistics.median(
            _cold(build, x, {}, variant=best) / _cold(build, x, errors) for _ in range(run.repeats)
        )
        for errors in [{}, *draws]
    ]


def _rows(run: Run) -> list[list[object]]:
    rows: list[list[object]] = []
    with dask.config.set(scheduler="sync"):
        for label, (function, kind, operator) in FILTERS.items():
            image = Image(kind, (4096, 4096), (512, 512))
            x = (image.tiny(32) if run.quick else image).stored(run.scratch).persist()
            variants = cf.variants(operator)[: 1 if run.quick else None]
            sides = [5] if run.quick else [5, 11, 25]
            found = [
                _shares(run, partial(_sized, function, side), x, variants, f"{label}{side}")
                for side in sides
            ]
            right, wrong = np.array(found)[:, 0], np.array(found)[:, 1:]
            rows.append([label, right.mean(), wrong.mean(), wrong.min()])
    return rows


def guesses(run: Run) -> str:
    # A new process has a worker's environment, and so BLAS on one thread.
    with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
        rows = _rows(run) if run.quick else pool.submit(_rows, run).result()
    return table(["Filter", "Tables as they are", "Wrong tables, mean", "Worst"], rows)


def _sized(function: Filter, side: int, x: da.Array, **tuning: Any) -> da.Array:
    return function(x, side, **tuning)
