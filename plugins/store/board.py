"""What the workers say of a tuner's current jobs, and what follows when one of them dies."""

from __future__ import annotations

from cuttlefish_dask.tuning import messages
from cuttlefish_dask.tuning.ledger import keep
from cuttlefish_dask.tuning.messages import DIED, Notes, Post

#: A job, a variant, and why it is set aside.
Fault = tuple[str, str, str]


class Board:
    """Facts are filed under their job, so an old one does no harm and need only be crowded out."""

    def __init__(self) -> None:
        self._latest_job = ""
        #: By worker: each trial's job and variant, and when it began.
        self._trials: dict[str, list[tuple[str, str, float]]] = {}
        self._faults: dict[tuple[str, str], tuple[str, bool]] = {}
        self._verified: dict[tuple[str, str], dict[str, int]] = {}

    def put(self, worker: str, post: Post, now: float) -> list[Fault]:
        """Replace what a worker had said, and give the faults that are new."""
        self._latest_job = max(self._latest_job, post["job"])
        self._trials.pop(worker, None)
        if post["trials"]:
            self._trials[worker] = [(job, name, now - age) for job, name, age in post["trials"]]
        for call, name, count in post["verified"]:
            counts = self._verified.get((call, name)) or keep(self._verified, (call, name), {})
            counts[worker] = count
        return [fault[:3] for fault in post["faults"] if self._add(*fault)]

    def _add(self, job: str, variant: str, why: str, everywhere: bool) -> bool:
        known = self._faults.get((job, variant))
        if not known or everywhere > known[1]:
            keep(self._faults, (job, variant), (why, everywhere))
        return not known

    def has_trials(self, worker: str) -> bool:
        return worker in self._trials

    def drop(self, worker: str, died: bool) -> list[Fault]:
        """A worker is gone, and others may take over its trials unless it died in them."""
        trials = self._trials.pop(worker, ())
        if not died:
            return []
        return [(job, v, DIED) for job, v, _ in trials if job and self._add(job, v, DIED, True)]

    def message(self, lap: int) -> messages.Board:
        """What concerns the jobs of this lap."""
        current = messages.scope(lap, "")
        faults = self._faults.items()
        return {
            "trials": sorted({name for trials in self._trials.values() for _, name, _ in trials}),
            "faults": [
                (*k, why) for k, (why, everywhere) in faults if everywhere and k[0] > current
            ],
            "verified": [
                (*k, sum(n.values())) for k, n in self._verified.items() if k[0] > current
            ],
        }

    def notes(self, now: float) -> Notes:
        """For the report: the latest job's faults, and the seconds that trials have run."""
        trials = sorted((t for each in self._trials.values() for t in each), key=lambda t: -t[2])
        faults = self._faults.items()
        return {
            "set aside": {name: why for (job, name), (why, _) in faults if job >= self._latest_job},
            "running": {name: repr(now - began) for _, name, began in trials},
        }
