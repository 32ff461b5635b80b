"""A bounded, evenly thinned sample of a tuner's rounds, for plots."""

from __future__ import annotations

import time

import numpy as np

from cuttlefish_dask.statistics.moments import Floats
from cuttlefish_dask.statistics.records import Context

LENGTH = 64
#: The columns of a sample; the context follows them. ROUNDS is how many rounds it stands for.
TIME, VARIANT, ROUNDS, SIZE, CONTEXT = range(5)


class History:
    """Keeps every round at first, then every second, every fourth and so on."""

    def __init__(self, features: int) -> None:
        self._columns = CONTEXT + features
        self._samples: list[tuple[float, ...]] = []
        self._stride = 1

    def add(self, variant: int, size: float, context: Context) -> int:
        """Keep this round, and return in how many rounds the next one is due."""
        if len(self._samples) == LENGTH:
            del self._samples[1::2]
            self._stride *= 2
        self._samples.append((time.time(), variant, 0, size, *context))
        return self._stride

    def samples(self) -> Floats:
        samples = np.array(self._samples, dtype=np.float64).reshape(-1, self._columns)
        samples[:, ROUNDS] = self._stride
        return samples


def combine(parts: list[Floats], length: int) -> Floats:
    """Several agents' samples in order of time, thinned to at most ``length``."""
    samples: Floats = np.concatenate(parts)
    samples = samples[np.argsort(samples[:, TIME], kind="stable")]
    if len(samples) <= length:
        return samples
    elapsed = np.cumsum(samples[:, ROUNDS])
    step = elapsed[-1] / length
    kept: Floats = samples[np.searchsorted(elapsed, (np.arange(length) + 0.5) * step)]
    kept[:, ROUNDS] = step
    return kept
