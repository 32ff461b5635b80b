"""One tuner's state in one worker, shared by that worker's threads."""

from __future__ import annotations

import itertools
import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable
from random import Random
from time import perf_counter
from typing import Any

import numpy as np

from cuttlefish_dask.policies import Policy
from cuttlefish_dask.policies.agent import Agent
from cuttlefish_dask.policies.auto.beliefs import evidence
from cuttlefish_dask.policies.base import Eligible, Handicaps
from cuttlefish_dask.policies.epochs import Dynamic, EpochAgent
from cuttlefish_dask.statistics import encoding
from cuttlefish_dask.statistics.history import History
from cuttlefish_dask.statistics.records import Context, Key, Record, Tally
from cuttlefish_dask.tuning.limits import MAX_AGENTS, MAX_NOTE, MAX_VARIANTS

Message = dict[str, Any]

_lives = itertools.count()


class TunerState:
    """Tallies, notes and the agents' records. Hold ``lock`` for every call and attribute.

    Variants are known by their position in ``names``, which only grows.
    """

    def __init__(
        self,
        key: Key,
        kind: type[Policy],
        dynamic: Dynamic | None,
        seed: int | None,
        rank: int,
        task: Callable[[], Hashable],
    ) -> None:
        self.key, self.dynamic = key, dynamic
        self.lock = threading.Lock()
        #: Held by the thread that is probing, so that the others do not repeat its work.
        self.probing = threading.Lock()
        self.names: list[str] = []
        self.tallies: list[Tally] = []
        #: Variants that raised here, and variants that raised on another worker.
        self.failed: set[str] = set()
        self.failed_elsewhere: set[str] = set()
        #: Rounds that have been compared with the reference, by operator and variant.
        self.verified: dict[tuple[str, str], int] = {}
        self.frozen = False
        #: Set once the registry has let go of this state: "evicted" or "reset".
        self.retired = ""
        #: Counts changes; ``sent`` is the count that the model store has acknowledged.
        self.version = self.sent = 0
        self.used = perf_counter()
        #: A state made after an eviction has a higher number than the one that it follows.
        self._life = next(_lives)
        self._kind, self._rng, self._rank, self._task = kind, Random(seed), rank, task
        self._policies: OrderedDict[int, Policy] = OrderedDict()
        self._tasks: dict[Hashable, Hashable] = {}
        self._history, self._until_sample = History(key.features), 1
        self._notes: dict[str, dict[str, str]] = {}
        self._details = 0
        self._remote: dict[str, Record] = {}
        #: The only policy, unless the tuner works in epochs.
        self.sole = None if dynamic else self._new_policy(0)

    def positions(self, names: Iterable[str]) -> Eligible:
        """Where the named variants stand, adding those that are new."""
        names = list(names)
        new = [name for name in names if name not in self.names]
        if len(self.names) + len(new) > MAX_VARIANTS:
            raise ValueError(
                f"the name {self.key.name!r} has been used with more than {MAX_VARIANTS} variants"
            )
        if new:
            self.names += new
            self.tallies += [Tally() for _ in new]
            for policy in self._policies.values():
                self._prepare(policy)
        return tuple(self.names.index(name) for name in names)

    def _new_policy(self, thread: int) -> Policy:
        features = self.key.features
        dynamic = self.dynamic
        agent = EpochAgent(features, dynamic, self._new_task) if dynamic else Agent(features)
        if len(self._policies) == MAX_AGENTS:
            self._policies.popitem(last=False)
        policy = self._policies[thread] = self._kind(agent, self._rng, self._rank)
        self._prepare(policy)
        return policy

    def _prepare(self, policy: Policy) -> None:
        policy._agent.grow(len(self.names))
        policy._receive(self._by_position(self._remote))

    def _by_position(self, records: dict[str, Record]) -> dict[int, Record]:
        return {i: records[name] for i, name in enumerate(self.names) if name in records}

    def _new_task(self, agent: Hashable) -> bool:
        """Whether this thread has moved on to another task since it last chose."""
        thread, task = (agent, threading.get_ident()), self._task()
        if len(self._tasks) > 4 * MAX_AGENTS:
            self._tasks.clear()
        before, self._tasks[thread] = self._tasks.get(thread, task), task
        return before != task

    def policy(self) -> Policy:
        """The policy of the calling thread's agent, in its current epoch."""
        if self.sole:
            return self.sole
        assert self.dynamic
        thread = threading.get_ident() if self.dynamic.agent == "thread" else 0
        policy = self._policies.get(thread) or self._new_policy(thread)
        self._policies.move_to_end(thread)
        assert isinstance(policy._agent, EpochAgent)
        policy._agent.advance()
        return policy

    def best(
        self, eligible: Eligible, context: Context, size: float, handicaps: Handicaps | None = None
    ) -> int:
        """The choice of a frozen tuner: the best of all that is known, else the first."""

        def expected(variant: int) -> float:
            record = self._shared(variant)
            if self.names[variant] in self._remote:
                record += self._remote[self.names[variant]]
            if record.linear.count:
                inverse = 1 / size if self._kind.per_size else 1.0
                return record.fit().predict(np.array((*context, inverse)))
            return next((m.mean for m in (evidence(record), record.hinted) if m.count), -np.inf)

        return max(eligible, key=lambda v: expected(v) * (handicaps[v] if handicaps else 1.0))

    def count(self, variant: int, seconds: float, context: Context, size: float) -> None:
        """Enter a whole round in the tally."""
        tally = self.tallies[variant]
        tally.rounds += 1.0
        tally.seconds += seconds
        tally.size += size
        self.version += 1
        self._until_sample -= 1
        if not self._until_sample:
            self._until_sample = self._history.add(variant, size, context)
            self._details = self.version

    def count_probe(self, variant: int, seconds: float) -> None:
        self.tallies[variant].probes += 1.0
        self.tallies[variant].probe_seconds += seconds
        self.version += 1

    def note(self, kind: str, subject: str, text: str) -> None:
        """Keep a line for the report.

        It says why a variant was "left out", "held back" or "set aside", gives an operator's
        "guess" of its seconds per unit of size, or is a "note" on the tuner.
        """
        text = text[:MAX_NOTE].encode(errors="backslashreplace").decode()[:MAX_NOTE]
        notes = self._notes.setdefault(kind, {})
        if notes.get(subject) != text:
            notes[subject] = text
            self._details = self.version = self.version + 1

    def _shared(self, variant: int) -> Record:
        records = (policy._agent.shared(variant) for policy in self._policies.values())
        return sum(records, Record(self.key.features))

    def export(self) -> Message:
        """The whole local state. Each replaces the last, so a repeat counts nothing twice."""
        features = self.key.features
        local = zip(self.tallies, map(self._shared, range(len(self.names))), strict=True)
        message: Message = {
            "key": tuple(self.key),
            "life": self._life,
            "variants": tuple(self.names),
            "rows": encoding.to_bytes(encoding.encode(local, features)),
        }
        if self._details > self.sent:
            message["notes"] = {kind: dict(notes) for kind, notes in self._notes.items()}
            message["history"] = self._history.samples().astype("<f8").tobytes()
        if self.dynamic:
            message["epochs"] = {}
            for thread, policy in self._policies.items():
                assert isinstance(policy._agent, EpochAgent)
                both = ((Tally(), r) for r in policy._agent.local + policy._agent.old)
                message["epochs"][str(thread)] = encoding.to_bytes(encoding.encode(both, features))
        return message

    def receive(self, message: Message) -> None:
        """Replace the non-local state with what the model store sent."""
        features, names = self.key.features, message["variants"]
        others = encoding.from_bytes(message["total"], features)
        if "own" in message:
            others = encoding.without(
                others, encoding.from_bytes(message["own"], features), features
            )
        decoded = {
            name: encoding.decode(row, features) for name, row in zip(names, others, strict=True)
        }
        self.failed_elsewhere = {name for name, (tally, _) in decoded.items() if tally.failures}
        self._remote = {name: record for name, (_, record) in decoded.items()}
        if self.sole:
            self._prepare(self.sole)
        for thread, data in message.get("similar", {}).items():
            if policy := self._policies.get(int(thread)):
                alike = (
                    encoding.decode(row, features)[1] for row in encoding.from_bytes(data, features)
                )
                policy._receive(dict(enumerate(alike)))
