"""One tuner in the model store: a row of statistics for each worker and variant."""

from __future__ import annotations

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from uuid import uuid4

import numpy as np

from cuttlefish_dask.statistics import encoding, history
from cuttlefish_dask.statistics.moments import Floats, Moments
from cuttlefish_dask.statistics.records import Key, Record
from cuttlefish_dask.tuning.limits import MAX_SETTINGS
from cuttlefish_dask.tuning.messages import Notes, Picture, Post, Pull

from .board import Board, Fault
from .epochs import Epochs
from .protocol import Update
from .saved import MAX_RUNS, Run

#: The first two slots hold all departed workers as one, and all loaded runs as one.
DEPARTED, LOADED = 0, 1
#: Numbers merged between two chances for the event loop to do something else.
STEP = 30_000
_NO_POST: Post = {"job": "", "trials": (), "faults": (), "verified": ()}


@dataclass
class Entry:
    """What a table keeps of a worker, besides its rows."""

    slot: int
    life: int = 0
    version: int = 0
    notes: Notes = field(default_factory=dict)
    history: Floats | None = None


class Table:
    """Merging happens for all workers at once, in O(N), and each takes its own share back out."""

    def __init__(self, key: Key, version: int) -> None:
        self.key = key
        #: What people call the tuner, if not by its name.
        self.title = ""
        self.variants: list[str] = []
        self.entries: dict[str, Entry] = {}
        self.runs: dict[str, Run] = {}
        #: The store's clock, and the time, when the merge was last published.
        self.version, self.published = version, -np.inf
        #: Made once there is something to put on it.
        self.board: Board | None = None
        #: What the last bulletin said.
        self.headline: object = None
        self._id = uuid4().hex
        self._rows = np.zeros((4, 0, encoding.row_length(key.features)))
        self._free = [3, 2]
        self._departed = Entry(DEPARTED)
        self._epochs: Epochs | None = None
        self._loaded_for: dict[str, str] | None = None
        self._merging: Iterator[None] | None = None
        self._message: Pull | None = None
        self._merged = self._rows
        self._merged_slots: dict[str, int] = {}
        self._slots: dict[str, int] = {}

    @property
    def nbytes(self) -> int:
        return 2 * self._rows.nbytes

    @property
    def run_ids(self) -> list[str]:
        return [*self.runs, self._id]

    def fits(self, variants: Iterable[str]) -> bool:
        return len({*self.variants, *variants}) <= MAX_SETTINGS

    def _positions(self, variants: Iterable[str]) -> list[int]:
        places = {name: at for at, name in enumerate(self.variants)}
        positions = [places.setdefault(name, len(places)) for name in variants]
        if new := list(places)[len(self.variants) :]:
            self.variants += new
            self._rows = np.pad(self._rows, ((0, 0), (0, len(new)), (0, 0)))
            self._merging = None
        return positions

    def put(self, worker: str, update: Update, now: float) -> list[Fault]:
        """Replace a worker's rows, and give the faults that are new."""
        entry = self.entries.get(worker)
        if entry and (entry.life, entry.version) > (update.life, update.version):
            return []
        if entry and entry.life < update.life:
            # The worker evicted this tuner and began it anew: the old rows still count.
            self.fold(worker)
            entry = None
        if entry is None:
            if not self._free:
                self._grow()
            entry = self.entries[worker] = Entry(self._free.pop(), update.life)
            self._slots[worker] = entry.slot
        entry.version = update.version
        same = update.variants == tuple(self.variants)
        positions = slice(None) if same else self._positions(update.variants)
        self._rows[entry.slot, positions] = update.rows
        if update.notes is not None and update.history is not None:
            entry.notes, entry.history = update.notes, update.history
            self.title = update.notes.get("title", {}).get("", self.title)
            if not same:
                entry.history = samples = update.history.copy()
                chosen = samples[:, history.VARIANT].astype(int)
                samples[:, history.VARIANT] = np.array(positions)[chosen]
        if update.epochs is not None:
            self._epochs = self._epochs or Epochs(self.key.features)
            self._epochs.put(worker, update.variants, update.epochs)
        if not (update.post or self.board):
            return []
        self.board = self.board or Board()
        return self.board.put(worker, update.post or _NO_POST, now)

    def _grow(self) -> None:
        # Each table grows by its own factor, or one joining worker would make all copy at once.
        slots = len(self._rows)
        more = 2 + int(slots * (0.2 + int(self._id[:4], 16) / 2**17))
        self._rows = np.pad(self._rows, ((0, more), (0, 0), (0, 0)))
        self._free = list(range(slots + more - 1, slots - 1, -1))

    def fold(self, worker: str) -> None:
        """Merge a worker into the departed ones."""
        entry = self.entries.pop(worker)
        self._rows[DEPARTED] = encoding.pool(self._rows[[DEPARTED, entry.slot]], self.key.features)
        self._rows[entry.slot] = 0
        self._free.append(self._slots.pop(worker))
        both = [self._departed, entry]
        self._departed = Entry(DEPARTED, 0, 0, _notes(both), self._history(both, history.LENGTH))
        if self._epochs:
            self._epochs.drop(worker)
        # A merge under way may have passed one of the two slots and not the other.
        self._merging = None

    def load(self, runs: Iterable[Run]) -> None:
        """Add saved runs. A run that is here already is replaced only by a later save of it."""
        for run in runs:
            known = self.runs.get(run.id)
            if run.id != self._id and (known is None or run.rounds > known.rounds):
                self._positions(run.variants)
                self.runs[run.id] = run
                self.title = self.title or run.title
        newest = sorted(self.runs.values(), key=lambda run: run.saved)[-MAX_RUNS:]
        self.runs = {run.id: run for run in newest}
        self._loaded_for = None

    def _sum_loaded(self, environment: dict[str, str]) -> None:
        if not self.runs or self._loaded_for == environment:
            return
        self._loaded_for, self._merging = environment, None
        stack = np.zeros((len(self.runs), *self._rows.shape[1:]))
        for layer, run in zip(stack, self.runs.values(), strict=True):
            alike = run.environment == environment
            layer[self._positions(run.variants)] = run.rows if alike else self._as_hint(run.rows)
        self._rows[LOADED] = encoding.pool(stack, self.key.features)

    def _as_hint(self, saved: Floats) -> Floats:
        pairs = []
        for row in saved:
            tally, record = encoding.decode(row, self.key.features)
            hint, known = Record(self.key.features), record.evidence()
            if known.count:
                hint.hinted = Moments(1.0, 1.0, known.mean)
            pairs.append((tally, hint))
        return encoding.encode(pairs, self.key.features)

    def saved_runs(self, environment: dict[str, str]) -> list[Run]:
        """The loaded runs, and this one."""
        live = encoding.pool(np.delete(self._rows, LOADED, axis=0), self.key.features)
        this = Run(
            self._id,
            time.time(),
            environment,
            list(self.variants),
            live,
            self._reference(),
            self.title,
        )
        return [*self.runs.values(), *([this] if live.any() else [])][-MAX_RUNS:]

    def _reference(self) -> str:
        """As the workers name it, or else the latest saved run. Empty if none does."""
        told = _notes([self._departed, *self.entries.values()]).get("reference", {}).get("")
        return told or next((r.reference for r in reversed(self.runs.values()) if r.reference), "")

    def merge_some(self, environment: dict[str, str]) -> bool:
        """Take one short step of merging all workers. True when the merge is ready to send."""
        self._sum_loaded(environment)
        self._merging = self._merging or self._merge()
        for _ in self._merging:
            return False
        self._merging = None
        return True

    @property
    def merging(self) -> bool:
        return self._merging is not None

    def _merge(self) -> Iterator[None]:
        slots, copy = dict(self._slots), np.empty_like(self._rows)
        step = max(1, STEP // copy[0].size)
        parts = []
        for start in range(0, len(copy), step):
            if start:
                yield
            chunk = slice(start, min(start + step, len(copy)))
            copy[chunk] = self._rows[chunk]
            parts.append(encoding.pool(copy[chunk], self.key.features))
        total = encoding.pool(np.stack(parts), self.key.features) if parts[1:] else parts[0]
        # A worker that joined meanwhile may be in the copy too, if its slot was yet to be read.
        slots.update((w, slot) for w, slot in self._slots.items() if slot < len(copy))
        self._merged, self._merged_slots = copy, slots
        self._message = {
            "key": (*self.key,),
            "variants": tuple(self.variants),
            "total": encoding.to_bytes(total),
        }

    def publish(self, version: int, now: float, lap: int) -> None:
        """Stamp the merge that has just ended."""
        assert self._message
        self.version, self.published = version, now
        self._message["version"] = version
        if self.board and any((board := self.board.message(lap)).values()):
            self._message["board"] = board

    def message(self, worker: str, deadline: float) -> Pull | None:
        """The latest merge, and the worker's own part in it. None before the first merge."""
        if self._message is None:
            return None
        message = self._message.copy()
        if worker in self._merged_slots:
            message["own"] = encoding.to_bytes(self._merged[self._merged_slots[worker]])
        if self._epochs:
            past = [
                dict(zip(self.variants, self._rows[s], strict=True)) for s in (DEPARTED, LOADED)
            ]
            message["similar"] = self._epochs.similar_to(worker, past, deadline)
        return message

    def picture(
        self, environment: dict[str, str], workers: Iterable[str] | None, now: float
    ) -> Picture:
        """What a report needs, for everything or for some workers."""
        self._sum_loaded(environment)
        if workers is None:
            entries, stack = [self._departed, *self.entries.values()], self._rows
        else:
            entries = [self.entries[worker] for worker in workers]
            stack = self._rows[[entry.slot for entry in entries]]
        return {
            "key": (*self.key,),
            "variants": tuple(self.variants),
            "total": encoding.to_bytes(encoding.pool(stack, self.key.features)),
            "notes": _notes(entries)
            | {"reference": {"": self._reference()}, "title": {"": self.title}}
            | (self.board.notes(now) if self.board else {}),
            "history": encoding.to_bytes(self._history(entries, 4 * history.LENGTH)),
        }

    def _history(self, entries: list[Entry], length: int) -> Floats:
        parts = [entry.history for entry in entries if entry.history is not None]
        # Some dozens of workers show the course of a job as well as a thousand do.
        parts = parts[:: 1 + len(parts) // 64]
        return history.combine([np.empty((0, history.CONTEXT + self.key.features)), *parts], length)


def _notes(entries: list[Entry]) -> Notes:
    notes: Notes = {}
    for entry in entries:
        for kind, lines in entry.notes.items():
            notes.setdefault(kind, {}).update(lines)
    return notes
