"""One tuner's state in one worker, shared by that worker's threads."""

from __future__ import annotations

import itertools
import threading
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from time import perf_counter
from typing import Literal, NamedTuple

from cuttlefish_dask.policies.base import Eligible, Handicaps
from cuttlefish_dask.statistics import encoding
from cuttlefish_dask.statistics.history import History
from cuttlefish_dask.statistics.records import Context, Key, Record, Tally
from cuttlefish_dask.tuning.agents import Agents, Recipe
from cuttlefish_dask.tuning.limits import MAX_NOTE, MAX_VARIANTS
from cuttlefish_dask.tuning.messages import NoteKind, Notes, Pull, Push
from cuttlefish_dask.tuning.tokens import Token

_lives = itertools.count()


class Outlook(NamedTuple):
    """What a policy expects of a round, and what this worker has spent so far."""

    costs: dict[str, float]
    #: Variants that a probe should try before they get a whole round.
    doubtful: list[str]
    #: Variants that have not run in this process, not even on a sample.
    cold: set[str]
    rounds: float
    seconds: float
    probe_seconds: float


class TunerState:
    """Tallies, notes and the agents' records. Thread-safe.

    Policies know a variant by its position in the list of names, which only grows.
    """

    def __init__(self, key: Key, recipe: Recipe, rank: int) -> None:
        self.key, self.frozen = key, False
        #: Set once the registry has let go of this state.
        self.retired: Literal["", "evicted", "reset"] = ""
        #: Counts changes; ``sent`` is the count that the model store has acknowledged.
        self.version = self.sent = 0
        self.used = perf_counter()
        self._lock, self._probing = threading.Lock(), threading.Lock()
        self._life = next(_lives)
        self._agents = Agents(recipe, key.features, rank)
        self._names: list[str] = []
        self._positions: dict[str, int] = {}
        self._tallies: list[Tally] = []
        self._remote: dict[str, Record] = {}
        self._failed: set[str] = set()
        self._failed_elsewhere: set[str] = set()
        self._verified: Counter[Hashable] = Counter()
        self._history, self._until_sample = History(key.features), 1
        self._notes: Notes = {}
        #: The version in which notes or history last changed.
        self._details = 0

    def positions(self, names: Collection[str]) -> Eligible:
        """Where the named variants stand, adding those that are new."""
        with self._lock:
            if new := [name for name in names if name not in self._positions]:
                if len(self._names) + len(new) > MAX_VARIANTS:
                    raise ValueError(
                        f"the name {self.key.name!r} has been used with more than "
                        f"{MAX_VARIANTS} variants"
                    )
                self._names += new
                self._positions = {name: i for i, name in enumerate(self._names)}
                self._tallies += [Tally() for _ in new]
                self._agents.grow(len(self._names), self._by_position())
            return tuple(self._positions[name] for name in names)

    def _by_position(self) -> dict[int, Record]:
        return {i: self._remote[name] for i, name in enumerate(self._names) if name in self._remote}

    def begin(
        self,
        among: Eligible,
        context: Context,
        size: float,
        frozen: bool = False,
        handicaps: Handicaps | None = None,
    ) -> Token:
        with self._lock:
            if frozen or self.frozen or not size:
                policy, at = None, self._agents.best(among, context, size or 1.0, handicaps)
            else:
                policy = self._agents.sole or self._agents.policy()
                if handicaps:
                    at = policy.choose_handicapped(among, context, size, handicaps)
                else:
                    at = policy.choose(among, context, size)
            cold = not self._tallies[at].rounds
            token = Token(self.key.name, self._names[at], context, size, cold, self, policy)
            self.used = token.start
            if handicaps:
                token.handicap = handicaps[at]
            if policy:
                policy.round_begun(at, token)
        return token

    def adopt(self, token: Token, frozen: bool) -> None:
        """Take over a round that another state began."""
        with self._lock:
            learns = token.size and not (frozen or self.frozen)
            token.state, token.policy = self, self._agents.policy() if learns else None

    def end(self, token: Token, reward: float, seconds: float | None) -> None:
        """Learn from a round, and count it unless ``seconds`` is None."""
        with self._lock:
            if token.used:
                raise ValueError(f"{token!r} has been observed already")
            token.used, at = True, self._positions[token.variant]
            if seconds is not None:
                self._count(at, seconds, token)
            if token.policy:
                reward /= token.handicap
                token.policy.round_ended(at, reward, token.context, token.size, token.cold)

    def _count(self, at: int, seconds: float, token: Token) -> None:
        tally = self._tallies[at]
        tally.rounds += 1.0
        tally.seconds += seconds
        tally.size += token.size
        self.version += 1
        self._until_sample -= 1
        if not self._until_sample:
            self._until_sample = self._history.add(at, token.size, token.context)
            self._details = self.version

    def outlook(
        self, among: Eligible, context: Context, size: float, handicaps: Handicaps
    ) -> Outlook:
        names, tallies = self._names, self._tallies
        with self._lock:
            rewards, doubtful = self._agents.policy().outlook(among, context, size, handicaps)
            return Outlook(
                {names[at]: -reward * size for at, reward in rewards.items()},
                [names[at] for at in doubtful],
                {names[at] for at in among if not (tallies[at].rounds or tallies[at].probes)},
                sum(tally.rounds for tally in tallies),
                sum(tally.seconds for tally in tallies),
                sum(tally.probe_seconds for tally in tallies),
            )

    @contextmanager
    def probing(self, wait: bool) -> Iterator[bool]:
        """Whether it is this thread's turn to probe, so that others do not repeat its work."""
        turn = self._probing.acquire(blocking=wait)
        try:
            yield turn
        finally:
            if turn:
                self._probing.release()

    def count_probe(self, at: int, seconds: float) -> None:
        with self._lock:
            self._tallies[at].probes += 1.0
            self._tallies[at].probe_seconds += seconds
            self.version += 1

    def learn_probe(
        self, at: int, reward: float, context: Context, size: float, promising: bool
    ) -> None:
        with self._lock:
            self._agents.policy().probe_ended(at, reward, context, size, promising)

    def failed(self) -> set[str]:
        """The variants that have raised, here or on another worker."""
        with self._lock:
            return self._failed | self._failed_elsewhere

    def set_aside(self, name: str, fault: str, here_only: bool) -> bool:
        """False if the variant had been set aside here before."""
        with self._lock:
            if name in self._failed:
                return False
            self._failed.add(name)
            self._tallies[self._positions[name]].failures += not here_only
            self._note("set aside", name, fault)
            return True

    def verified(self, what: Hashable, more: int = 0) -> int:
        """How many rounds have been compared with the reference, after adding ``more``."""
        with self._lock:
            self._verified[what] += more
            return self._verified[what]

    def note(self, kind: NoteKind, lines: Mapping[str, str]) -> None:
        """Keep lines for the report, by their subject."""
        with self._lock:
            for subject, text in lines.items():
                self._note(kind, subject, text)

    def _note(self, kind: NoteKind, subject: str, text: str) -> None:
        text = text[:MAX_NOTE].encode(errors="backslashreplace").decode()[:MAX_NOTE]
        notes = self._notes.setdefault(kind, {})
        if notes.get(subject) != text:
            notes[subject] = text
            self._details = self.version = self.version + 1

    def export(self) -> tuple[Push, int]:
        """The whole local state and its version. A repeat therefore counts nothing twice."""

        def encoded(pairs: Iterable[tuple[Tally, Record]]) -> bytes:
            return encoding.to_bytes(encoding.encode(pairs, self.key.features))

        with self._lock:
            records = map(self._agents.shared, range(len(self._names)))
            push: Push = {
                "key": (*self.key,),
                "life": self._life,
                "variants": tuple(self._names),
                "rows": encoded(zip(self._tallies, records, strict=True)),
            }
            if self._details > self.sent:
                push["notes"] = {kind: dict(notes) for kind, notes in self._notes.items()}
                push["history"] = encoding.to_bytes(self._history.samples())
            if not self._agents.sole:
                epochs = self._agents.epochs().items()
                push["epochs"] = {str(t): encoded((Tally(), r) for r in both) for t, both in epochs}
            return push, self.version

    def receive(self, pull: Pull) -> None:
        """Replace the non-local state with what the model store sent."""
        features = self.key.features
        others = encoding.from_bytes(pull["total"], features)
        if "own" in pull:
            others = encoding.without(others, encoding.from_bytes(pull["own"], features), features)
        decoded = [encoding.decode(row, features) for row in others]
        named = dict(zip(pull["variants"], decoded, strict=True))
        similar = {
            int(thread): [
                encoding.decode(row, features)[1] for row in encoding.from_bytes(data, features)
            ]
            for thread, data in pull.get("similar", {}).items()
        }
        with self._lock:
            self._failed_elsewhere = {name for name, (tally, _) in named.items() if tally.failures}
            self._remote = {name: record for name, (_, record) in named.items()}
            self._agents.receive(self._by_position(), similar)
