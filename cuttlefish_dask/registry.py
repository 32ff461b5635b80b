"""All tuner states of one worker or process, and its side of the heartbeat."""

from __future__ import annotations

import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable
from itertools import islice
from uuid import uuid4

from cuttlefish_dask.dynamic import Dynamic
from cuttlefish_dask.environment import environment
from cuttlefish_dask.limits import MAX_TUNERS
from cuttlefish_dask.policies import Policy
from cuttlefish_dask.records import Key
from cuttlefish_dask.state import Message, TunerState

PROTOCOL = 1
#: Tuners in one heartbeat, so that no message holds the scheduler for long.
BATCH = 48


class Registry:
    """Thread-safe, but ``outgoing`` and ``incoming`` must take turns. It never uses the network.

    Attributes
    ----------
    workers, neighbours
        How many workers share a job, and how many task threads share this machine (0: unknown).
    task
        Returns what identifies the task that the calling thread runs.
    hurry
        Asks for a heartbeat soon, because there is news that others can use.
    """

    def __init__(self, address: str = "this process") -> None:
        self.address = address
        self.workers, self.neighbours = 1, 0
        self.task: Callable[[], Hashable] = lambda: None
        self.hurry: Callable[[], None] = lambda: None
        #: Whether a model store is listening, and so will warn the user of failed variants.
        self.connected = False
        self._id = uuid4().hex
        self._lock = threading.Lock()
        self._states: OrderedDict[Key, TunerState] = OrderedDict()
        self._seen: dict[Key, int] = {}
        self._evicted: deque[TunerState] = deque(maxlen=MAX_TUNERS)
        #: What the store last said of each tuner, so that one first used here starts warm.
        self._heard: OrderedDict[Key, Message] = OrderedDict()
        self._sending: list[tuple[TunerState, int]] = []
        self._frozen: tuple[bool, frozenset[str]] = False, frozenset()
        self._store: str | None = None
        self._generation = self._cursor = self._sequence = self._rank = 0

    def state(
        self, key: Key, kind: type[Policy], dynamic: Dynamic | None, seed: int | None
    ) -> TunerState:
        with self._lock:
            state = self._states.get(key)
            if state is None:
                if len(self._states) >= MAX_TUNERS:
                    self._evict()
                state = TunerState(key, kind, dynamic, seed, self._rank, lambda: self.task())
                state.frozen = self._is_frozen(key)
                if heard := self._heard.get(key):
                    # Whatever this worker once added to the total is now just more knowledge.
                    state.receive({"variants": heard["variants"], "total": heard["total"]})
                self._states[key] = state
            self._states.move_to_end(key)
            return state

    def _evict(self) -> None:
        """Drop the least recently used state. Rounds leave no mark here, so look for new ones."""
        for _ in range(len(self._states)):
            key, state = next(iter(self._states.items()))
            if self._seen.get(key, 0) == state.version:
                break
            self._seen[key] = state.version
            self._states.move_to_end(key)
        key, state = self._states.popitem(last=False)
        self._seen.pop(key, None)
        state.retired = "evicted"
        if state.version > state.sent:
            self._evicted.append(state)

    def _is_frozen(self, key: Key) -> bool:
        everything, exceptions = self._frozen
        return everything != (key.name in exceptions)

    def _unsent(self) -> list[TunerState]:
        states = (*self._evicted, *self._states.values())
        return [state for state in states if state.version > state.sent]

    @property
    def backlog(self) -> bool:
        """Whether the last heartbeat was full, so that another should follow at once."""
        return len(self._sending) == BATCH

    def outgoing(self) -> Message:
        """The next heartbeat: the states that changed since the store last acknowledged them."""
        with self._lock:
            self._sequence += 1
            self._sending = []
            tuners = []
            for state in islice(self._unsent(), BATCH):
                with state.lock:
                    tuners.append(state.export())
                    self._sending.append((state, state.version))
                if not state.retired:
                    # To the back of the queue, so that a backlog starves no tuner.
                    self._states.move_to_end(state.key)
                    self._seen[state.key] = state.version
            message: Message = {
                "protocol": PROTOCOL,
                "worker": self._id,
                "sequence": self._sequence,
                "store": self._store,
                "generation": self._generation,
                "cursor": self._cursor,
                "tuners": tuners,
            }
        if not self._cursor:
            message.update(address=self.address, environment=dict(environment()))
        return message

    def incoming(self, reply: Message) -> bool:
        """Take in the store's reply. True if it asks for another heartbeat at once."""
        with self._lock:
            if reply.get("unknown"):
                # The store has forgotten this worker, and keeps its old rows as a departed one's.
                if reply["store"] == self._store:
                    self._clear()
                    self._id = uuid4().hex
                self._start_over(reply)
                return True
            if reply["store"] == self._store and reply["generation"] != self._generation:
                self._clear()
            else:
                for state, version in self._sending:
                    state.sent = version
                while self._evicted and self._evicted[0].version == self._evicted[0].sent:
                    self._evicted.popleft()
            self._store, self._generation = reply["store"], reply["generation"]
            self._cursor = reply["cursor"]
            self._rank, self.workers = reply["rank"], reply.get("workers", 1)
            self.neighbours = reply.get("neighbours", 0)
            if "frozen" in reply:
                self._frozen = reply["frozen"][0], frozenset(reply["frozen"][1])
                for key, state in self._states.items():
                    state.frozen = self._is_frozen(key)
            for message in reply["tuners"]:
                self._hear(Key(*message["key"]), message)
            return self.backlog

    def _hear(self, key: Key, message: Message) -> None:
        self._heard[key] = message
        self._heard.move_to_end(key)
        if len(self._heard) > MAX_TUNERS:
            self._heard.popitem(last=False)
        if state := self._states.get(key):
            with state.lock:
                state.receive(message)

    def _start_over(self, reply: Message) -> None:
        """Introduce this worker again, and send everything."""
        self._store, self._generation, self._cursor = reply["store"], reply["generation"], 0
        for state in self._states.values():
            state.sent = 0

    def _clear(self) -> None:
        for state in self._states.values():
            state.retired = "reset"
        for collection in (self._states, self._seen, self._evicted, self._heard):
            collection.clear()
        self._sending = []
