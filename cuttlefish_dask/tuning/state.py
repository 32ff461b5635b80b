"""One tuner's state in one worker, shared by that worker's threads."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Collection, Container, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from time import perf_counter
from typing import Literal, NamedTuple, TypeVar, cast

from cuttlefish_dask.policies.base import Eligible
from cuttlefish_dask.policies.worker_rank import WorkerRank
from cuttlefish_dask.statistics import encoding
from cuttlefish_dask.statistics.history import History
from cuttlefish_dask.statistics.moments import Moments
from cuttlefish_dask.statistics.records import Context, Key, Record, Tally
from cuttlefish_dask.tuning.agents import Agents, Recipe
from cuttlefish_dask.tuning.ledger import Ledger, keep
from cuttlefish_dask.tuning.limits import MAX_NOTE, MAX_SETTINGS, MAX_VARIANTS
from cuttlefish_dask.tuning.messages import EMPTY_BOARD, NoteKind, Notes, Pull, Push, Urge
from cuttlefish_dask.tuning.tokens import Token

T = TypeVar("T")

_lives = itertools.count()


class Estimates(NamedTuple):
    """What a policy expects of a round."""

    costs: dict[str, float]
    #: Variants that this worker should try, or look at again.
    doubtful: list[str]
    #: Variants that have no hope of beating the leader.
    beaten: set[str]
    #: Variants that have had no whole round, on any worker.
    only_probed: set[str]
    #: Variants that have not run in this process, not even on a sample.
    cold: set[str]
    #: Those that have ended on this worker.
    rounds: float


class Survey(NamedTuple):
    """What a search needs to know: all workers' rewards, and hints from other environments."""

    rewards: dict[str, Moments]
    hints: dict[str, Moments]
    #: Variants that were not measured since something changed, and those on trial anywhere.
    outdated: list[str]
    running: list[str]


class Terms(NamedTuple):
    """What the loop knows of a round beyond what a plain tuner does."""

    job: str
    #: How many rounds the job has, or 0.
    rounds: float
    #: Whether the variants are known neither to crash nor to hide set-up in a first call.
    vetted: bool
    reference: int


