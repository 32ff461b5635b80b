"""The default policy's beliefs when rounds have a context: a linear model for each variant."""

from __future__ import annotations

import math

import numpy as np

from cuttlefish_dask.agent import Agent
from cuttlefish_dask.linear import LinearFit, inverse_scale
from cuttlefish_dask.moments import CoMoments
from cuttlefish_dask.policies.base import Eligible
from cuttlefish_dask.policies.beliefs import Beliefs, Estimate, evidence
from cuttlefish_dask.records import Context, Record, vector_length
from cuttlefish_dask.similarity import same_model

RIDGE = 0.5
#: A line can predict a cost of zero or less; take this share of the variant's mean instead.
LEAST_COST = 0.05


class LinearBeliefs(Beliefs):
    """Models are refitted as their data grows by a share, so a round costs one matrix product."""

    def __init__(self, agent: Agent) -> None:
        super().__init__(agent)
        length = vector_length(agent.features) - 1
        #: Rounds left until each variant's model is refitted.
        self._credit: dict[int, float] = {}
        self._outdated = True
        #: For each variant: its place in the matrix, mean reward, count and optimism.
        self._models: dict[int, tuple[int, float, float, float]] = {}
        self._matrix = np.zeros((0, length + 1, length + 1))
        self._origin = np.zeros(length + 1)
        self._sums = np.r_[0.0, np.ones(length)]
        self._round: tuple[Context, float] = ((), 1.0)
        self._latest: tuple[Context, list[float]] = ((), [])

    def add(self, variant: int, reward: float, context: Context, size: float, cold: bool) -> bool:
        self._round = context, size
        urgent = super().add(variant, reward, context, size, cold)
        self._credit[variant] = credit = self._credit.get(variant, 0.0) - 1
        if urgent or credit <= 0:
            self._outdated = True
        return urgent

    def add_probe(self, variant: int, reward: float, context: Context, size: float) -> None:
        if variant in self.stale:
            self._forget(variant)
        super().add_probe(variant, reward, context, size)
        self.agent.local[variant].add_linear(reward, context, size / 2)
        self._outdated = True

    def received(self) -> None:
        self._outdated = True

    def _signal(self, variant: int, reward: float) -> float | None:
        """What the model fails to explain, once it has had a chance to learn."""
        model = self._models.get(variant)
        if model is None or model[2] < 2 * len(self._origin):
            return None
        context, size = self._round
        place, mean = model[:2]
        if self._latest[0] is context:
            expected = self._latest[1][place]
        else:
            expected = float(self._matrix[place, 0] @ self._features(context, size))
        if not self.costs:
            return reward - expected
        return math.log(reward / min(expected, LEAST_COST * mean)) if reward else None

    def _disagree(self, variant: int, local: Record, remote: Record) -> bool:
        ours, theirs = local.linear, remote.linear
        if not (ours.count and theirs.count):
            return False
        if min(ours.count, theirs.count) < 2 * len(ours.mean):
            return self._apart
        if same_model(ours, theirs):
            return False
        if not self._apart:
            self._changed(variant, float(ours.mean[-1] - theirs.mean[-1]))
        return True

    def _features(self, context: Context, size: float) -> np.ndarray:
        features: np.ndarray = np.array((*context, 1.0 / size, 1.0)) - self._origin
        return features

    def estimates(self, eligible: Eligible, context: Context, size: float) -> dict[int, Estimate]:
        if self._outdated:
            self._refit(context, size)
        product = self._matrix.dot(self._features(context, size))
        means = product[:, 0].tolist()
        leverages = (product * product).dot(self._sums).tolist()
        self._latest = context, means
        result = {}
        models, costs, sqrt, new = self._models, self.costs, math.sqrt, tuple.__new__
        for variant in eligible:
            if variant in models:
                place, average, count, optimism = models[variant]
                mean, margin = means[place], optimism * sqrt(1 / count + leverages[place])
                if costs:
                    if mean > LEAST_COST * average:
                        mean = LEAST_COST * average
                    hope = mean / (1 + margin)
                else:
                    hope = mean + margin
                result[variant] = new(Estimate, (mean, hope, count))
        return result

    def _data(self, variant: int, context: Context, size: float) -> CoMoments:
        record = self.trusted(variant)
        known = evidence(record)
        if record.linear.count or not known.count:
            return record.linear
        # A cold first call stays out of the model, and stands in only while there is none.
        return CoMoments.of(np.array([(*context, 1.0 / size, known.mean)]), np.array([size]))

    def _refit(self, context: Context, size: float) -> None:
        self._outdated = False
        everything = (self._data(v, context, size) for v in range(len(self.agent.local)))
        data = {variant: each for variant, each in enumerate(everything) if each.count}
        self._models, self._latest = {}, ((), [])
        if not data:
            return
        # One scale for all: a variant seen at few contexts is then uncertain at the others.
        pooled = sum(data.values(), CoMoments.empty(len(self._origin)))
        scale = inverse_scale(pooled)
        fits = {variant: LinearFit(each, RIDGE, scale) for variant, each in data.items()}
        if any(fit.mean >= 0 for fit in fits.values()):
            self.costs = False
        noise = self._noise([(fit.mean, fit.residual, fit.freedom) for fit in fits.values()])
        self._origin[:-1] = pooled.mean[:-1]
        self._matrix = np.empty((len(fits), *self._matrix.shape[1:]))
        for place, (variant, fit) in enumerate(fits.items()):
            block = self._matrix[place]
            block[0, :-1], block[1:, :-1] = fit.slope, fit.whiten
            block[:, -1] = block[:, :-1] @ (self._origin[:-1] - fit.centre)
            block[0, -1] += fit.mean
            optimism = noise * math.sqrt(self._boldness(pooled.count / fit.count, len(fits)))
            self._models[variant] = place, fit.mean, fit.count, optimism
            self._credit[variant] = min(fit.count / 6, 1024.0)
