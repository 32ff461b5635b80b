"""The model store's side of dynamic tuning: hand each agent only what is similar to its own."""

from __future__ import annotations

import time
from collections import OrderedDict
from itertools import islice

from cuttlefish_dask.process.forks import lazy
from cuttlefish_dask.statistics import encoding
from cuttlefish_dask.statistics.moments import Floats
from cuttlefish_dask.statistics.records import Record, Tally
from cuttlefish_dask.statistics.similarity import similar

#: An agent is compared with this many others, the most recently heard, whatever the cluster's size.
PEERS = 16

Records = dict[str, Record]


class _Pair:
    """An agent's current epoch and its aggregate of old ones, decoded only if compared."""

    def __init__(self, variants: tuple[str, ...], both: Floats, features: int) -> None:
        self._variants, self._both, self._features = variants, both, features

    @lazy
    def records(self) -> tuple[Records, Records]:
        decoded = [encoding.decode(row, self._features)[1] for row in self._both]
        count = len(self._variants)
        current, old = (decoded[:count], decoded[count:])
        names = self._variants
        return dict(zip(names, current, strict=True)), dict(zip(names, old, strict=True))


class Epochs:
    def __init__(self, features: int) -> None:
        self._features = features
        self._workers: OrderedDict[str, dict[str, _Pair]] = OrderedDict()

    def put(self, worker: str, variants: tuple[str, ...], agents: dict[str, Floats]) -> None:
        self._workers[worker] = {a: _Pair(variants, b, self._features) for a, b in agents.items()}
        self._workers.move_to_end(worker)

    def drop(self, worker: str) -> None:
        self._workers.pop(worker, None)

    def similar_to(
        self, worker: str, past: list[dict[str, Floats]], deadline: float
    ) -> dict[str, bytes]:
        """For each of a worker's agents, the merge of the others' states that pass the test.

        ``past`` holds rows that belong to no live agent. Comparing stops at the deadline.
        """
        if worker not in self._workers or time.perf_counter() > deadline:
            return {}
        recent = (pair for agents in reversed(self._workers.values()) for pair in agents.values())
        peers = list(islice(recent, PEERS + 1))
        earlier = [
            {
                name: encoding.decode(row, self._features)[1]
                for name, row in each.items()
                if row.any()
            }
            for each in past
        ]
        result = {}
        for agent, own in self._workers[worker].items():
            if time.perf_counter() > deadline:
                break
            current = own.records[0]
            merged = {name: Record(self._features) for name in current}
            others = (records for peer in peers if peer is not own for records in peer.records)
            for source in (earlier, others):
                for records in source:
                    for name in current.keys() & records.keys():
                        if similar(current[name], records[name]):
                            merged[name] += records[name]
                    if time.perf_counter() > deadline:
                        break
            pairs = ((Tally(), record) for record in merged.values())
            result[agent] = encoding.to_bytes(encoding.encode(pairs, self._features))
        # Those who were served go last next time.
        agents = self._workers[worker]
        for agent in result:
            agents[agent] = agents.pop(agent)
        return result
