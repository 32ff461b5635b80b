"""What is known of one variant: a tally of work done, and a record of rewards to decide from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cuttlefish_dask.statistics.moments import CoMoments, Moments
from cuttlefish_dask.statistics.regression import LinearFit

Context = tuple[float, ...]

#: Contextual observations wait in a list, since NumPy folds a batch as fast as a single one.
BATCH = 256


class Key(NamedTuple):
    """What identifies a state. Rewards are comparable only where all three agree."""

    name: str
    policy: str
    features: int


@dataclass(slots=True)
class Tally:
    """Work done. Unlike a :class:`Record` it is never forgotten, so reports stay exact."""

    rounds: float = 0.0
    seconds: float = 0.0
    size: float = 0.0
    probes: float = 0.0
    probe_seconds: float = 0.0


def vector_length(features: int) -> int:
    """A contextual observation holds the features, 1/size (for fixed costs) and the reward."""
    return features + 2 if features else 0


class Record:
    """Mergeable statistics of one variant's rewards.

    Attributes
    ----------
    rewards
        Rewards of whole rounds.
    first
        Rewards of the first rounds in each process, which may include imports or compilation.
    probed
        Rewards that probes predict for a whole round.
    hinted
        Rewards from a state that was saved in another environment.
    linear
        Contexts and rewards together, for linear models.
    """

    __slots__ = ("_fit", "_linear", "_waiting", "features", "first", "hinted", "probed", "rewards")

    def __init__(self, features: int = 0) -> None:
        self.features = features
        self.rewards, self.first = Moments(), Moments()
        self.probed, self.hinted = Moments(), Moments()
        self._linear = CoMoments.empty(vector_length(features))
        self._fit: tuple[CoMoments, LinearFit] | None = None
        self._waiting: list[tuple[float, ...]] = []

    def add(self, reward: float, context: Context, weight: float = 1.0) -> None:
        self.rewards.add(reward, weight)
        if context:
            self.add_linear(reward, context, weight)

    def add_linear(self, reward: float, context: Context, weight: float) -> None:
        self._waiting.append((*context, 1.0 / weight, reward, weight))
        if len(self._waiting) == BATCH:
            self._fold()

    def _fold(self) -> None:
        batch = np.array(self._waiting)
        self._waiting.clear()
        self._linear += CoMoments.of(batch[:, :-1], batch[:, -1])

    @property
    def linear(self) -> CoMoments:
        if self._waiting:
            self._fold()
        return self._linear

    @linear.setter
    def linear(self, value: CoMoments) -> None:
        self._waiting.clear()
        self._linear = value

    def fit(self) -> LinearFit:
        """The linear model of the rewards. There must be an observation with a context."""
        linear = self.linear
        if self._fit is None or self._fit[0] is not linear:
            self._fit = linear, LinearFit(linear)
        return self._fit[1]

    def __add__(self, other: Record) -> Record:
        both = Record(self.features)
        both.rewards, both.first = self.rewards + other.rewards, self.first + other.first
        both.probed, both.hinted = self.probed + other.probed, self.hinted + other.hinted
        both.linear = self.linear + other.linear
        return both

    def settled(self) -> Moments:
        """Whole rounds, less the first ones if they look cold beside the later ones."""
        later = self.rewards
        if later.count and self.first.mean < later.mean - 0.5 * abs(later.mean):
            return later
        return later + self.first

    def evidence(self) -> Moments:
        """The best that there is to go on: whole rounds, else a probe, else a first round."""
        rounds, probed = self.settled(), self.probed
        if (
            probed.count
            and not self.rewards.count
            and (not rounds.count or probed.mean > rounds.mean)
        ):
            return Moments(1.0, probed.weight, probed.mean)
        return rounds
