"""The time that a solve has used, and whether it must end."""

import math
import threading
import time


class OutOfTime(Exception):
    """Abandons a long step. What the search already holds stays valid."""


class Clock:
    def __init__(self, limit: float | None = None, stop: threading.Event | None = None) -> None:
        self._began = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self._stop = stop

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def interrupted(self) -> bool:
        return self._stop is not None and self._stop.is_set()

    @property
    def left(self) -> float:
        return 0.0 if self.interrupted else max(self._limit - self.elapsed, 0.0)

    @property
    def expired(self) -> bool:
        return self.left <= 0.0

    def check(self) -> None:
        if self.expired:
            raise OutOfTime
