"""Turning Ctrl-C and SIGTERM into a request to stop."""

import _thread
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_ECHO_SECONDS = 1.0  # `timeout` and process managers send one signal twice in a row


@contextmanager
def stopping_on_signal() -> Iterator[threading.Event]:
    """Yield an event that the first signal sets. A later Ctrl-C abandons the run."""
    stop = threading.Event()
    if threading.current_thread() is not threading.main_thread():
        yield stop
        return
    arrivals: list[float] = []

    def handle(number: int, frame: object) -> None:
        arrivals.append(time.monotonic())
        if number == signal.SIGINT and arrivals[-1] > arrivals[0] + _ECHO_SECONDS:
            raise KeyboardInterrupt
        # The interrupted code may hold the event's lock, so another thread has to set it.
        _thread.start_new_thread(stop.set, ())

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
