"""Stated limits. They keep a worker, the scheduler and a saved file bounded."""

from __future__ import annotations

from collections.abc import Callable

MAX_VARIANTS = 128
#: Of a grid, and so the most names that a state may come to hold.
MAX_SETTINGS = 10_000
MAX_FEATURES = 32
MAX_NAME = 256
#: Tuners that a worker or the model store keeps; past it, the least recently used goes.
MAX_TUNERS = 1000
#: Rewards, sizes and features beyond this would overflow when multiplied and summed.
MAX_MAGNITUDE = 1e60
MAX_FILE_BYTES = 64 * 2**20
#: Threads of one worker that a dynamic tuner treats as agents of their own.
MAX_AGENTS = 64
MAX_NOTE = 500
MAX_STORE_BYTES = 256 * 2**20
#: Faults, and counts of verified rounds, that are kept for the latest jobs of a tuner.
MAX_FACTS = 256


class Ration:
    """A token bucket: so much at once, and then so much a second."""

    def __init__(self, burst: float, rate: float, now: Callable[[], float]) -> None:
        self._burst, self._rate, self._now = burst, rate, now
        self._left, self._at = burst, now()

    def wait(self, amount: float) -> float:
        """Seconds until this much can be taken. More than a burst can be, once all is there."""
        now = self._now()
        self._left, self._at = min(self._burst, self._left + (now - self._at) * self._rate), now
        return max(0.0, min(amount, self._burst) - self._left) / self._rate

    def take(self, amount: float) -> bool:
        if self.wait(amount):
            return False
        self._left -= amount
        return True
