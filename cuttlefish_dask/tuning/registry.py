"""All tuner states of one worker or process, and its side of the heartbeat."""

from __future__ import annotations

import threading
import time
from collections import OrderedDict, deque
from collections.abc import Callable
from operator import attrgetter
from uuid import uuid4

from cuttlefish_dask.process.environment import environment
from cuttlefish_dask.statistics.records import Key
from cuttlefish_dask.tuning.agents import Recipe
from cuttlefish_dask.tuning.limits import MAX_TUNERS, Ration
from cuttlefish_dask.tuning.messages import (
    BATCH,
    PROTOCOL,
    Bulletin,
    News,
    Pull,
    Push,
    Reply,
    Request,
    Urge,
)
from cuttlefish_dask.tuning.state import TunerState

#: News that a worker may send in a row, and then in a second.
NEWS_BURST, NEWS_RATE = 64, 0.5

_last_used = attrgetter("used")


class Registry:
    """Thread-safe, but ``outgoing`` and ``incoming`` must take turns. It never uses the network.

    Attributes
    ----------
    workers, neighbours
        How many workers share a job, and how many task threads share this machine (0: unknown).
    lap
        Part of every job's name. The store raises it when work comes to an idle cluster.
    send
        On a worker, passes news on without waiting for the network. Its flag asks it to see the
        news out of this process first.
    """

    def __init__(
        self,
        address: str = "this process",
        is_client: bool = False,
        now: Callable[[], float] = time.monotonic,
        server: str = "",
    ) -> None:
        self.address, self._server, self._is_client = address, server, is_client
        self.workers, self.neighbours, self.lap = 1, 0, 0
        self.send: Callable[[News, bool], None] | None = None
        self._ration = Ration(NEWS_BURST, NEWS_RATE, now)
        #: Whether a model store is listening, and so will warn the user of failed variants.
        self.connected = False
        self._id = uuid4().hex
        self._lock = threading.Lock()
        self._states: dict[Key, TunerState] = {}
        self._evicted: deque[TunerState] = deque(maxlen=MAX_TUNERS)
        #: What the store last said of each tuner, so that one first used here starts warm.
        self._heard: OrderedDict[Key, Pull] = OrderedDict()
        #: The states of the heartbeat that awaits a reply, and those that did not fit into it.
        self._backlog: list[TunerState] = []
        self._sending: list[tuple[TunerState, int]] = []
        self._frozen: tuple[bool, frozenset[str]] = False, frozenset()
        self._store: str | None = None
        self._generation = self._cursor = self._sequence = self._rank = 0

    def state(self, key: Key, recipe: Recipe) -> TunerState:
        with self._lock:
            state = self._states.get(key)
            if state is None:
                if len(self._states) >= MAX_TUNERS:
                    self._evict()
                state = TunerState(key, recipe, self.tell, self._rank, self.workers)
                state.frozen = self._is_frozen(key)
                if heard := self._heard.get(key):
                    # Whatever this worker once added to the total is now just more knowledge.
                    whole = heard.copy()
                    whole.pop("own", None)
                    whole.pop("similar", None)
                    state.receive(whole)
                self._states[key] = state
            return state

    def _evict(self) -> None:
        """Drop the least recently used state, keeping it only until the store has its rounds."""
        state = self._states.pop(min(self._states.values(), key=_last_used).key)
        state.retired = "evicted"
        if state.version > state.sent:
            self._evicted.append(state)

    def _is_frozen(self, key: Key) -> bool:
        everything, exceptions = self._frozen
        return everything != (key.name in exceptions)

    def tell(self, state: TunerState, urge: Urge) -> bool:
        """Send one state ahead of the next heartbeat. False if it has to wait for that."""
        if not (self.send and self.connected) or state.retired == "reset":
            return False
        with self._lock:
            if urge == "news" and (self.workers == 1 or not self._ration.take(1)):
                return False
            news: News = {
                "protocol": PROTOCOL,
                "worker": self._id,
                "store": self._store,
                "generation": self._generation,
                "cursor": self._cursor,
                "tuner": state.export(self.lap),
            }
        self.send(news, urge == "crash notice")
        return True

    def bulletin(self, bulletin: Bulletin) -> None:
        """Take in what the store says unasked."""
        with self._lock:
            if (bulletin["store"], bulletin["generation"]) == (self._store, self._generation):
                self.lap = max(self.lap, bulletin["lap"])
                for message in bulletin["tuners"]:
                    # One that a reply has overtaken may be of a tuner that was reset since.
                    key = Key(*message["key"])
                    if key in self._heard or message["version"] > self._cursor:
                        self._hear(key, message)

    def closing(self) -> None:
        with self._lock:
            for state in self._states.values():
                state.withdraw_all()

    def outgoing(self) -> Request:
        """The next heartbeat: the states that changed since the store last acknowledged them."""
        with self._lock:
            self._sequence += 1
            if self._sending or not self._backlog:
                states = (*self._evicted, *sorted(self._states.values(), key=_last_used))
                self._backlog = [state for state in states if state.version > state.sent]
            self._sending = []
            tuners: list[Push] = []
            for state in self._backlog[:BATCH]:
                push = state.export(self.lap)
                tuners.append(push)
                self._sending.append((state, push["version"]))
            del self._backlog[:BATCH]
            message: Request = {
                "protocol": PROTOCOL,
                "worker": self._id,
                "sequence": self._sequence,
                "store": self._store,
                "generation": self._generation,
                "cursor": self._cursor,
                "tuners": tuners,
            }
        if not self._cursor:
            # A client's machine says nothing of where jobs run.
            facts = {} if self._is_client else dict(environment())
            message["address"], message["environment"] = self.address, facts
            message["server"] = self._server
        return message

    def incoming(self, reply: Reply) -> bool:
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
                if names := reply.get("forget"):
                    self._forget(set(names))
            self._store, self._generation = reply["store"], reply["generation"]
            self._cursor = reply["cursor"]
            self.lap = max(self.lap, reply["lap"])
            place = (0, 1) if self._is_client else (reply["rank"], reply.get("workers", 1))
            if place != (self._rank, self.workers):
                self._rank, self.workers = place
                for state in self._states.values():
                    state.place(*place)
            self.neighbours = reply.get("neighbours", 0)
            if "frozen" in reply:
                self._frozen = reply["frozen"][0], frozenset(reply["frozen"][1])
                for key, state in self._states.items():
                    state.frozen = self._is_frozen(key)
            for message in reply["tuners"]:
                self._hear(Key(*message["key"]), message)
            self._sending = []
            return bool(self._backlog)

    def _hear(self, key: Key, message: Pull) -> None:
        if key in self._heard and self._heard[key]["version"] > message["version"]:
            return  # A bulletin has overtaken this.
        self._heard[key] = message
        self._heard.move_to_end(key)
        if len(self._heard) > MAX_TUNERS:
            self._heard.popitem(last=False)
        if state := self._states.get(key):
            state.receive(message)

    def _start_over(self, reply: Reply) -> None:
        """Introduce this worker again, and send everything."""
        self._store, self._generation, self._cursor = reply["store"], reply["generation"], 0
        self._backlog, self.lap = [], 0
        self._heard.clear()
        for state in self._states.values():
            state.sent = 0

    def _forget(self, names: set[str]) -> None:
        for state in (*self._states.values(), *self._evicted):
            if state.key.name in names:
                state.retired = "reset"
                self._states.pop(state.key, None)
        self._evicted = deque((s for s in self._evicted if s.retired != "reset"), MAX_TUNERS)
        self._backlog = [state for state in self._backlog if state.retired != "reset"]
        for key in [key for key in self._heard if key.name in names]:
            del self._heard[key]

    def _clear(self) -> None:
        for state in self._states.values():
            state.retired = "reset"
        for collection in (self._states, self._evicted, self._heard):
            collection.clear()
        self._sending, self._backlog = [], []
