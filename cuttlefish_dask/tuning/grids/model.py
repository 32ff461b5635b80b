"""What untried settings may cost: a Gaussian process over the logarithms of costs.

See Rasmussen and Williams (2006), chapter 2. Nothing here calls BLAS, whose threads would go on
spinning through the next round and be charged to it.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cuttlefish_dask.statistics.moments import Floats
from cuttlefish_dask.tuning.grids.space import Integers, Space

#: The correlation of two settings that differ in one value, if those values are unrelated.
UNRELATED = 0.75
#: Numbers are related over about this share of their axis. A long axis has room for more detail:
#: there it is so many values and a smaller share.
REACH, NEAR, FAR_REACH = 0.5, 4, 0.15
#: The share of the variance that is a setting's own, and that no neighbour tells of.
ROUGHNESS = 0.005
#: The correlation of a cost with what it was before a change, or in another environment.
OUTDATED = 0.5
#: The spread of the logarithms over a grid, assumed at first. It counts as so many settings.
PRIOR_SPREAD, PRIOR_SETTINGS = 0.7, 3.0


class Observations(NamedTuple):
    settings: Integers
    #: The logarithm of each one's cost over the leader's, and the variance of that figure.
    logs: Floats
    errors: Floats
    outdated: NDArray[np.bool_]


def correlation(space: Space, rows: Integers, columns: Integers) -> Floats:
    """Between a few settings and many: the product of a factor for each axis."""
    result = np.ones((len(rows), len(columns)))
    for axis, few, many in zip(
        space.axes, space.points[rows].T, space.points[columns].T, strict=True
    ):
        values, where = np.unique(few, return_inverse=True)
        ranks = np.array(axis.ranks)
        a, b = ranks[values, None], ranks[many]
        reach = min(REACH * max(ranks.max(), 1), NEAR + FAR_REACH * ranks.max())
        distance = np.abs(a - b) * (math.sqrt(3) / reach)
        matern = (1 + distance) * np.exp(-distance)
        near = np.where((a < 0) | (b < 0), values[:, None] == many, matern)
        result *= (UNRELATED + (1 - UNRELATED) * near)[where]
    return result


def predict(space: Space, seen: Observations, wanted: Integers) -> tuple[Floats, Floats]:
    """The mean and standard deviation of the logarithm for each ``wanted`` setting.

    Where nothing is known the mean is the leader's, which draws the search there.
    """
    count, both = len(seen.settings), np.concatenate([seen.settings, wanted])
    rows = correlation(space, seen.settings, both) * (1 - ROUGHNESS)
    rows += ROUGHNESS * (seen.settings[:, None] == both)
    rows[seen.outdated[:, None] != np.pad(seen.outdated, (0, len(wanted)))] *= OUTDATED
    noise, mean, surprise = seen.errors / PRIOR_SPREAD**2, np.zeros(len(both)), 0.0
    # A Cholesky factorization, row by row: each measurement tells what the earlier ones did not.
    for at, row in enumerate(rows):
        row -= np.einsum("i,ij->j", rows[:at, at], rows[:at])
        scale = math.sqrt(row[at] + noise[at])
        news = (seen.logs[at] - mean[at]) / scale
        row /= scale
        mean += news * row
        surprise += news * news
    variance = (surprise + PRIOR_SETTINGS * PRIOR_SPREAD**2) / (count - 1 + PRIOR_SETTINGS)
    unexplained = 1 - np.einsum("ij,ij->j", rows[:, count:], rows[:, count:])
    return mean[count:], np.sqrt(variance * np.maximum(unexplained, 1e-9))
