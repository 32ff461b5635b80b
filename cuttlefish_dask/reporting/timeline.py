"""What the pictures of a report draw from a tuner's history, and the colours that they use."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from cuttlefish_dask.reporting.summary import Summary
from cuttlefish_dask.statistics import history
from cuttlefish_dask.statistics.moments import Floats

#: Okabe and Ito's palette: distinct for most kinds of colour vision, on light and dark grounds.
COLOURS = ("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#0072b2", "#d55e00", "#b8b02c", "#999999")
BINS = 32


def colour(variant: int) -> str:
    return COLOURS[variant % len(COLOURS)]


def shares(summary: Summary) -> tuple[Floats, Floats]:
    """Edges of bins of rounds, from 0 to 1, and each variant's share of each bin."""
    samples = summary.history
    if not len(samples):
        return np.zeros(1), np.zeros((len(summary.variants), 0))
    bins = min(BINS, len(samples))
    counts = np.zeros((len(summary.variants), bins))
    place = np.arange(len(samples)) * bins // len(samples)
    np.add.at(counts, (samples[:, history.VARIANT].astype(int), place), samples[:, history.ROUNDS])
    totals = counts.sum(axis=0)
    return np.r_[0, np.cumsum(totals)] / totals.sum(), counts / totals


def winners(summary: Summary) -> tuple[Floats, NDArray[np.intp], NDArray[np.intp]]:
    """The contexts in the history, the variant believed best at each, and the features in the
    order of how well they tell those winners apart."""
    contexts, best = summary.history[:, history.CONTEXT :], np.array(summary.winners())
    means = np.array([contexts[best == winner].mean(axis=0) for winner in best])
    telling = means.var(axis=0) / (contexts.var(axis=0) + 1e-300)
    return contexts, best, np.argsort(-telling * (np.ptp(contexts, axis=0) > 0), kind="stable")
