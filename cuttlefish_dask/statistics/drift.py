"""Notices that one variant's rewards have shifted: Page's CUSUM test, made robust."""

from __future__ import annotations

import math

#: Surprises are measured in standard deviations. Each is capped, so that no single outlier
#: raises an alarm, and is reduced by the slack before it adds up: four at the cap pass the limit.
CAP, SLACK, LIMIT = 3.0, 0.75, 8.0
WARM_UP = 5


class Drift:
    """Watches a stream of numbers.

    Parameters
    ----------
    floor
        The least standard deviation to assume, so that small shifts in a steady stream pass.

    >>> watch = Drift(floor=0.1)
    >>> [watch.shifted(value) for value in [0] * 50 + [1] * 4].index(True)
    53
    """

    __slots__ = ("_count", "_down", "_floor", "_m2", "_mean", "_scale", "_up")

    def __init__(self, floor: float) -> None:
        self._floor = floor + 1e-150
        self._count = 0
        self._mean = self._m2 = self._scale = self._up = self._down = 0.0

    def shifted(self, value: float) -> bool:
        self._count = count = self._count + 1
        delta = value - self._mean
        if count > WARM_UP:
            surprise = delta / self._scale
            if not -CAP < surprise < CAP:
                surprise = math.copysign(CAP, surprise)
                delta = surprise * self._scale
            up, down = self._up + surprise - SLACK, self._down - surprise - SLACK
            if up > LIMIT or down > LIMIT:
                return True
            self._up = up if up > 0.0 else 0.0
            self._down = down if down > 0.0 else 0.0
        step = delta / count
        self._mean += step
        self._m2 += delta * (delta - step)
        if count < 32 or not count & 15:
            # Few observations understate the spread more often than not; allow for that.
            spread = math.sqrt(self._m2 / count) * (1 + 3 / count)
            self._scale = max(spread, self._floor)
        return False
