"""Worker processes on this machine."""

import pickle
import queue
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from l2o.errors import SolverError
from l2o.runtime.child import Child
from l2o.runtime.workers import Workers

_ATTEMPTS = 3

_held: Callable[[Any], Any]  # in a worker


class LocalPool(Workers):
    def __init__(self, count: int) -> None:
        self._holding = {Child("a worker"): b"" for _ in range(count)}
        self._idle: queue.SimpleQueue[Child] = queue.SimpleQueue()
        for child in self._holding:
            self._idle.put(child)
        self._threads = ThreadPoolExecutor(count, "l2o-worker")
        self._closing = threading.Event()

    @property
    def size(self) -> int:
        return len(self._holding)

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(cancel_futures=True)
        for child in self._holding:
            child.close()

    def _share(self, function: Callable[[Any], Any]) -> bytes:
        return pickle.dumps(function)

    def _submit(self, packed: bytes, task: Any, deliver: Callable[[Any], None]) -> None:
        future = self._threads.submit(self._attempt, packed, task)
        future.add_done_callback(lambda done: deliver(done.result))

    def _attempt(self, packed: bytes, task: Any) -> Any:
        child = self._idle.get()
        try:
            for _ in range(_ATTEMPTS):
                known = child.running and self._holding[child] is packed
                self._holding[child] = b""
                try:
                    answer = child.call(
                        _perform, b"" if known else packed, task, stop=self._closing
                    )
                except SolverError as error:
                    if child.running:  # the task's own
                        raise
                    death = error
                else:
                    self._holding[child] = packed
                    return answer
            raise SolverError(f"{death}, {_ATTEMPTS} times on one task; try fewer workers")
        finally:
            self._idle.put(child)


def _perform(packed: bytes, task: Any) -> Any:
    global _held
    if packed:
        _held = pickle.loads(packed)
    return _held(task)
