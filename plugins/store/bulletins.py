"""What the store tells all workers at once: a new leader, a trial under way, a fault."""

from __future__ import annotations

from collections.abc import Callable

from cuttlefish_dask.policies.worker_rank import caution
from cuttlefish_dask.statistics import encoding
from cuttlefish_dask.tuning.limits import Ration
from cuttlefish_dask.tuning.messages import EMPTY_BOARD, Pull

#: Messages that the store may send in a row, and then in a second: a few percent of a core.
BURST, RATE = 6000, 200
#: A message counts once more for each so many bytes.
MESSAGE_BYTES = 4096


def headline(pull: Pull) -> object:
    """The part of a merge that cannot wait for a heartbeat."""
    features = pull["key"][2]
    rows = encoding.from_bytes(pull["total"], features)
    evidence = (encoding.decode(row, features)[1].evidence() for row in rows)
    means = {
        name: e.mean - caution(e.mean, e.count)
        for name, e in zip(pull["variants"], evidence, strict=True)
        if e.count
    }
    board = pull.get("board", EMPTY_BOARD)
    # A trial that ends and loses is no news: nobody was going to run that variant.
    covered = {*means, *board["trials"]}
    return (
        max(means, key=means.__getitem__, default=None),
        covered,
        board["faults"],
        board["verified"],
    )


class Postage:
    """Keeps bulletins to a small share of the scheduler, however large the cluster."""

    def __init__(self, now: Callable[[], float]) -> None:
        self._ration = Ration(BURST, RATE, now)

    def delay(self, workers: int) -> float:
        """Seconds until the next bulletin. Trials that begin together should share one."""
        return max(0.002 + 5e-5 * workers, self._ration.wait(workers))

    def pay(self, workers: int, pulls: list[Pull]) -> bool:
        size = sum(len(pull["total"]) for pull in pulls)
        return self._ration.take(workers * (1 + size // MESSAGE_BYTES))
