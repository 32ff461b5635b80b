"""One block on one thread, against the libraries that people would otherwise call."""

from __future__ import annotations

import os
import statistics
import subprocess
import sys
import tempfile
import timeit
import warnings
from collections.abc import Callable, Iterator
from functools import partial

import cv2
import numpy as np
from scipy import ndimage
from skimage.filters import rank as skimage_rank
from skimage.morphology import disk

from benchmarks.harness import Run, seconds, table
from benchmarks.operators.photographs import photograph
from cuttlefish_dask.operators.rank import operator
from cuttlefish_dask.operators.rank.promise.ranking import Ranking
from cuttlefish_dask.operators.rank.selection import Selection, Window
from cuttlefish_dask.operators.rank.variants.table import VARIANTS
from cuttlefish_dask.process.extras import is_installed

PEERS = "SciPy", "OpenCV", "scikit-image", "DIPlib"
#: What is timed for longer than this is timed once.
_SLOW = 0.3


def _cases(run: Run) -> Iterator[tuple[str, np.ndarray, int, str]]:
    """A label, a footprint, a percentile and a dtype."""
    for side in [3] if run.quick else [3, 5, 9, 25]:
        for dtype in ["uint8"] if run.quick else ["uint8", "uint16", "float32"]:
            yield f"Median {side} x {side}", np.ones((side, side), bool), 50, dtype
    if not run.quick:
        yield "Median 25 x 25", np.ones((25, 25), bool), 50, "bool"
        yield "Maximum, box of 15", np.ones((15, 15), bool), 100, "float32"
        for dtype in "float32", "bool":
            yield "Maximum, disk of radius 10", disk(10).astype(bool), 100, dtype


def _share(x: np.ndarray) -> int:
    """scikit-image would take half a minute for a whole block of 16 bits."""
    return 16 if x.dtype == np.uint16 else 1


def _peers(x: np.ndarray, footprint: np.ndarray, median: bool) -> dict[str, Callable[[], object]]:
    side, x = len(footprint), x.view(np.uint8) if x.dtype == bool else x
    found = {"SciPy": partial(ndimage.percentile_filter, x, 50 if median else 100, None, footprint)}
    if not median:
        found["OpenCV"] = partial(cv2.dilate, x, footprint.view(np.uint8))
    elif side <= 5 or x.dtype == np.uint8:
        found["OpenCV"] = partial(cv2.medianBlur, x, side)
    if x.dtype.kind == "u":
        function = skimage_rank.median if median else skimage_rank.maximum
        found["scikit-image"] = partial(function, x[: len(x) // _share(x)], footprint)
    if is_installed("diplib"):
        import diplib

        diplib.SetNumberOfThreads(1)
        shape = (side, "rectangular") if footprint.all() else (diplib.Image(footprint),)
        function, kind = (
            (diplib.MedianFilter, diplib.Kernel) if median else (diplib.Dilation, diplib.SE)
        )
        found["DIPlib"] = partial(function, x, kind(*shape))
    return found


def _nanoseconds(calls: dict[str, Callable[[], object]], pixels: int) -> dict[str, float]:
    """Medians of runs that take turns. The first run warms up those that are quick."""
    first = {name: seconds(call) for name, call in calls.items()}
    quick = [name for name in calls if first[name] < _SLOW or name in VARIANTS]
    times: dict[str, list[float]] = {name: [] for name in quick}
    for _ in range(5):
        for name in quick:
            times[name].append(
                timeit.timeit(calls[name], number=(n := 1 + int(0.01 / first[name]))) / n
            )
    found = {**first, **{name: statistics.median(each) for name, each in times.items()}}
    return {name: 1e9 * time / pixels for name, time in found.items()}


def block(run: Run) -> str:
    side, rows, threads = 32 if run.quick else 1024, [], cv2.getNumThreads()
    cv2.setNumThreads(1)
    for label, footprint, percentile, dtype in _cases(run):
        noise = np.random.default_rng(0).random((side + len(footprint) - 1,) * 2, np.float32)
        padded = photograph(noise, dtype)
        work = Ranking(Selection(Window.of(footprint), percentile, True), padded.dtype, False)
        guesses = operator.Rank().guess(padded, work)
        basic = [n for n in guesses if not VARIANTS[n].needs]
        hopeful = {
            *sorted(guesses, key=guesses.get)[: 1 if run.quick else 2],
            min(basic, key=guesses.get),
        }
        ours = {name: partial(operator.run, name, padded, work) for name in hopeful}
        peers = _peers(padded[:side, :side].copy(), footprint, percentile == 50)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # scikit-image warns that many grey levels are slow.
            times = _nanoseconds({**peers, **ours}, side * side)
        if "scikit-image" in times:
            times["scikit-image"] *= _share(padded)
        best, plain = (min(names, key=times.get) for names in (hopeful, hopeful & {*basic}))
        ratio = min(times[name] for name in peers) / times[best]
        theirs = (
            f"{times[name]:,.{2 * (times[name] < 100)}f}" if name in times else "" for name in PEERS
        )
        rows.append(
            [label, dtype, *theirs, *(f"{times[n]:.2f} `{n}`" for n in (plain, best)), ratio]
        )
    cv2.setNumThreads(threads)
    header = ["Filter", "dtype", *PEERS, "No extras", "Best variant", "Against the best library"]
    return f"""### Rank filters on one block

1024 x 1024 of the photograph on one thread, warm, in nanoseconds a pixel. A variant's time includes
its checks, but neither the halo's exchange nor Dask. Medians of five, or one run of a library that
takes over {_SLOW} s. scikit-image gets a sixteenth of a uint16 block. An empty cell is a filter
that the library lacks.

{table(header, rows)}"""


_FIRST_CALL = """
import sys, time, numpy as np
from cuttlefish_dask import ndfilters
start = time.perf_counter()
ndfilters.median_filter(np.ones((9, 9), "u2"), 3, variant=sys.argv[1]).compute()
print(time.perf_counter() - start)
"""


def compiling(run: Run) -> str:
    rows = []
    for name in ["network"] if run.quick else ["simd", "histogram"]:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-c", _FIRST_CALL, name]
            call = partial(
                subprocess.check_output, command, env={**os.environ, "NUMBA_CACHE_DIR": cache}
            )
            rows.append(
                [
                    f"`{name}`",
                    float(call()),
                    statistics.median(float(call()) for _ in range(run.repeats)),
                ]
            )
    return (
        "### Compiling the rank filters\n\nSeconds of a process's first call, with Numba's import. "
        "`simd` is compiled for each dtype that it meets, and `histogram` once for all.\n\n"
        + table(["Variant", "On a new machine", "From the cache on disk"], rows)
    )
