"""The model store: keeps each worker's latest states and answers with the merge of the others'."""

from __future__ import annotations

import heapq
import time
from collections import OrderedDict, deque
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from uuid import uuid4

from cuttlefish_dask.process.environment import environment
from cuttlefish_dask.statistics.records import Key
from cuttlefish_dask.tuning.limits import MAX_STORE_BYTES, MAX_TUNERS
from cuttlefish_dask.tuning.messages import (
    FACTORS,
    Bulletin,
    Picture,
    Pull,
    Reply,
    scope,
    set_aside,
)

from .board import Fault
from .bulletins import Postage, headline
from .protocol import Beat, Update, read_beat, read_news
from .saved import MAX_RUNS, Saved
from .table import Table

#: Seconds for which a departed worker's last heartbeat may still arrive.
GRACE = 30.0
REPLY_BYTES = 2**21
#: Up to this many workers, heartbeats come at the interval that was set.
UNSTRETCHED = 16


@dataclass
class Member:
    #: As the scheduler has it, and as the worker itself does, which may be with a host name.
    address: str
    own_address: str
    #: None for a client.
    rank: int | None
    sequence: int = 0
    tuners: set[Key] = field(default_factory=set)


class ModelStore:
    """Knows nothing of Dask, and is not thread-safe.

    Attributes
    ----------
    work
        Seconds that one heartbeat may spend on each of folding, merging and similarity tests.
    warn
        Called once for each variant that is set aside in a job.
    address_of
        Gives the scheduler's address for the worker with this id of Dask's, if it has one.
    """

    def __init__(self, interval: float = 0.5, now: Callable[[], float] = time.monotonic) -> None:
        self.interval, self.work = interval, 0.001
        self.warn: Callable[[str], None] = lambda text: None
        self.address_of: Callable[[str], str | None] = lambda server: None
        self.tables: OrderedDict[Key, Table] = OrderedDict()
        self.members: dict[str, Member] = {}
        #: Counts changes, so that saving can tell when there is something new.
        self.changes = 0
        self._now = now
        self._id = uuid4().hex
        self._generation, self._clock, self._bytes = 0, 1, 0
        #: Ranks that have been given out, and those that are free again.
        self._ranks = 0
        self._vacant: list[int] = []
        #: Tables to merge again, and whether each has changed since its merge began.
        self._dirty: dict[Key, bool] = {}
        self._addresses: dict[str, set[str]] = {}
        self._leaving: OrderedDict[str, float] = OrderedDict()
        self._environment: dict[str, str] | None = None
        self._witness = ""
        #: Whether this lap's jobs have left faults or verified rounds behind.
        self._lap, self._lap_used = 0, False
        #: Tables with news that no bulletin has carried yet.
        self._urgent: dict[Key, None] = {}
        self._postage = Postage(now)
        self._frozen: tuple[bool, tuple[str, ...]] = False, ()
        self._frozen_at = 1
        #: When tuners were reset by name. A worker's word on one is stale until it has heard.
        self._resets: dict[str, int] = {}
        #: The ids of runs that were reset, which a save need not keep in a file.
        self.forgotten: deque[str] = deque(maxlen=MAX_TUNERS * MAX_RUNS)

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
                if not self._is_stale(beat, update.key.name):
                    self._put(beat.worker, member, update)
        if stale := [name for name in self._resets if self._is_stale(beat, name)]:
            reply["forget"] = stale
        self._fold_departed(time.perf_counter() + self.work)
        self.merge(time.perf_counter() + self.work, fresh)
        if beat.cursor < self._frozen_at:
            reply["frozen"] = self._frozen
        return {
            **reply,
            "cursor": self._clock,
            "tuners": self._since(beat.cursor, beat.worker),
            "period": self.period,
            "rank": member.rank or 0,
            "lap": self._lap,
        }

    def _is_stale(self, beat: Beat, name: str) -> bool:
        return 0 < beat.cursor < self._resets.get(name, 0)

    def _member(self, beat: Beat) -> Member | None:
        if beat.store not in (None, self._id):
            return None
        if beat.worker not in self.members and beat.address is not None:
            address = (beat.server and self.address_of(beat.server)) or beat.address
            if beat.environment and self._witness not in self._addresses:
                self._environment, self._witness = beat.environment, address
                self._dirty.update({key: True for key, table in self.tables.items() if table.runs})
            self.members[beat.worker] = Member(
                address, beat.address, self._rank() if beat.environment else None
            )
            self._addresses.setdefault(address, set()).add(beat.worker)
        return self.members.get(beat.worker)

    def _rank(self) -> int:
        """The lowest that is free, since scouts are found by their ranks."""
        if self._vacant:
            return heapq.heappop(self._vacant)
        self._ranks += 1
        return self._ranks - 1

    def news(self, message: object) -> None:
        """Take in one tuner ahead of its heartbeat. What is unsound is left to that to refuse."""
        try:
            beat = read_news(message)
        except ValueError:
            return
        member, current = self.members.get(beat.worker), (self._id, self._generation)
        if self._is_stale(beat, beat.updates[0].key.name):
            return
        if member and beat.worker not in self._leaving and (beat.store, beat.generation) == current:
            self._put(beat.worker, member, beat.updates[0])
            self._urgent[beat.updates[0].key] = None

    @property
    def bulletin_delay(self) -> float | None:
        """Seconds until ``bulletins`` should be called, or None if there is no news."""
        return self._postage.delay(self._ranks) if self._urgent else None

    def bulletins(self) -> Iterator[tuple[str, Bulletin] | None]:
        """For each worker's address, the news that matters. It pauses by yielding None."""
        urgent, self._urgent, tables = self._urgent, {}, {}
        for key in urgent:
            while key in self._dirty and not self._merge(key, time.perf_counter() + self.work):
                yield None
            if key in self._dirty:
                # A merge that was under way may have passed the news by.
                self._urgent[key] = None
            table = self.tables.get(key)
            if table and (pull := table.message("", 0.0)) and headline(pull) != table.headline:
                tables[table] = pull
            yield None
        if not (tables and self._postage.pay(self._ranks, list(tables.values()))):
            return
        for table, pull in tables.items():
            table.headline = headline(pull)
        yield from self._to_workers(list(tables))

    def _to_workers(self, tables: list[Table]) -> Iterator[tuple[str, Bulletin]]:
        generation = self._generation
        for worker, member in list(self.members.items()):
            if member.rank is not None:
                pulls = [pull for table in tables if (pull := table.message(worker, 0.0))]
                yield (
                    member.address,
                    {
                        "store": self._id,
                        "generation": generation,
                        "lap": self._lap,
                        "tuners": pulls,
                    },
                )

    def begin_lap(self, idle: Callable[[], bool]) -> Iterator[tuple[str, Bulletin]]:
        """Work has come. If no job is under way, earlier faults and verification end here."""
        if self._lap_used and idle():
            self._lap, self._lap_used = self._lap + 1, False
            yield from self._to_workers([])

    def _put(self, worker: str, member: Member, update: Update) -> None:
        table = self._table(update.key)
        if not table.fits(update.variants):
            return
        if update.post and worker in self._leaving:
            # Nobody would take these back, and the others would wait for them.
            update.post = {**update.post, "trials": []}
        self._bytes -= table.nbytes
        self._found(table, table.put(worker, update, self._now()))
        if post := update.post:
            scopes = [row[0] for row in post["faults"]] + [row[0] for row in post["verified"]]
            self._lap_used |= max(scopes, default="") > scope(self._lap, "")
        member.tuners.add(update.key)
        self._changed(table)
        self._evict()

    def _found(self, table: Table, faults: list[Fault]) -> None:
        for _, variant, why in faults:
            self._lap_used = True
            self.warn(set_aside(table.key.name, variant, why))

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
            self._drop(next(iter(self.tables)))

    def _drop(self, key: Key) -> Table:
        table = self.tables.pop(key)
        self._bytes -= table.nbytes
        self._dirty.pop(key, None)
        for worker in table.entries:
            self.members[worker].tuners.discard(key)
        return table

    def merge(self, deadline: float, fresh: bool = False) -> bool:
        """Merge tables that have changed, until the deadline. True if none that is due is left.

        A table is merged about twice in a period, however many workers change it: that is what
        makes a round of heartbeats O(N).
        """
        pause = 0.0 if fresh else self.period * min(0.5, len(self.members) / 20)
        now = self._now()
        for key in list(self._dirty):
            table = self.tables[key]
            if table.merging or now - table.published >= pause:
                if not self._merge(key, deadline):
                    return False
                if time.perf_counter() > deadline:
                    return not self._dirty
        return True

    def _merge(self, key: Key, deadline: float) -> bool:
        """Go on merging one table. True once that merge is published."""
        table = self.tables[key]
        if not table.merging:
            self._dirty[key] = False
        while not table.merge_some(self.environment):
            if time.perf_counter() > deadline:
                return False
        if self._dirty.pop(key):
            self._dirty[key] = True
        self._clock += 1
        table.publish(self._clock, self._now(), self._lap)
        self.tables.move_to_end(key)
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

    def depart(self, address: str, died: bool = True) -> None:
        """A worker or client has left. What it reported is folded in after a period of grace."""
        for worker in self._addresses.pop(address, ()):
            self._leaving[worker] = self._now() + GRACE
            member = self.members[worker]
            if member.rank is not None:
                heapq.heappush(self._vacant, member.rank)
                member.rank = None
            for key in member.tuners:
                table = self.tables[key]
                if table.board and table.board.has_trials(worker):
                    self._found(table, table.board.drop(worker, died))
                    self._dirty[key], self._urgent[key] = True, None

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
        self.forgotten.extend(run for table in self.tables.values() for run in table.run_ids)
        for collection in (self.tables, self._dirty, self._urgent, self._resets):
            collection.clear()
        for member in self.members.values():
            member.tuners.clear()
        self._generation += 1
        self._bytes = 0
        self.changes += 1
        self.freeze(None, False)

    def forget(self, names: set[str]) -> None:
        """Reset some tuners. Each worker follows when its next reply names them."""
        for key in [key for key in self.tables if key.name in names]:
            self.forgotten.extend(self._drop(key).run_ids)
        for name in names:
            self.freeze(name, self._frozen[0])
            self._resets.pop(name, None)
            self._resets[name] = self._clock
        self._resets = dict(list(self._resets.items())[-MAX_TUNERS:])
        self.changes += 1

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

    def tuners(self) -> list[Table]:
        """All tables but those of cost factors, the most recently used first."""
        return [table for key, table in reversed(self.tables.items()) if key.policy != FACTORS]

    def titles(self) -> dict[str, str]:
        """What people call each tuner, by its name."""
        return {table.key.name: table.title or table.key.name for table in self.tuners()}

    def pictures(
        self, names: Container[str] | None = None, address: str | None = None
    ) -> Iterator[Picture]:
        """What reports need of each tuner, the most recently used first."""
        asked = [
            worker
            for worker, member in self.members.items()
            if address in (member.address, member.own_address) and worker not in self._leaving
        ]
        for table in self.tuners():
            if names is None or table.key.name in names:
                here = [worker for worker in asked if worker in table.entries]
                if address is None or here:
                    yield table.picture(self.environment, here or None, self._now())
