"""The time that a solve has used, whether it must end, and what has failed on the way."""

import logging
import math
import threading
import time

POLL_SECONDS = 0.02  # between looks at the clock, while waiting for another process

_log = logging.getLogger(__name__)


class OutOfTime(Exception):
    """Abandons a long step. What the search already holds stays valid."""


class Clock:
    def __init__(self, limit: float | None = None, stop: threading.Event | None = None) -> None:
        self._began = time.perf_counter()
        self._limit = math.inf if limit is None else limit
        self._stop = stop
        self.failures: list[str] = []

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

    def end(self) -> None:
        """Let the time run out now, for every thread that watches it."""
        self._limit = 0.0

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    def note_failure(self, cause: str) -> None:
        """Record that a solver gave no answer to one step, so that the solve's end can say so."""
        _log.log(logging.DEBUG if cause in self.failures else logging.WARNING, "%s", cause)
        self.failures.append(cause)
