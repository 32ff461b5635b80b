"""What a policy is."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from inspect import Parameter, signature
from random import Random
from typing import ClassVar

from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.statistics.records import Context, Record

#: Variants, as positions in the agent's records.
Eligible = tuple[int, ...]


class Policy(ABC):
    """Picks a variant for each round.

    To add a policy, subclass this and write :meth:`score`. The statistics that it reads are kept
    and merged across the cluster for it. One instance serves one agent, under that tuner's lock.

    The other methods are all that a tuner's state calls. They may change between releases.

    Parameters
    ----------
    agent, rng, rank
        The tuner gives these. A constructor of your own takes all three or the first two, and
        passes them on. The rank numbers the workers of a cluster from 0.

    Attributes
    ----------
    rng
        A ``random.Random``, seeded by the tuner's ``seed``.

    Examples
    --------
    >>> import cuttlefish_dask as cf
    >>> class InTurn(cf.Policy):
    ...     def score(self, record, context):
    ...         return -record.rewards.count
    >>> tuner, chosen = cf.Tuner(["a", "b"], policy=InTurn), []
    >>> for _ in range(4):
    ...     with tuner.timed() as choice:
    ...         chosen.append(choice)
    >>> sorted(chosen)
    ['a', 'a', 'b', 'b']
    """

    #: Whether the records hold reward per unit of size rather than per round.
    per_size: ClassVar[bool] = False
    #: Whether it has ``estimates``, and makes use of probes.
    plans: ClassVar[bool] = False

    def __init__(self, agent: Agent, rng: Random, rank: int = 0) -> None:
        self._agent, self._rank = agent, rank
        self.rng = rng

    @abstractmethod
    def score(self, record: Record, context: Context) -> float:
        """How much a variant deserves this round. The highest wins; ties are drawn by lot."""

    def choose(self, eligible: Eligible, context: Context, size: float) -> int:
        view = self._agent.view
        return self._highest(eligible, [self.score(view(variant), context) for variant in eligible])

    def _highest(self, eligible: Eligible, scores: list[float]) -> int:
        best = max(scores)
        if scores.count(best) == 1:
            return eligible[scores.index(best)]
        return self.rng.choice([v for v, s in zip(eligible, scores, strict=True) if s == best])

    def round_begun(self, variant: int, token: object) -> bool:
        """Follows each choice. The token lives as long as the round may still end.

        True if the round is a trial that this worker makes for the whole cluster.
        """
        return False

    def round_dropped(self, variant: int, again: bool) -> None:  # noqa: B027
        """A round has ended with nothing to learn. ``again`` if that is no reason to wait."""

    def round_ended(
        self, variant: int, reward: float, context: Context, size: float, cold: bool
    ) -> None:
        """Take in a round. It is ``cold`` if it began before any had ended in this process."""
        self._agent.add(variant, reward, context)

    def records_received(self, records: dict[int, Record]) -> None:
        """Take in what the other agents know."""
        self._agent.receive(records)

    def estimates(
        self, eligible: Eligible, context: Context, size: float
    ) -> tuple[dict[int, float], list[int], list[int]]:
        """Expected rewards per unit of size; the variants due a look; and the hopeless ones."""
        raise NotImplementedError

    def probe_ended(
        self, variant: int, reward: float, context: Context, size: float, promising: bool
    ) -> None:
        """Take in what a probe predicts for the whole round."""
        raise NotImplementedError


def takes_rank(kind: type[Policy]) -> bool:
    """Whether a policy's constructor has a third argument that is the rank, and not its own."""
    for ancestor in kind.__mro__:
        if "__init__" in vars(ancestor):
            parameters = list(signature(vars(ancestor)["__init__"]).parameters.values())[:4]
            last = parameters[-1]
            # With ``*args``, it is up to the constructor that they are passed on to.
            if all(each.kind != Parameter.VAR_POSITIONAL for each in parameters):
                positional = last.kind <= Parameter.POSITIONAL_OR_KEYWORD
                wanted = last.name == "rank" or last.default is Parameter.empty
                return len(parameters) == 4 and positional and wanted
    return False


def mean_or_untried(record: Record) -> float:
    """The mean reward, or infinity so that an untried variant goes first."""
    return record.rewards.mean if record.rewards.count else math.inf
