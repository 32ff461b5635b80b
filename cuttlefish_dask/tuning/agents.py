"""The decision makers of one tuner in one worker: one, or with epochs perhaps one a thread."""

from __future__ import annotations

import threading
from collections import OrderedDict
from collections.abc import Callable, Collection, Hashable
from random import Random
from typing import NamedTuple

import numpy as np

from cuttlefish_dask.policies import Auto, Policy
from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.policies.base import Eligible, takes_rank
from cuttlefish_dask.policies.epochs import Dynamic, EpochAgent
from cuttlefish_dask.policies.worker_rank import WorkerRank
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context, Record
from cuttlefish_dask.tuning.limits import MAX_AGENTS


class Recipe(NamedTuple):
    """How a tuner's agents are made."""

    kind: type[Policy]
    dynamic: Dynamic | None
    seed: int | None
    #: Identifies the task that the calling thread runs.
    task: Callable[[], Hashable]


class Agents:
    """Each agent with its policy. Variants are positions here. The state's lock guards it."""

    def __init__(self, recipe: Recipe, features: int, worker: WorkerRank) -> None:
        self._recipe, self._features, self._worker = recipe, features, worker
        self._rng = Random(recipe.seed)
        self._members: OrderedDict[int, tuple[Agent, Policy]] = OrderedDict()
        self._tasks: dict[Hashable, Hashable] = {}
        self._variants = 0
        self._remote: dict[int, Record] = {}
        #: The only policy, unless the tuner works in epochs.
        self.sole = None if recipe.dynamic else self._add(0)[1]

    def _add(self, thread: int) -> tuple[Agent, Policy]:
        kind, dynamic, *_ = self._recipe
        features = self._features
        agent = (
            EpochAgent(features, dynamic, self._new_task)
            if dynamic
            else Agent(features, self._worker)
        )
        if len(self._members) == MAX_AGENTS:
            self._members.popitem(last=False)
        rank = [self._worker.rank] if takes_rank(kind) else []
        member = self._members[thread] = agent, kind(agent, self._rng, *rank)
        self._inform(*member)
        return member

    def _inform(self, agent: Agent, policy: Policy) -> None:
        agent.grow(self._variants)
        policy.records_received(self._remote)

    def _new_task(self, agent: Hashable) -> bool:
        """Whether this thread has moved on to another task since it last chose."""
        thread, task = (agent, threading.get_ident()), self._recipe.task()
        if len(self._tasks) > 4 * MAX_AGENTS:
            self._tasks.clear()
        before, self._tasks[thread] = self._tasks.get(thread, task), task
        return before != task

    def policy(self) -> Policy:
        """That of the calling thread's agent, in its current epoch."""
        if self.sole:
            return self.sole
        assert self._recipe.dynamic
        thread = threading.get_ident() if self._recipe.dynamic.agent == "thread" else 0
        agent, policy = self._members.get(thread) or self._add(thread)
        self._members.move_to_end(thread)
        agent.advance()
        return policy

    def grow(self, variants: int, remote: dict[int, Record]) -> None:
        self._variants, self._remote = variants, remote
        for member in self._members.values():
            self._inform(*member)

    def receive(self, remote: dict[int, Record], similar: dict[int, list[Record]]) -> None:
        """What all other workers know, and for agents in epochs, the part that is like theirs."""
        self._remote = remote
        if self.sole:
            self.sole.records_received(remote)
        for thread in similar.keys() & self._members.keys():
            self._members[thread][1].records_received(dict(enumerate(similar[thread])))

    def shared(self, variant: int) -> Record:
        """What this worker tells the others."""
        if self.sole:
            return self.agent.shared(variant)
        records = (agent.shared(variant) for agent, _ in self._members.values())
        return sum(records, Record(self._features))

    @property
    def agent(self) -> Agent:
        """The only one, where there are no epochs."""
        return self._members[0][0]

    def rewards(self, among: Eligible, context: Context, size: float) -> dict[int, Moments]:
        """What all workers know, as far as it holds here; if the policy can tell, in a context."""
        if not isinstance(self.sole, Auto):
            empty = Record(self._features)
            known = {v: (self.shared(v) + self._remote.get(v, empty)).evidence() for v in among}
        elif context:
            estimates = self.sole.beliefs.estimates(among, context, size).items()
            known = {v: Moments(e.rounds, e.rounds, e.mean) for v, e in estimates}
        else:
            known = {v: self.sole.beliefs.trusted(v).evidence() for v in among}
        return {variant: moments for variant, moments in known.items() if moments.count}

    def outdated(self) -> Collection[int]:
        """Variants that were not measured since something changed."""
        return self.sole.beliefs.stale if isinstance(self.sole, Auto) else ()

    def epochs(self) -> dict[int, list[Record]]:
        """For each agent in epochs, its current records and then its old ones."""
        agents = {thread: agent for thread, (agent, _) in self._members.items()}
        return {t: a.local + a.old for t, a in agents.items() if isinstance(a, EpochAgent)}

    def best(self, among: Eligible, context: Context, size: float) -> int:
        """The choice of a frozen tuner: the best of all that is known, else the first."""

        def expected(variant: int) -> float:
            record = self.shared(variant)
            if variant in self._remote:
                record += self._remote[variant]
            if record.linear.count:
                inverse = 1 / size if self._recipe.kind.per_size else 1.0
                return record.fit().predict(np.array((*context, inverse)))
            return next((m.mean for m in (record.evidence(), record.hinted) if m.count), -np.inf)

        return max(among, key=expected)
