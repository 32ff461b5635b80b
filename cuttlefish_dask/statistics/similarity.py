"""Tests of whether two records describe the same rewards. Too few observations fail them."""

from __future__ import annotations

import math

import numpy as np

from cuttlefish_dask.statistics.moments import CoMoments, Moments
from cuttlefish_dask.statistics.records import Record
from cuttlefish_dask.statistics.regression import LinearFit, inverse_scale


def similar(a: Record, b: Record) -> bool:
    return same_model(a.linear, b.linear) if a.features else same_mean(a.rewards, b.rewards)


def same_mean(a: Moments, b: Moments) -> bool:
    """Welch's unequal-variances t-test, two-sided at 5%."""
    if a.count < 2 or b.count < 2:
        return False
    error_a, error_b = a.variance / a.count, b.variance / b.count
    error = error_a + error_b
    if not error:
        return math.isclose(a.mean, b.mean)
    # u is 1 / degrees of freedom. The series is within 1.5% of Student's 97.5% quantile.
    u = (error_a / error) ** 2 / (a.count - 1) + (error_b / error) ** 2 / (b.count - 1)
    critical = 1.96 + u * (2.37 + u * (2.82 + u * (2.56 + u * 3.0)))
    return abs(a.mean - b.mean) <= critical * math.sqrt(error)


def same_model(a: CoMoments, b: CoMoments) -> bool:
    """The test of Gentile et al. (2014): the models' confidence balls overlap.

    Both models, with their intercepts, are expressed in the units of the pooled data.
    """
    if min(a.count, b.count) < len(a.mean):
        return False
    both = a + b
    scale = inverse_scale(both)
    first, second = LinearFit(a, scale=scale), LinearFit(b, scale=scale)
    slopes = (first.slope - second.slope) / np.where(scale > 0, scale, np.inf)
    intercepts = first.predict(both.mean[:-1]) - second.predict(both.mean[:-1])
    # The spread within each side: a gap between the sides must not widen its own bound.
    spread = math.sqrt(max(a.m2[-1, -1] + b.m2[-1, -1], 0) / both.weight)
    bound = sum(math.sqrt((1 + math.log1p(n)) / (1 + n)) for n in (a.count, b.count))
    return math.hypot(intercepts, *slopes) <= bound * spread + 1e-9 * abs(float(both.mean[-1]))
