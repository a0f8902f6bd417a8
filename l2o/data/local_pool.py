"""Worker processes on this machine, and the program that they run.

They are plain subprocesses: unlike multiprocessing's, they need no `__main__` guard in the
caller, and they end when their pipe closes, however the parent died.
"""

import os
import pickle
import queue
import subprocess
import sys
import threading
import traceback
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

Finished = Callable[[], Any]  # returns a task's answer, or raises its exception

_ATTEMPTS = 3
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)


@dataclass(frozen=True)
class Job:
    """A function and its first argument, pickled once for all of its tasks."""

    name: str
    pickled: bytes

    @classmethod
    def of(cls, function: Callable[..., Any], shared: Any) -> "Job":
        return cls(uuid.uuid4().hex, pickle.dumps((function, shared)))


class _Worker:
    """One process, started when first needed and again after it dies."""

    def __init__(self) -> None:
        self._process: subprocess.Popen[bytes] | None = None
        self._job = ""
        self._retired = False
        self._lock = threading.Lock()

    def call(self, job: Job, task: Any) -> Any:
        request = pickle.dumps(task)
        for _ in range(_ATTEMPTS):
            process = self._running()
            assert process.stdin and process.stdout
            try:
                pickle.dump(
                    (None if self._job == job.name else job.pickled, request), process.stdin
                )
                process.stdin.flush()
                answer, error = pickle.load(process.stdout)
            except (EOFError, OSError, pickle.UnpicklingError):
                self.discard()
                continue
            self._job = "" if error else job.name
            if error:
                raise error
            return answer
        raise ChildProcessError(
            f"a worker died {_ATTEMPTS} times on one task, last with status {process.returncode}; "
            "if memory ran out, use fewer workers"
        )

    def retire(self) -> None:
        with self._lock:
            self._retired = True
            if self._process:
                self._process.kill()

    def discard(self) -> None:
        with self._lock:
            process, self._process, self._job = self._process, None, ""
        if process:
            process.kill()
            with suppress(OSError), process:  # closes its pipes
                pass
            process.wait()

    def _running(self) -> subprocess.Popen[bytes]:
        with self._lock:
            if self._retired:
                raise ChildProcessError("the workers were closed")
            self._process = self._process or subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
                start_new_session=True,  # Ctrl-C is for the parent to handle
            )
            return self._process


class LocalPool:
    def __init__(self, count: int) -> None:
        self._workers = [_Worker() for _ in range(count)]
        self._idle: queue.SimpleQueue[_Worker] = queue.SimpleQueue()
        for worker in self._workers:
            self._idle.put(worker)
        self._threads = ThreadPoolExecutor(count, "l2o-worker")

    def size(self) -> int:
        return len(self._workers)

    def submit(self, job: Job, task: Any, deliver: Callable[[Finished], None]) -> None:
        future = self._threads.submit(self._call, job, task)
        future.add_done_callback(lambda done: deliver(done.result))

    def close(self) -> None:
        for worker in self._workers:
            worker.retire()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.discard()

    def _call(self, job: Job, task: Any) -> Any:
        worker = self._idle.get()
        try:
            return worker.call(job, task)
        finally:
            self._idle.put(worker)


def _serve() -> None:
    # Private copies of the pipes, so that nothing a task prints or starts can touch them.
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    inbox: queue.SimpleQueue[tuple[bytes | None, bytes]] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                inbox.put(pickle.load(requests))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        job, task = inbox.get()
        try:
            if job is not None:
                function, shared = pickle.loads(job)
            reply = pickle.dumps((function(shared, pickle.loads(task)), None))
        except Exception as error:
            reply = pickle.dumps((None, _portable(error)))
        try:
            replies.write(reply)
            replies.flush()
        except OSError:
            os._exit(0)


def _portable(error: Exception) -> Exception:
    trace = "".join(traceback.format_exception(error))
    try:
        copy = pickle.loads(pickle.dumps(error))
    except Exception:
        copy = RuntimeError(repr(error))
    copy.add_note(f"In a worker:\n{trace}")
    return copy


if __name__ == "__main__":
    _serve()
