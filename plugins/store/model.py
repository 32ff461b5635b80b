"""The model store: keeps each worker's latest states and answers with the merge of the others'."""

from __future__ import annotations

import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from uuid import uuid4

from cuttlefish_dask.process.environment import environment
from cuttlefish_dask.statistics.records import Key
from cuttlefish_dask.tuning.limits import MAX_STORE_BYTES, MAX_TUNERS
from cuttlefish_dask.tuning.messages import Picture, Pull, Reply, set_aside

from .protocol import Beat, Update, read_beat
from .saved import Saved
from .table import Table

#: Seconds for which a departed worker's last heartbeat may still arrive.
GRACE = 30.0
REPLY_BYTES = 2**21
#: Up to this many workers, heartbeats come at the interval that was set.
UNSTRETCHED = 16


@dataclass
class Member:
    address: str
    rank: int
    sequence: int = 0
    tuners: set[Key] = field(default_factory=set)


class ModelStore:
    """Knows nothing of Dask, and is not thread-safe.

    Attributes
    ----------
    work
        Seconds that one heartbeat may spend on each of folding, merging and similarity tests.
    warn
        Called once for each variant that a worker has set aside.
    """

    def __init__(self, interval: float = 0.5, now: Callable[[], float] = time.monotonic) -> None:
        self.interval, self.work = interval, 0.001
        self.warn: Callable[[str], None] = lambda text: None
        self.tables: OrderedDict[Key, Table] = OrderedDict()
        self.members: dict[str, Member] = {}
        #: Counts changes, so that saving can tell when there is something new.
        self.changes = 0
        self._now = now
        self._id = uuid4().hex
        self._generation, self._clock, self._joined, self._bytes = 0, 1, 0, 0
        #: Tables to merge again, and whether each has changed since its merge began.
        self._dirty: dict[Key, bool] = {}
        self._addresses: dict[str, set[str]] = {}
        self._leaving: OrderedDict[str, float] = OrderedDict()
        self._environment: dict[str, str] | None = None
        self._witness = ""
        self._warned: dict[Key, set[str]] = {}
        self._frozen: tuple[bool, tuple[str, ...]] = False, ()
        self._frozen_at = 1

    @property
    def environment(self) -> dict[str, str]:
        """Where the work runs: on one worker that stands for all, and until there is one, here."""
        return self._environment or environment()

    @property
    def period(self) -> float:
        """Seconds between a worker's heartbeats. It stretches, so the store's load is bounded."""
        return self.interval * max(1.0, (len(self.members) - len(self._leaving)) / UNSTRETCHED)

    def heartbeat(self, message: object, fresh: bool = False) -> Reply:
        """Take in a worker's changes and return everyone else's. ``fresh`` merges without delay."""
        try:
            beat = read_beat(message)
        except ValueError as error:
            return {"refused": str(error)}
        reply: Reply = {"store": self._id, "generation": self._generation}
        member = self._member(beat)
        if member is None:
            return {**reply, "unknown": True}
        current = beat.store is None or beat.generation == self._generation
        if current and beat.sequence > member.sequence:
            member.sequence = beat.sequence
            for update in beat.updates:
                self._put(beat.worker, member, update)
        self._fold_departed(time.perf_counter() + self.work)
        self.merge(time.perf_counter() + self.work, fresh)
        if beat.cursor < self._frozen_at:
            reply["frozen"] = self._frozen
        return {
            **reply,
            "cursor": self._clock,
            "tuners": self._since(beat.cursor, beat.worker),
            "period": self.period,
            "rank": member.rank,
        }

    def _member(self, beat: Beat) -> Member | None:
        if beat.store not in (None, self._id):
            return None
        if beat.worker not in self.members and beat.address is not None:
            if beat.environment and self._witness not in self._addresses:
                self._environment, self._witness = beat.environment, beat.address
                self._dirty.update({key: True for key, table in self.tables.items() if table.runs})
            self.members[beat.worker] = Member(beat.address, self._joined)
            self._addresses.setdefault(beat.address, set()).add(beat.worker)
            self._joined += 1
        return self.members.get(beat.worker)

    def _put(self, worker: str, member: Member, update: Update) -> None:
        table = self._table(update.key)
        if not table.fits(update.variants):
            return
        self._bytes -= table.nbytes
        table.put(worker, update)
        member.tuners.add(update.key)
        self._changed(table)
        for variant, error in (update.notes or {}).get("set aside", {}).items():
            if variant not in self._warned.setdefault(update.key, set()):
                self._warned[update.key].add(variant)
                self.warn(set_aside(update.key.name, variant, error))
        self._evict()

    def _table(self, key: Key) -> Table:
        if key not in self.tables:
            self.tables[key] = Table(key, self._clock)
        return self.tables[key]

    def _changed(self, table: Table) -> None:
        self._bytes += table.nbytes
        self._dirty[table.key] = True
        self.changes += 1

    def _evict(self) -> None:
        while len(self.tables) > MAX_TUNERS or (self._bytes > MAX_STORE_BYTES and self.tables):
            key, table = self.tables.popitem(last=False)
            self._bytes -= table.nbytes
            self._dirty.pop(key, None)
            self._warned.pop(key, None)
            for worker in table.entries:
                self.members[worker].tuners.discard(key)

    def merge(self, deadline: float, fresh: bool = False) -> bool:
        """Merge tables that have changed, until the deadline. True if none that is due is left.

        A table is merged about twice in a period, however many workers change it: that is what
        makes a round of heartbeats O(N).
        """
        pause = 0.0 if fresh else self.period * min(0.5, len(self.members) / 20)
        now = self._now()
        for key in list(self._dirty):
            table = self.tables[key]
            if not table.merging:
                if now - table.published < pause:
                    continue
                self._dirty[key] = False
            while not table.merge_some(self.environment):
                if time.perf_counter() > deadline:
                    return False
            if self._dirty.pop(key):
                self._dirty[key] = True
            self._clock += 1
            table.version, table.published = self._clock, now
            self.tables.move_to_end(key)
            if time.perf_counter() > deadline:
                return not self._dirty
        return True

    def _since(self, cursor: int, worker: str) -> list[Pull]:
        messages, size, deadline = [], 0, time.perf_counter() + 2 * self.work
        for table in reversed(self.tables.values()):
            if table.version <= cursor and table.published > float("-inf"):
                break
            if message := table.message(worker, deadline):
                messages.append(message)
                size += len(message["total"])
                if size > REPLY_BYTES:
                    break
        return messages[::-1]

    def depart(self, address: str) -> None:
        """A worker or client has left. What it reported is folded in after a period of grace."""
        for worker in self._addresses.pop(address, ()):
            self._leaving[worker] = self._now() + GRACE

    def _fold_departed(self, deadline: float) -> None:
        while self._leaving:
            worker, due = next(iter(self._leaving.items()))
            if due > self._now():
                return
            # From here on it would be counted twice, so nothing more is taken from it.
            member = self.members[worker]
            member.sequence = 2**64
            while member.tuners:
                key = member.tuners.pop()
                self.tables[key].fold(worker)
                self._dirty[key] = True
                if time.perf_counter() > deadline:
                    return
            del self._leaving[worker], self.members[worker]

    def reset(self) -> None:
        """Forget everything. Workers follow when they see the new generation."""
        for collection in (self.tables, self._dirty, self._warned):
            collection.clear()
        for member in self.members.values():
            member.tuners.clear()
        self._generation += 1
        self._bytes = 0
        self.changes += 1
        self.freeze(None, False)

    def freeze(self, name: str | None, frozen: bool) -> None:
        """Freeze or thaw one name, or all. Kept as a rule for all and a list of exceptions."""
        everything, exceptions = self._frozen[0], set(self._frozen[1])
        if name is None:
            everything, exceptions = frozen, set()
        else:
            exceptions = exceptions - {name} if frozen == everything else exceptions | {name}
        self._frozen = everything, tuple(exceptions)
        self._frozen_at = self._clock = self._clock + 1

    def load(self, saved: Saved) -> None:
        """Add saved runs: all of them, or none."""
        for key, runs in saved.items():
            names = [name for run in runs for name in run.variants]
            if not self.tables.get(key, Table(key, 0)).fits(names):
                raise ValueError(f"loading would give the tuner {key.name!r} too many variants")
        for key, runs in saved.items():
            table = self._table(key)
            self._bytes -= table.nbytes
            table.load(runs)
            self._changed(table)
        self._evict()

    def addresses(self) -> list[str]:
        return sorted(self._addresses)

    def pictures(self, name: str | None = None, address: str | None = None) -> Iterator[Picture]:
        """What reports need of each tuner, the most recently used first."""
        for table in reversed(list(self.tables.values())):
            if name in (None, table.key.name):
                here = [w for w in self._addresses.get(address or "", ()) if w in table.entries]
                if address is None or here:
                    yield table.picture(self.environment, here or None)
