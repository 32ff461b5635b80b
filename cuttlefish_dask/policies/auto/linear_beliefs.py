"""The default policy's beliefs when rounds have a context: a linear model for each variant."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.policies.auto.beliefs import Beliefs, Estimate
from cuttlefish_dask.policies.base import Eligible
from cuttlefish_dask.statistics.moments import CoMoments, Floats
from cuttlefish_dask.statistics.records import Context, Record, vector_length
from cuttlefish_dask.statistics.regression import LinearFit, inverse_scale
from cuttlefish_dask.statistics.similarity import same_model

RIDGE = 0.5
#: A model is refitted when its data has grown by this share.
REFIT_SHARE = 1 / 4
#: A line can predict a cost of zero or less; take this share of the variant's mean instead.
LEAST_COST = 0.05


class _Model(NamedTuple):
    #: The highest reward to expect, where rewards are costs.
    ceiling: float
    rounds: float
    #: The margin to hope for, in a prediction as uncertain as one observation.
    optimism: float


class LinearBeliefs(Beliefs):
    """Models are refitted as their data grows by a share, so a round costs one matrix product."""

    def __init__(self, agent: Agent) -> None:
        super().__init__(agent)
        length = vector_length(agent.features) - 1
        #: Rounds left until each variant's model is refitted.
        self._credit: dict[int, float] = {}
        self._outdated: set[int] = set()
        self._data: dict[int, CoMoments] = {}
        self._fits: dict[int, LinearFit] = {}
        self._scale, self._scaled_at = np.zeros(length), 0.0
        self._models: dict[int, _Model] = {}
        #: Times a round's features, these give expected rewards, and how unfamiliar the round is.
        self._lines, self._axes = np.zeros((0, length + 1)), np.zeros((0, length, length + 1))
        self._origin = np.zeros(length + 1)
        self._round: tuple[Context, float] = ((), 1.0)
        self._latest: tuple[Context, list[float]] = ((), [])

    def add(self, variant: int, reward: float, context: Context, size: float, cold: bool) -> bool:
        self._round = context, size
        urgent = super().add(variant, reward, context, size, cold)
        self._credit[variant] = credit = self._credit.get(variant, 0.0) - 1
        if urgent or credit <= 0:
            self._outdated.add(variant)
        return urgent

    def add_probe(self, variant: int, reward: float, context: Context, size: float) -> None:
        if variant in self.stale:
            self._forget(variant)
        super().add_probe(variant, reward, context, size)
        self.agent.local[variant].add_linear(reward, context, size)
        self._outdated.add(variant)

    def received(self) -> None:
        self._outdated.update(range(len(self.agent.local)))

    def _signal(self, variant: int, reward: float) -> float | None:
        """What the model fails to explain, once it has had a chance to learn."""
        model = self._models.get(variant)
        if model is None or model.rounds < len(self._origin):
            return None
        expected = self._expected(*self._round)[variant]
        if not self.costs:
            return reward - expected
        return math.log(reward / min(expected, model.ceiling)) if reward < 0.0 else None

    def _disagree(self, variant: int, local: Record, remote: Record) -> bool:
        ours, theirs = local.linear, remote.linear
        if not (ours.count and theirs.count):
            return False
        if min(ours.count, theirs.count) < len(ours.mean):
            return self._apart
        if same_model(ours, theirs):
            return False
        if not self._apart:
            self._changed(variant)
        return True

    def _features(self, context: Context, size: float) -> Floats:
        features: Floats = np.array((*context, 1.0 / size, 1.0)) - self._origin
        return features

    def _expected(self, context: Context, size: float) -> list[float]:
        """Every variant's expected reward, kept for when the round ends."""
        if self._latest[0] is not context:
            self._latest = context, self._lines.dot(self._features(context, size)).tolist()
        return self._latest[1]

    def likeliest(self, eligible: Eligible, context: Context, size: float) -> int:
        """The best by the models as they stand, which all the eligible variants must have."""
        return max(eligible, key=self._expected(context, size).__getitem__)

    def estimates(self, eligible: Eligible, context: Context, size: float) -> dict[int, Estimate]:
        if self._outdated:
            self._refit(context, size)
        means = self._expected(context, size)
        distances = (self._axes @ self._features(context, size)).tolist()
        result = {}
        for variant in eligible:
            if model := self._models.get(variant):
                mean = min(means[variant], model.ceiling) if self.costs else means[variant]
                distance = math.hypot(*distances[variant])
                margin = math.hypot(model.rounds**-0.5, distance) * model.optimism
                result[variant] = Estimate(mean, self._hope(mean, margin), model.rounds)
        return result

    def _evidence(self, variant: int, context: Context, size: float) -> CoMoments:
        record = self.trusted(variant)
        known = record.evidence()
        if record.linear.count or not known.count:
            return record.linear
        # A cold first call stays out of the model, and stands in only while there is none.
        return CoMoments.of(np.array([(*context, 1.0 / size, known.mean)]), np.array([size]))

    def _refit(self, context: Context, size: float) -> None:
        variants = range(len(self.agent.local))
        self._data.update((v, self._evidence(v, context, size)) for v in self._outdated)
        self._data = {v: data for v, data in self._data.items() if data.count}
        outdated, self._outdated, self._latest = self._outdated, set(), ((), [])
        count = sum(data.count for data in self._data.values())
        if len(self._lines) < len(variants) or self._scale_outdated(count, context, size):
            self._rescale(count)
            outdated = set(variants)
        for variant in outdated & self._data.keys():
            fit = self._fits[variant] = LinearFit(self._data[variant], RIDGE, self._scale)
            offset = self._origin[:-1] - fit.centre
            self._lines[variant] = *fit.slope, fit.mean + fit.slope @ offset
            self._axes[variant, :, :-1], self._axes[variant, :, -1] = (
                fit.whiten,
                fit.whiten @ offset,
            )
            self._credit[variant] = REFIT_SHARE * fit.count
        fits = {variant: self._fits[variant] for variant in self._data}
        if any(fit.mean >= 0 for fit in fits.values()):
            self.costs = False
        noise = self._noise([(fit.mean, fit.residual, fit.freedom) for fit in fits.values()])
        self._models = {
            variant: _Model(
                LEAST_COST * fit.mean,
                fit.count,
                noise * math.sqrt(self._boldness(count / fit.count, len(fits))),
            )
            for variant, fit in fits.items()
        }

    def _scale_outdated(self, count: float, context: Context, size: float) -> bool:
        """Whether the data has doubled or halved, or a feature that was constant has moved."""
        moved = self._features(context, size)[:-1][self._scale == 0].any()
        return bool(moved) or not self._scaled_at / 2 < count < 2 * self._scaled_at

    def _rescale(self, count: float) -> None:
        """One scale for all: a variant seen at few contexts is then uncertain at the others."""
        variants, length = len(self.agent.local), len(self._origin)
        self._lines = np.zeros((variants, length))
        self._axes = np.zeros((variants, length - 1, length))
        if count:
            pooled = sum(self._data.values(), CoMoments.empty(length))
            self._scale, self._origin[:-1] = inverse_scale(pooled), pooled.mean[:-1]
        self._scaled_at = count
