"""Ridge regression of reward on standardized context, from co-moments alone."""

from __future__ import annotations

import numpy as np

from cuttlefish_dask.statistics.moments import CoMoments, Floats


def inverse_scale(data: CoMoments) -> Floats:
    """1 / standard deviation of each feature; 0 for one that is constant up to rounding."""
    spread = np.sqrt(np.maximum(data.m2.diagonal()[:-1], 0) / data.weight)
    varies = spread > 1e-14 * np.abs(data.mean[:-1]) + 1e-140
    result: Floats = varies / np.where(varies, spread, 1.0)
    return result


class LinearFit:
    """One variant's linear model.

    The ridge keeps it defined when features are collinear or outnumber the observations.

    Attributes
    ----------
    centre, mean
        The mean context and the mean reward.
    slope
        Reward per unit of each feature, in the feature's own units.
    whiten
        ``|whiten @ (x - centre)|²`` is the variance of a prediction at ``x`` that comes from the
        slopes, in units of the noise variance.
    residual, freedom
        Sum of squared errors, and its degrees of freedom.
    """

    def __init__(self, data: CoMoments, ridge: float = 1.0, scale: Floats | None = None) -> None:
        if scale is None:
            scale = inverse_scale(data)
        sums = data.m2 * (data.count / data.weight)
        strengths, axes = np.linalg.eigh(sums[:-1, :-1] * scale * scale[:, None])
        strengths = np.maximum(strengths, 0)
        self.count = data.count
        self.centre, self.mean = data.mean[:-1], float(data.mean[-1])
        self.whiten = axes.T * scale / np.sqrt(strengths + ridge)[:, None]
        along = self.whiten @ sums[:-1, -1]
        self.slope = along @ self.whiten
        shrunk = ridge / (strengths + ridge)
        self.residual = max(float(sums[-1, -1] - (along * along) @ (1 + shrunk)), 0.0)
        self.freedom = max(data.count - 1 - float((1 - shrunk).sum()), 0.0)

    def predict(self, features: Floats) -> float:
        return self.mean + float(self.slope @ (features - self.centre))

    def leverage(self, features: Floats) -> float:
        distance = self.whiten @ (features - self.centre)
        return float(distance @ distance)