class TunerState:
    """Tallies, notes and the agents' records. Thread-safe.

    Policies know a variant by its position in the list of names, which only grows.
    """

    def __init__(
        self,
        key: Key,
        recipe: Recipe,
        tell: Callable[[TunerState, Urge], bool],
        rank: int,
        workers: int,
    ) -> None:
        self.key, self.frozen, self._tell = key, False, tell
        #: Set once the registry has let go of this state.
        self.retired: Literal["", "evicted", "reset"] = ""
        #: Counts changes; ``sent`` is the count that the model store has acknowledged.
        self.version = self.sent = 0
        #: Rounds that have ended here, and messages from the model store.
        self.rounds = self.heard = 0
        self.used = perf_counter()
        # A function that calls itself comes to probe again within a probe.
        self._lock, self._probing = threading.Lock(), threading.RLock()
        self._life = next(_lives)
        self.worker, self._ledger = WorkerRank(), Ledger()
        self.place(rank, workers)
        self._agents = Agents(recipe, key.features, self.worker)
        self._names: list[str] = []
        #: Each name's position. Others may read it.
        self.at: dict[str, int] = {}
        self._tallies: list[Tally] = []
        self._remote: dict[str, Record] = {}
        self._flying: Collection[str] = ()
        self._memory: dict[Hashable, object] = {}
        self._history, self._until_sample = History(key.features), 1
        self._notes: Notes = {}
        #: The version in which notes or history last changed.
        self._details = 0

    def positions(self, names: Collection[str], most: int = MAX_VARIANTS) -> Eligible:
        """Where the named variants stand, adding those that are new."""
        with self._lock:
            if new := [name for name in names if name not in self.at]:
                if len(self._names) + len(new) > most:
                    raise ValueError(
                        f"the name {self.key.name!r} has been used with more than {most} variants"
                    )
                self._names += new
                self.at.update((name, i) for i, name in enumerate(self._names))
                self._tallies += [Tally() for _ in new]
                self._agents.grow(len(self._names), self._by_position())
                self.worker.heard(self._known_positions(self._flying), set())
            return tuple(self.at[name] for name in names)

    def survey(self, among: Container[str], context: Context, size: float) -> Survey:
        self.positions([name for name in self._remote if name in among], MAX_SETTINGS)
        with self._lock:
            agents, names = self._agents, self._names
            positions = tuple(at for at, name in enumerate(names) if name in among)
            return Survey(
                {names[at]: m for at, m in agents.rewards(positions, context, size).items()},
                {n: r.hinted for n, r in self._remote.items() if r.hinted.count and n in among},
                [names[at] for at in agents.outdated()],
                [*self._flying, *self._ledger.running()],
            )

    def pulse(self, watched: Eligible) -> object:
        """It changes with any news for a search, and when a watched variant has run."""
        with self._lock:
            runs = [self._tallies[at].rounds + self._tallies[at].probes for at in watched]
            return self.heard, len(self._agents.outdated()), self._ledger.running(), runs

    def _known_positions(self, names: Iterable[str]) -> set[int]:
        return {self.at[name] for name in names if name in self.at}

    def place(self, rank: int, workers: int) -> None:
        """Where this worker stands among those that share the tuner."""
        with self._lock:
            self.worker.rank, self.worker.workers = rank, workers

    def _by_position(self) -> dict[int, Record]:
        return {i: self._remote[name] for i, name in enumerate(self._names) if name in self._remote}

    def begin(
        self,
        among: Eligible,
        context: Context,
        size: float,
        frozen: bool = False,
        terms: Terms | None = None,
    ) -> Token:
        with self._lock:
            if terms:
                self._accept(terms)
            if frozen or self.frozen or not size:
                policy, at = None, self._agents.best(among, context, size or 1.0)
            else:
                policy = self._agents.sole or self._agents.policy()
                at = policy.choose(among, context, size)
            cold = not self._tallies[at].rounds
            token = Token(self.key.name, self._names[at], context, size, cold, self, policy)
            self.used = token.start
            token.scouting = policy is not None and policy.round_begun(at, token)
            if not cold or self._measured_elsewhere(token.variant):
                return token
        if token.scouting or (terms and not terms.vetted and at != terms.reference):
            token.trial = self.announce(token, at, terms)
        return token

    def _accept(self, terms: Terms) -> None:
        self.worker.rounds, self.worker.warms_up = terms.rounds, not terms.vetted
        if terms.job > self._ledger.latest_job:
            self._ledger.latest_job = terms.job

    def _measured_elsewhere(self, name: str) -> bool:
        return name in self._remote and self._remote[name].settled().count > 0

    def measured_elsewhere(self, name: str) -> bool:
        """Whether another worker, or an earlier run, has ended a whole round of a variant."""
        with self._lock:
            return self._measured_elsewhere(name)

    def announce(self, trial: object, at: int, terms: Terms | None) -> bool:
        """List a trial for as long as the object lives. True if the cluster was told at once."""
        at_risk = terms is not None and at != terms.reference
        with self._lock:
            self._ledger.begin(trial, terms.job if terms and at_risk else "", self._names[at])
            self.version += 1
        return self._tell(
            self, "crash notice" if terms and at_risk and not terms.vetted else "news"
        )

    def withdraw(self, trial: object, told: bool) -> None:
        with self._lock:
            self._ledger.end(trial)
            self.version += 1
        self._tell(self, "owed" if told else "news")

    def withdraw_all(self) -> None:
        """The worker is closing in good order, which is no trial's fault."""
        with self._lock:
            self.version += self._ledger.end_all()

    def adopt(self, token: Token, frozen: bool) -> None:
        """Take over a round that another state began."""
        self.positions([token.variant], MAX_SETTINGS)
        with self._lock:
            learns = token.size and not (frozen or self.frozen)
            token.state, token.policy = self, self._agents.policy() if learns else None

    def end(self, token: Token, reward: float, seconds: float | None) -> None:
        """Learn from a round, and count it unless ``seconds`` is None."""
        with self._lock:
            if token.used:
                raise ValueError(f"{token!r} has been observed already")
            token.used, at = True, self.at[token.variant]
            if seconds is not None:
                self._count(at, seconds, token)
            if token.policy:
                token.policy.round_ended(at, reward, token.context, token.size, token.cold)
        if token.scouting or token.trial is not None:
            self.withdraw(token, bool(token.trial))

    def drop(self, token: Token, again: bool) -> None:
        """End a round that neither counts nor teaches, unless it has ended."""
        with self._lock:
            if token.used:
                return
            token.used = True
            if token.policy:
                token.policy.round_dropped(self.at[token.variant], again)
        if token.trial is not None:
            self.withdraw(token, token.trial)

    def overlook(self, token: Token) -> None:
        """Have a round count, but teach nothing."""
        with self._lock:
            if token.policy:
                token.policy.round_dropped(self.at[token.variant], True)
            token.policy = None

    def _count(self, at: int, seconds: float, token: Token) -> None:
        tally = self._tallies[at]
        self.rounds += 1
        tally.rounds += 1.0
        tally.seconds += seconds
        tally.size += token.size
        self.version += 1
        self._until_sample -= 1
        if not self._until_sample:
            self._until_sample = self._history.add(at, token.size, token.context)
            self._details = self.version

    def estimates(self, among: Eligible, context: Context, size: float, terms: Terms) -> Estimates:
        names, tallies = self._names, self._tallies
        with self._lock:
            self._accept(terms)
            rewards, doubtful, beaten = self._agents.policy().estimates(among, context, size)
            return Estimates(
                {names[at]: -reward * size for at, reward in rewards.items()},
                [names[at] for at in doubtful],
                {names[at] for at in beaten},
                {
                    names[at]
                    for at in among
                    if not (tallies[at].rounds or self._measured_elsewhere(names[at]))
                },
                {names[at] for at in among if not (tallies[at].rounds or tallies[at].probes)},
                self.rounds,
            )

    def rounds_of(self, at: int) -> int:
        return int(self._tallies[at].rounds)

    def factors(self) -> dict[str, Moments]:
        """Where the state is an operator's cost factors: those that anyone has measured."""
        with self._lock:
            self.used, rewards = perf_counter(), self._agents.agent.rewards
            return {n: copy(m) for at, n in enumerate(self._names) if (m := rewards(at)).count}

    def learn_factor(self, at: int, logarithm: float) -> None:
        with self._lock:
            self._agents.agent.add(at, logarithm, ())
            self._tallies[at].rounds += 1.0
            self.version += 1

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
            self.version += 1

    def faults(self, job: str) -> dict[str, str]:
        """Why variants are set aside for a job, here or by another worker."""
        with self._lock:
            return self._ledger.faults(job)

    def set_aside(self, job: str, name: str, why: str, everywhere: bool) -> bool:
        """False if that is no news."""
        with self._lock:
            if not self._ledger.set_aside(job, name, _sendable(why), everywhere):
                return False
            self.worker.heard(self._known_positions(self._flying), {self.at[name]})
            self.version += 1
        self._tell(self, "owed")
        return True

    def verified(self, call: str, name: str) -> int:
        """How many rounds have been compared with the reference, on all workers."""
        with self._lock:
            return self._ledger.verified(call, name)

    def count_verified(self, call: str, name: str) -> None:
        with self._lock:
            self._ledger.count_verified(call, name)
            self.version += 1
        self._tell(self, "owed")

    def may_try(self, at: int, about: Hashable) -> bool:
        with self._lock:
            return self.worker.may_try(at, about)

    def memory(self, key: Hashable, make: Callable[[], T]) -> T:
        """What was made for this key before, unless newer keys have crowded it out."""
        with self._lock:
            return cast(T, keep(self._memory, key, self._memory.pop(key, None) or make()))

    def note(self, kind: NoteKind, lines: Mapping[str, str]) -> None:
        """Keep lines for the report, by their subject."""
        with self._lock:
            for subject, text in lines.items():
                self._note(kind, subject, text)

    def _note(self, kind: NoteKind, subject: str, text: str) -> None:
        text, notes = _sendable(text), self._notes.setdefault(kind, {})
        if notes.get(subject) != text:
            notes[subject] = text
            self._details = self.version = self.version + 1

    def export(self, lap: int) -> Push:
        """The whole local state. A repeat therefore counts nothing twice."""

        def encoded(pairs: Iterable[tuple[Tally, Record]]) -> bytes:
            return encoding.to_bytes(encoding.encode(pairs, self.key.features))

        with self._lock:
            records = map(self._agents.shared, range(len(self._names)))
            push: Push = {
                "key": (*self.key,),
                "life": self._life,
                "version": self.version,
                "variants": tuple(self._names),
                "rows": encoded(zip(self._tallies, records, strict=True)),
            }
            if self._details > self.sent:
                push["notes"] = {kind: dict(notes) for kind, notes in self._notes.items()}
                push["history"] = encoding.to_bytes(self._history.samples())
            if post := self._ledger.post(lap):
                push["post"] = post
            if not self._agents.sole:
                epochs = self._agents.epochs().items()
                push["epochs"] = {str(t): encoded((Tally(), r) for r in both) for t, both in epochs}
            return push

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
            self.heard += 1
            board = pull.get("board", EMPTY_BOARD)
            self._flying, failed = board["trials"], self._ledger.receive(board)
            self.worker.heard(self._known_positions(self._flying), self._known_positions(failed))
            self._remote = {name: record for name, (_, record) in named.items()}
            self._agents.receive(self._by_position(), similar)


def _sendable(text: str) -> str:
    return text[:MAX_NOTE].encode(errors="backslashreplace").decode()[:MAX_NOTE]
