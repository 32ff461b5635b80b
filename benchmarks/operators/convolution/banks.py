"""The Cuttlefish paper's filter sets on photographs, against a per-image oracle."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import dask.bag as db
import numpy as np
from distributed import wait

import cuttlefish_dask as cf
from benchmarks.harness import Run, any_cluster, compare, table
from cuttlefish_dask.demo.__main__ import load
from cuttlefish_dask.operators.convolution.bank import paper_features
from cuttlefish_dask.operators.convolution.kernels.weights import Layout, Weights
from cuttlefish_dask.operators.convolution.operator import Filtering

IMAGES, SCREENED, PARTITIONS = 128, 12, 16
#: In the screening, a variant is not run where it is expected to be this many times too slow.
HOPELESS = 6
SETS = {"A": "5 of 25 x 25 x 3", "B": "1 to 25 of 5 x 5 x 3 to 30 x 30 x 3", "C": "50 of 8 x 8 x 3"}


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


def filters(name: str, index: int) -> np.ndarray:
    """The bank for one image. Only in set B does it differ from image to image."""
    rng = np.random.default_rng(index if name == "B" else 0)
    varied = rng.integers(1, 26), rng.integers(5, 31)
    count, side = {"A": (5, 25), "B": varied, "C": (50, 8)}[name]
    return rng.normal(size=(count, side, side, 3)).astype(np.float32)


def random_features(image: np.ndarray, bank: Any) -> list[float]:
    return np.random.default_rng().normal(size=4).tolist()


def all_features(image: np.ndarray, bank: Any) -> list[float]:
    return paper_features(image, bank) + random_features(image, bank)


def costs(name: str, index: int, image: np.ndarray) -> dict[str, float]:
    """Seconds of each variant on one image: the better of two runs."""
    operator, bank = Filtering(), filters(name, index)
    layout = Layout(bank.shape, (2, 0, 1), np.dtype(np.float32), bank=True)
    padded = np.pad(image, [(0, bank.shape[1] - 1)] * 2 + [(0, 0)], "symmetric")
    guesses = operator.guess(padded, Weights(bank, layout))
    found = dict.fromkeys(guesses, math.inf)
    for attempt in range(2):
        for position, variant in enumerate(guesses):
            if guesses[variant] < HOPELESS * min(guesses.values()):
                # In set B no image finds its filters' spectra in the cache.
                weights = Weights(bank * (1 + (name == "B") * (2 * position + attempt)), layout)
                start = time.perf_counter()
                operator.variants[variant](padded, weights)
                found[variant] = min(found[variant], time.perf_counter() - start)
    return found


def screen(run: Run, name: str, images: list[np.ndarray]) -> tuple[str, float]:
    """The best single variant, and the oracle's time as a share of its."""
    sample = images[: SCREENED * (2 if name == "B" else 1)]
    with any_cluster(run) as client:
        rows = client.gather(client.map(partial(costs, name), range(len(sample)), sample))
    totals = {key: sum(row.get(key, math.inf) for row in rows) for key in cf.variants("convolve")}
    best = min(totals, key=totals.__getitem__)
    oracle = sum(min(row.values()) for row in rows)
    return best, oracle / totals[best]


def against_best(
    run: Run, name: str, contexts: Mapping[str, Callable[..., Any] | None]
) -> list[list[Any]]:
    images = photographs(run)
    best, share = screen(run, name, images)
    checksums = []

    def prepare(client: Any) -> tuple[Any, Any]:
        warnings.filterwarnings("ignore", "Sending large graph")  # Sending is not timed.
        banks = [filters(name, index) for index in range(len(images) if name == "B" else 1)]
        bags = [
            db.from_sequence(each, npartitions=PARTITIONS).persist() for each in (images, banks)
        ]
        wait(bags)
        return bags[0], bags[1] if name == "B" else banks[0]

    def job(data: tuple[Any, Any], **options: Any) -> None:
        results = cf.convolve_bank(*data, **options)
        checksums.append(results.map(lambda result: np.abs(result[::32, ::32]).mean()).compute())

    jobs = {label: partial(job, context=context) for label, context in contexts.items()}
    single = f"only {best}"
    times = compare(run.close, prepare, {single: partial(job, variant=best, context=None), **jobs})
    for each in checksums:
        np.testing.assert_allclose(each, checksums[0], rtol=1e-4)
    return [
        [f"{name}: {SETS[name]}", label, took, times[single] / took, share * times[single] / took]
        for label, took in times.items()
    ]


HEADER = ["Filters", "Job", "Seconds", "Share of the best variant's speed", "Of the oracle's"]


def banks(run: Run) -> str:
    contexts = {"adaptive": paper_features, "adaptive, no context": None}
    rows = [row for name in "AC" for row in against_best(run, name, contexts)]
    return (
        f"### Filter banks on photographs\n\n`convolve_bank` over a bag of {IMAGES} crops of "
        "scikit-image's photographs, 250 to 500 pixels a side, with the random filter sets of the "
        f"Cuttlefish paper. Medians of {run.close.repeats}. "
        "The best single variant comes from timing the variants image by image on the first "
        f"{SCREENED} (set B: {2 * SCREENED}), except where one is expected to be over {HOPELESS} "
        "times too slow. The oracle takes the fastest for each image: its time is the best "
        "variant's, less the share that it saved in that screening. The paper reports 0.91 to 0.99 "
        f"of the best variant without context.\n\n{table(HEADER, rows)}"
    )


def features(run: Run) -> str:
    contexts = {
        "adaptive, good and random features": all_features,
        "adaptive, the four good features": paper_features,
        "adaptive, four random features": random_features,
        "adaptive, no context": None,
    }
    rows = against_best(run, "B", contexts)
    return (
        "### Filter banks that differ from image to image\n\nThe same photographs and method, "
        "with a new random bank for each image. The good features are the default: the pixels of "
        "the image and of the filters, and the two terms of an FFT's cost. With or without "
        "context, the operator's cost model sees the shapes of the image and the filters, and the "
        "tuner learns how far off that model is for each variant."
        f"\n\n{table(HEADER, rows)}"
    )
