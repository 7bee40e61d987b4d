"""Cycles on a fixed grid of time, so that delays never add up."""

import math
import time
from collections.abc import Callable

_NAP = 0.1
"""The longest sleep, after which a request to stop is looked at."""


class Clock:
    """Tick k is due k * `period` real seconds after tick 0. One that is over half a period late is left out."""

    def __init__(
        self, period: float, now: Callable[[], float] = time.perf_counter, sleep: Callable[[float], None] = time.sleep
    ) -> None:
        self.period, self.now, self.sleep = period, now, sleep
        self._origin, self._tick = 0.0, -1

    def wait(self, stopped: Callable[[], object]) -> int | None:
        """Sleep until the next tick and return its number; None once `stopped` says so."""
        if self._tick < 0:
            self._origin = self.now()
        self._tick = max(self._tick + 1, math.ceil((self.now() - self._origin) / self.period - 0.5))
        while not stopped():
            if (left := self._origin + self._tick * self.period - self.now()) < 1e-9:
                self._tick += max(math.floor(-left / self.period), 0)  # the program was suspended in its sleep
                return self._tick
            self.sleep(min(left, _NAP))
        return None
