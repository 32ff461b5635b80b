"""Where one job ends and the next begins: what was verified or set aside holds only so long."""

from __future__ import annotations

import itertools
import time
from uuid import uuid4

#: The name that calls get until one of them is computed.
_open: list[str] = []


class Job:
    """Identifies a call of an operator, but is no part of any Dask key.

    Calls that are made with no compute in between are one job, so that a list of a hundred arrays
    finds a faulty variant once. Computing a graph again is a new job. On a cluster the model store
    sees to that; in this process, the count of rounds does.
    """

    def __init__(self) -> None:
        name = f"{time.time_ns():020}-{uuid4().hex[:8]}"
        self._name, self._call = next(iter(_open), name), uuid4().hex[:8]
        _open[:] = [self._name]
        self._rounds = itertools.count()

    def next_round(self, rounds: float | None) -> tuple[str, str]:
        """The names of the job and of this call in it, given how many rounds the call has."""
        self._close()
        job = f"{self._name}/{int(next(self._rounds) // rounds) if rounds else 0:08}"
        return job, f"{job}/{self._call}"

    def _close(self) -> None:
        if self._name in _open:
            _open.clear()

    def __getstate__(self) -> tuple[str, str]:
        self._close()
        return self._name, self._call

    def __setstate__(self, state: tuple[str, str]) -> None:
        (self._name, self._call), self._rounds = state, itertools.count()

    def __dask_tokenize__(self) -> str:
        return "job"
