"""The Cuttlefish paper's filter sets on photographs, against the best single variant."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import dask.bag as db
import numpy as np

import cuttlefish_dask as cf
from benchmarks.harness import Run, cluster, persisted, side_by_side, table
from cuttlefish_dask.demo.__main__ import load

IMAGES, SCREENED, PARTITIONS = 256, 12, 16
#: A variant that is this many times too slow on one image is screened no further.
HOPELESS = 3
#: How many filters, and their side.
SETS = {"A": (5, 25), "C": (50, 8)}


def photographs(run: Run) -> list[np.ndarray]:
    """Crops of scikit-image's colour photographs, 250 to 500 pixels a side."""
    rng = np.random.default_rng(0)
    if run.quick:
        return [rng.integers(256, size=(40, 50, 3), dtype=np.uint8) for _ in range(2)]
    sources = [image for image in load([]).values() if image.ndim == 3]
    crops = []
    for index in range(IMAGES):
        source = sources[index % len(sources)]
        shape = np.minimum(rng.integers(250, 501, 2), source.shape[:2])
        top, left = rng.integers(source.shape[:2] - shape + 1)
        crops.append(source[top : top + shape[0], left : left + shape[1]].copy())
    return crops


def checksums(images: db.Bag, bank: np.ndarray, **tuning: Any) -> list[float]:
    results = cf.convolve_bank(images, bank, **tuning)
    return results.map(lambda result: np.abs(result[::32, ::32]).mean()).compute()


def best_variant(run: Run, images: list[np.ndarray], bank: np.ndarray) -> str:
    """By the seconds that the report counts for each, pinned, once its library is loaded."""

    def screen(variants: list[str], sample: list[np.ndarray]) -> dict[str, float]:
        found = {}
        for variant in variants:
            cf.reset()
            checksums(db.from_sequence(sample, npartitions=1), bank, variant=variant, context=None)
            row = cf.report().to_frame().set_index("variant").loc[variant]
            if row.rounds:  # Otherwise it was not eligible, and another ran.
                found[variant] = row.seconds
        return found

    # One worker, so that loading a library once is enough.
    with cluster(1, processes=not run.quick):
        variants = ["fft", "matmul"] if run.quick else list(cf.variants("convolve"))
        first = screen(list(screen(variants, [images[0][:40, :40]])), images[:1])
        close = [name for name in first if first[name] < HOPELESS * min(first.values())]
        times = screen(close, images[:SCREENED])
    return min(times, key=times.__getitem__)


def against_best(run: Run, images: list[np.ndarray], name: str) -> list[Any]:
    count, side = SETS[name]
    bank = np.random.default_rng(0).normal(size=(count, side, side, 3)).astype(np.float32)
    best, answers = best_variant(run, images, bank), []

    def job(held: db.Bag, **tuning: Any) -> None:
        answers.append(checksums(held, bank, **tuning))

    bag = db.from_sequence(images, npartitions=PARTITIONS)
    jobs = {"pinned": partial(job, variant=best, context=None), "tuned": job}
    pinned, tuned = side_by_side(run, lambda _: persisted(bag), jobs).values()
    for answer in answers:
        np.testing.assert_allclose(answer, answers[0], rtol=1e-4)
    return [f"{name}: {count} of {side} x {side} x 3", f"`{best}`", pinned, tuned, pinned / tuned]


def filter_set(name: str, run: Run) -> str:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")  # Sending is not timed.
        row = against_best(run, photographs(run), name)
    return table(["Filters", "Best variant", "Pinned", "Tuned", "Share of its speed"], [row])
