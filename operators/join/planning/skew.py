"""Find keys so common that one partition would get far more than its share."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..shuffle.routing import CommonKey
from ..sides.layout import Layout
from .survey import Survey

_MOST_KEYS = 16
#: Fewer sightings in the samples could be chance.
_LEAST_SIGHTINGS = 20


def common_keys(surveys: Sequence[Survey], layout: Layout, count: int) -> tuple[CommonKey, ...]:
    """Keys that have more rows than an average one of ``count`` partitions."""
    found: list[tuple[float, CommonKey]] = []
    for side, survey in enumerate(surveys):
        if layout.unique[side] or layout.only_filters(side) or count == 1:
            continue
        summaries = [summary for summary in survey.summaries() if len(summary.hashes)]
        if not summaries or not (size := survey.measured()):
            continue
        samples = np.concatenate([summary.hashes for summary in summaries])
        weights = np.concatenate([np.full(len(h), s.rows / len(h)) for s, h in summaries])
        hashes, inverse, sightings = np.unique(samples, return_inverse=True, return_counts=True)
        shares = np.bincount(inverse, weights) / weights.sum()
        for i in np.flatnonzero((shares * count > 1) & (sightings >= _LEAST_SIGHTINGS)):
            width = min(count, math.ceil(4 * shares[i] * count))
            found.append((shares[i] * size.rows, CommonKey(int(hashes[i]), side, width)))
    # A key that is common on both sides is dealt out on the side that has more of it.
    chosen: dict[int, CommonKey] = {}
    for _, key in sorted(found, reverse=True):
        chosen.setdefault(key.hash, key)
    return tuple(chosen.values())[:_MOST_KEYS]
