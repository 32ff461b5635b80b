"""One-pass statistics that merge associatively and commutatively with ``+``.

The updates are those of Pébay (2008), with weights. They stay centred, so a large offset
costs no precision.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


@dataclass(slots=True)
class Moments:
    """Count, weighted mean and spread of a stream of numbers. Not thread-safe.

    >>> left, right = Moments(), Moments()
    >>> left.add(1.0); right.add(2.0); right.add(3.0)
    >>> both = left + right
    >>> both.count, both.mean, both.variance
    (3.0, 2.0, 1.0)
    """

    count: float = 0.0
    weight: float = 0.0
    mean: float = 0.0
    #: Weighted sum of squared distances from the mean.
    m2: float = 0.0

    def add(self, value: float, weight: float = 1.0) -> None:
        before = self.weight
        self.count += 1.0
        self.weight = total = before + weight
        delta = value - self.mean
        step = delta * (weight / total)
        self.mean += step
        self.m2 += before * delta * step

    def __add__(self, other: Moments) -> Moments:
        heavy, light = (self, other) if self.weight >= other.weight else (other, self)
        if not light.weight:
            return Moments(heavy.count, heavy.weight, heavy.mean, heavy.m2)
        weight = heavy.weight + light.weight
        delta = light.mean - heavy.mean
        step = delta * (light.weight / weight)
        m2 = heavy.m2 + light.m2 + heavy.weight * delta * step
        return Moments(heavy.count + light.count, weight, heavy.mean + step, m2)

    @property
    def variance(self) -> float:
        """The unbiased sample variance; 0 below two observations."""
        if self.count < 2:
            return 0.0
        return self.m2 / self.weight * self.count / (self.count - 1)


@dataclass(frozen=True, slots=True, eq=False)
class CoMoments:
    """:class:`Moments` of vectors: ``m2`` is a matrix. Immutable."""

    count: float
    weight: float
    mean: Floats
    m2: Floats

    @staticmethod
    @cache
    def empty(length: int) -> CoMoments:
        return CoMoments(0.0, 0.0, np.zeros(length), np.zeros((length, length)))

    @classmethod
    def of(cls, vectors: Floats, weights: Floats) -> CoMoments:
        """The statistics of a batch, one vector a row."""
        weight = float(weights.sum())
        # Measuring from the first row keeps a constant column's spread at exactly 0.
        shifted = vectors - vectors[0]
        offset = weights @ shifted / weight
        shifted -= offset
        m2 = (shifted.T * weights) @ shifted
        return cls(float(len(vectors)), weight, vectors[0] + offset, m2)

    def __add__(self, other: CoMoments) -> CoMoments:
        heavy, light = (self, other) if self.weight >= other.weight else (other, self)
        if not light.weight:
            return heavy
        weight = heavy.weight + light.weight
        delta = light.mean - heavy.mean
        step = delta * (light.weight / weight)
        m2 = heavy.m2 + light.m2 + (heavy.weight * delta)[:, None] * step
        return CoMoments(heavy.count + light.count, weight, heavy.mean + step, m2)
