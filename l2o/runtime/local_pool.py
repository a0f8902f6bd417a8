"""Worker processes on this machine."""

import pickle
import queue
import threading
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any

from l2o.errors import SolverError
from l2o.runtime.child import Child
from l2o.runtime.clock import POLL_SECONDS

_ATTEMPTS = 3

_held: Callable[[Any], Any]  # in a worker


class LocalPool:
    def __init__(self, count: int) -> None:
        self._children = [Child("a worker") for _ in range(count)]
        self._sent: dict[Child, bytes] = {}
        self._idle: queue.SimpleQueue[Child] = queue.SimpleQueue()
        for child in self._children:
            self._idle.put(child)
        self._threads = ThreadPoolExecutor(count, "l2o-worker")
        self._closing = threading.Event()

    def size(self) -> int:
        return len(self._children)

    def submit(self, function: bytes, task: Any, deliver: Callable[[Any], None]) -> None:
        future = self._threads.submit(self._attempt, function, task)
        future.add_done_callback(lambda done: deliver(done.result))

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown(cancel_futures=True)
        for child in self._children:
            child.close()

    def _attempt(self, function: bytes, task: Any) -> Any:
        child = self._idle.get()
        try:
            for _ in range(_ATTEMPTS):
                try:
                    if not child.running or self._sent.get(child) is not function:
                        self._sent.pop(child, None)
                        self._call(child, partial(_hold, function))
                        self._sent[child] = function
                    return self._call(child, partial(_perform, task))
                except SolverError as error:
                    if child.running:  # the task's own
                        raise
                    death = error
            raise SolverError(
                f"{death}, {_ATTEMPTS} times on one task; if memory ran out, use fewer workers"
            )
        finally:
            self._idle.put(child)

    def _call(self, child: Child, call: Callable[[], Any]) -> Any:
        while not self._closing.is_set():
            if not child.busy:
                child.begin(call)
            answer = child.receive(POLL_SECONDS)
            if not child.busy:
                return answer
        raise CancelledError


def _hold(function: bytes) -> None:
    global _held
    _held = pickle.loads(function)


def _perform(task: Any) -> Any:
    return _held(task)
